package edge

import (
	"context"
	"path"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cespare/xxhash/v2"

	"playahead/internal/catalog"
	"playahead/internal/evict"
	"playahead/internal/viewlog"
	"playahead/predictor"
)

const (
	// maxEvents bounds the events that wait for the watcher; more are dropped and counted.
	maxEvents = 16 << 10
	// batchPause lets events gather, so that a busy node wakes the watcher rarely.
	batchPause = 2 * time.Millisecond
	sweepEvery = 250 * time.Millisecond
)

// watcher does the work that follows from requests, away from their path: it
// feeds the model, the eviction policy, the session log and the prefetcher.
type watcher struct {
	node *Node

	mu      sync.Mutex
	waiting []event
	wake    chan struct{}

	dropped, sessions atomic.Int64

	// working guards the rest. It is taken before the store's lock, and that before the model's.
	working   sync.Mutex
	crawlers  crawlers
	shapeName []byte
	batch     []event
	touched   []evict.Key
	tracker   *viewlog.Tracker
	shapes    catalog.Shapes
	planner   planner
	shadow    shadow
	block     [16]byte
	request   viewlog.Request
}

// push never blocks.
func (w *watcher) push(ev *event) {
	w.mu.Lock()
	queued := len(w.waiting)
	if queued < maxEvents {
		w.waiting = append(w.waiting, *ev)
	}
	w.mu.Unlock()
	switch queued {
	case 0:
		select {
		case w.wake <- struct{}{}:
		default:
		}
	case maxEvents:
		w.dropped.Add(1)
	}
}

func (w *watcher) run(ctx context.Context) {
	sweep := time.NewTicker(sweepEvery)
	defer sweep.Stop()
	for {
		select {
		case <-w.wake:
			w.flush()
			time.Sleep(batchPause)
		case <-sweep.C:
			w.working.Lock()
			w.tracker.Sweep(w.node.now())
			w.sessions.Store(int64(w.tracker.Active()))
			w.working.Unlock()
		case <-ctx.Done():
			w.working.Lock()
			w.drain()
			w.tracker.Close(w.node.now())
			w.working.Unlock()
			return
		}
	}
}

// flush returns once every event so far has been dealt with.
func (w *watcher) flush() {
	w.working.Lock()
	defer w.working.Unlock()
	w.drain()
}

func (w *watcher) drain() {
	w.mu.Lock()
	w.batch, w.waiting = w.waiting, w.batch[:0]
	w.mu.Unlock()
	if len(w.batch) == 0 {
		return
	}
	w.node.unsaved.Store(true)
	w.touched = w.touched[:0]
	for i := range w.batch {
		w.handle(&w.batch[i])
	}
	w.node.store.Touch(w.touched)
	clear(w.batch)
}

func (w *watcher) handle(ev *event) {
	n := w.node
	if ev.robots {
		w.crawlers.mark(ev.client.Agent, ev.at)
		n.model.MarkCrawler(ev.client, ev.at)
	}
	ev.client.Crawler = ev.client.Crawler || w.crawlers.has(ev.client.Agent, ev.at)
	if ev.starved && ev.delivered {
		n.counters.stalls.Add(1)
	}
	var object predictor.Segment
	switch {
	case ev.manifest != "":
		object = n.manifestSegment(ev.manifest)
		if ev.asked {
			n.relearnLater(ev.manifest)
			w.planner.opening(ev)
		}
	case ev.segment != "":
		object = w.follow(ev)
	}
	if ev.key == 0 {
		return
	}
	if ev.shadowed.size > 0 {
		w.shadow.request(ev.key, ev.shadowed, ev.at)
	}
	// The first request for a prefetched object is its first, not a second use.
	if n.prefetcher.claim(ev.key, !ev.stored, ev.at) {
		n.domain.used(ev.key)
	} else if ev.stored {
		w.touched = append(w.touched, ev.key)
	}
	switch {
	case ev.size <= 0:
	case !ev.plain:
		n.cache.Requested(ev.key, ev.size, &predictor.Segment{})
	case ev.place != nil && ev.place.label.covers(ev.slice):
		n.cache.Requested(ev.key, ev.size, &ev.place.label.Segment)
	default:
		n.cache.Requested(ev.key, ev.size, &object)
	}
}

// follow deals with a viewer's request for a segment. If no manifest lists
// that, it returns what the shape of the URL tells.
func (w *watcher) follow(ev *event) (shaped predictor.Segment) {
	r := predictor.Request{Time: ev.at, Client: ev.client}
	var counter catalog.Counter
	if ev.place != nil && ev.place.Title != nil {
		r.Segment = ev.place.label.Segment
	} else {
		counter, _ = w.shapes.Count(r.Viewer, ev.segment)
		shaped = w.shapeSegment(counter)
		r.Segment = shaped
	}
	if r.Crawler {
		return shaped
	}
	if ev.asked {
		continues := ev.length > 0 && !ev.placed() && w.shapes.Continues(r.Viewer, ev.segment, ev.offset, ev.length)
		w.planner.following(ev, w.node.model.Observe(&r), counter, continues)
	}
	if ev.delivered && !ev.generic {
		w.logSegment(ev, counter)
	}
	return shaped
}

// placed reports whether a manifest tells which segment this is.
func (ev *event) placed() bool {
	return ev.place != nil && ev.place.Title != nil && (ev.place.Index >= 0 || ev.place.Init)
}

// logSegment adds a delivered segment to its session. Without a manifest, the
// folder stands for the title and the URL's shape for the representation.
func (w *watcher) logSegment(ev *event, counter catalog.Counter) {
	r := &w.request
	*r = viewlog.Request{
		Time: ev.at, SID: ev.sid[:ev.sidLength], Bytes: ev.bytes, Outcome: ev.result.String(), Hit: ev.result.stored(),
		Starved: ev.starved, Paused: ev.paused, Ended: ev.ended,
	}
	switch p := ev.place; {
	case p != nil && p.Title != nil && !p.Init:
		r.Title, r.Representation, r.Kind, r.Track, r.Bandwidth = p.Title.Path(), p.Representation, p.Kind, p.Track, p.Bandwidth
		r.Index, r.Count, r.Position, r.Duration, r.Live = max(0, p.Index), p.Count, p.Start, p.Duration, p.Live
	case counter.Before != "":
		_, before := splitName(counter.Before)
		r.Title, r.Representation = path.Split(before)
		r.Index = int(counter.Number)
		r.Track = int(xxhash.Sum64String(before) % 8)
	default:
		return
	}
	w.name(r, ev.client)
	w.tracker.Observe(r)
}

// name gives r the pseudonyms of its viewer and its session.
func (w *watcher) name(r *viewlog.Request, from predictor.Client) {
	r.Viewer = w.node.pseudonyms.of(from.Agent, &w.block)
	r.Session = w.node.pseudonyms.of(from.Viewer*31+xxhash.Sum64String(r.Title), &w.block)
}
