package edge

import (
	"cmp"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"playahead/internal/evict"
	"playahead/internal/store"
)

const (
	// fetchSlots is how many prefetches may run. Each viewer who waits for the origin takes two away.
	fetchSlots = 128
	// maxPlanned bounds the prefetches that are queued, running or waiting for their time.
	maxPlanned = 8192
	// maxQueueTime is how long a prefetch stays worth starting.
	maxQueueTime = 10 * time.Second
	// maxLead is how long before its availability time a live segment is planned.
	maxLead = time.Minute
	// liveRetries is how often a live segment that is late is asked for again.
	liveRetries = 2
	// shunTime is how long a URL that was missing, or a folder that may not be stored, is left alone.
	shunTime     = 30 * time.Second
	maxShunned   = 16 << 10
	maxUnclaimed = 64 << 10
)

// prefetcher fetches what the planner wants, behind viewers' own misses.
type prefetcher struct {
	node *Node

	fetches, bytes, usedBytes, dropped atomic.Int64
	// meanFetch is a moving mean of the nanoseconds that a segment takes to arrive, or 0 before the first.
	meanFetch atomic.Int64
	wrong     wrongGuesses

	mu      sync.Mutex
	planned map[evict.Key]*time.Timer // the timer is nil unless the prefetch waits for its time
	queue   []prefetch
	running int
	waiting int // viewers' misses that have no answer yet
	shunned map[evict.Key]time.Time
	// unclaimed holds each prefetched object that no viewer has asked for yet.
	unclaimed map[evict.Key]arrival
	brake     brake
	closed    bool
}

// arrival is zero while the object is on its way.
type arrival struct {
	size int64
	at   time.Time
}

type prefetch struct {
	want
	queued time.Time
	tries  int
}

func newPrefetcher(n *Node) *prefetcher {
	return &prefetcher{
		node: n, planned: map[evict.Key]*time.Timer{}, shunned: map[evict.Key]time.Time{}, unclaimed: map[evict.Key]arrival{},
		wrong: wrongGuesses{byKey: map[evict.Key]wrongGuess{}},
	}
}

// add plans to fetch w: now, or at its availability time.
func (p *prefetcher) add(w want) {
	now := p.node.now()
	if !w.listed && p.wrong.has(w.key, now) {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if _, planned := p.planned[w.key]; planned || now.Before(p.shunned[w.key]) || now.Before(p.shunned[folderKey(w.resource)]) {
		return
	}
	if len(p.planned) >= maxPlanned {
		p.dropped.Add(1)
		return
	}
	var wait time.Duration
	if w.available.After(now) {
		wait = w.available.Sub(now)
	}
	if wait <= maxLead {
		p.plan(prefetch{want: w}, wait)
	}
}

func (p *prefetcher) plan(job prefetch, wait time.Duration) {
	switch {
	case p.closed:
	case wait > 0:
		p.planned[job.key] = time.AfterFunc(wait, func() {
			p.mu.Lock()
			defer p.mu.Unlock()
			p.plan(job, 0)
		})
	default:
		job.queued = p.node.now()
		p.planned[job.key] = nil
		p.queue = append(p.queue, job)
		p.dispatch()
	}
}

func (p *prefetcher) dispatch() {
	for len(p.queue) > 0 && p.running+2*p.waiting < fetchSlots && !p.closed {
		job := p.queue[0]
		p.queue[0], p.queue = prefetch{}, p.queue[1:]
		if p.node.now().Sub(job.queued) > maxQueueTime {
			delete(p.planned, job.key)
			p.dropped.Add(1)
			continue
		}
		p.running++
		p.node.spawn(func() { p.settle(job, p.fetch(job.want)) })
	}
}

// yield holds prefetches back for a viewer's miss, until the returned function is called.
func (p *prefetcher) yield() (resume func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.waiting++
	return func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.waiting--
		p.dispatch()
	}
}

// fetch returns once the object is stored, or cannot be.
func (p *prefetcher) fetch(w want) outcome {
	n := p.node
	if n.holds(&w) || n.catalog.IsTimeSource(site(w.name)) {
		return outcome{}
	}
	if !p.allows() || !n.affords(sliceName(w.name, w.slice), w.intent) {
		p.dropped.Add(1)
		return outcome{}
	}
	began := n.now()
	j := &job{
		resource: w.resource, slice: w.slice, speculative: true, listed: w.listed, guess: !w.listed, intent: w.intent,
		header: prefetchHeader(),
	}
	n.domain.plan(j)
	f, leader := n.join(j)
	if leader && n.holds(&w) {
		f.Finish(0, errAgain)
		leader = false
	}
	if !leader {
		f.Release()
		return outcome{}
	}
	p.fetches.Add(1)
	src, o, err := n.lead(f, j)
	defer src.release()
	if err != nil {
		return outcome{detail: detailOriginDown}
	}
	if src.fill != nil {
		key := src.entry.key
		p.expect(key)
		size, _ := src.fill.Size()
		p.arrived(key, size)
		// Headers are small, and a live segment may arrive no faster than it is made.
		if l := w.intent.label; l == nil || !l.Header && !l.Live {
			p.measure(n.now().Sub(began))
		}
	}
	return o
}

// prefetchHeader is the header of a request that no viewer has made.
func prefetchHeader() http.Header {
	return http.Header{"Sec-Purpose": {"prefetch"}, "User-Agent": {"playahead"}}
}

func (p *prefetcher) allows() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.brake.allows(p.node.now())
}

func (p *prefetcher) measure(took time.Duration) {
	mean := cmp.Or(p.meanFetch.Load(), int64(took))
	p.meanFetch.Store(max(1, mean+(int64(took)-mean)/16))
}

// fetchTime is how long a segment takes to arrive: long, until one has.
func (p *prefetcher) fetchTime() time.Duration {
	return cmp.Or(time.Duration(p.meanFetch.Load()), time.Minute)
}

func (p *prefetcher) settle(job prefetch, o outcome) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.running--
	delete(p.planned, job.key)
	switch {
	case o.detail == "":
	case o.status == http.StatusNotFound && !job.available.IsZero() && job.tries < liveRetries:
		job.tries++
		p.plan(job, max(job.duration/8, 20*time.Millisecond))
	case o.status == http.StatusUnauthorized, o.status == http.StatusForbidden,
		o.status/100 == 2 && o.detail != detailNoRoom && o.detail != detailTooLarge:
		p.shun(folderKey(job.resource), shunTime)
	case o.status == http.StatusNotFound && job.listed && job.available.IsZero():
		p.shun(job.key, shunTime)
	case o.status == http.StatusNotFound && !job.listed:
		p.wrong.note(job.key, p.node.now())
	default: // it may be there in a moment
		p.shun(job.key, time.Second)
	}
	p.dispatch()
}

func (p *prefetcher) shun(key evict.Key, d time.Duration) {
	makeRoom(p.shunned, maxShunned)
	p.shunned[key] = p.node.now().Add(d)
}

// folderKey stands for a resource's neighbours. It includes the query, so that
// one viewer's bad token does not stop prefetching for the others.
func folderKey(res resource) evict.Key {
	path, query, _ := strings.Cut(res.target, "?")
	return store.KeyOf(res.route.tag + path[:strings.LastIndexByte(path, '/')+1] + "?" + query)
}

// expect marks an object as prefetched before its size is known, since a viewer may claim it in flight.
func (p *prefetcher) expect(key evict.Key) {
	p.mu.Lock()
	defer p.mu.Unlock()
	makeRoom(p.unclaimed, maxUnclaimed)
	p.unclaimed[key] = arrival{}
}

func (p *prefetcher) arrived(key evict.Key, size int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.bytes.Add(size)
	if _, unclaimed := p.unclaimed[key]; unclaimed {
		p.unclaimed[key] = arrival{size, p.node.now()}
	} else {
		p.usedBytes.Add(size)
	}
}

// claim reports whether a request is the first for a prefetched object. fetched says that the
// request had to fetch the object, and so did not use the prefetch.
func (p *prefetcher) claim(key evict.Key, fetched bool, at time.Time) bool {
	p.wrong.forget(key)
	p.mu.Lock()
	defer p.mu.Unlock()
	a, ok := p.unclaimed[key]
	if !ok {
		return false
	}
	delete(p.unclaimed, key)
	if !fetched {
		p.usedBytes.Add(a.size)
		p.brake.used()
	} else if at.Sub(a.at) < lossAge {
		p.brake.lost()
	}
	return true
}

func (p *prefetcher) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed = true
	for _, timer := range p.planned {
		if timer != nil {
			timer.Stop()
		}
	}
}

// makeRoom drops a random entry from a full table.
func makeRoom[K comparable, V any](table map[K]V, limit int) {
	if len(table) < limit {
		return
	}
	for key := range table {
		delete(table, key)
		return
	}
}
