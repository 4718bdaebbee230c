package edge

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"time"

	"playahead/internal/store"
)

const (
	// askPreload has an owner store and hold an object. The reply has its record and no body.
	askPreload ask = "preload"
	// maxCourtesy is how long a preload's fetch waits for viewers' misses to end, so that a busy node still preloads.
	maxCourtesy  = 250 * time.Millisecond
	courtesyStep = 10 * time.Millisecond
)

// kept describes an object that a preload has stored.
type kept struct {
	// slice is the object's, and size that of its whole resource.
	slice, size    int64
	bytes, fetched int64
}

func keptOf(slice, size int64, fetched bool) kept {
	from, to := (&entry{slice: slice, size: size}).span()
	k := kept{slice: slice, size: size, bytes: max(0, to-from)}
	if fetched {
		k.fetched = k.bytes
	}
	return k
}

func preloadJob(w want) *job {
	return &job{
		resource: w.resource, slice: w.slice, speculative: true, listed: w.listed, intent: intent{label: w.intent.label},
		header: prefetchHeader(),
	}
}

// keepAtOwners stores j at as many of its owners as every object has. The next in line stands in for one that is down.
func (n *Node) keepAtOwners(ctx context.Context, j *job) (first kept, err error) {
	d := n.domain
	if d == nil || !j.portable() {
		return n.keepHere(ctx, j, false)
	}
	stored := 0
	order, placed := d.ranking(j.name, j.slice)
	for _, p := range order {
		var got kept
		switch {
		case stored == max(d.replication.Minimum, placed) || ctx.Err() != nil:
			return first, ctx.Err()
		case p == nil:
			got, err = n.keepHere(ctx, j, false)
		case p.avoided.Load():
			continue
		default:
			if got, err = d.keepAt(p, j); errors.Is(err, errSlowPeer) {
				continue
			}
		}
		if err != nil {
			return first, err
		}
		if stored++; stored == 1 {
			first = got
		}
	}
	return first, nil
}

// keepAt has a peer store j. The error is errSlowPeer if another owner should.
func (d *domain) keepAt(p *peer, j *job) (kept, error) {
	q := d.request(j)
	if q == nil {
		return kept{}, errSlowPeer
	}
	q.Header = j.header // the peer may get the object from here, and that is no loop
	r, err := d.tell(p, peerRequest{Ask: askPreload, Object: q})
	if status, _ := strconv.Atoi(r.Status); status != 0 {
		return kept{}, originAnswered(status)
	} else if r.Status != "" {
		return kept{}, fmt.Errorf("%s says: %s", p.Name, r.Status)
	}
	rec, unreadable := parseRecord(r.Record)
	if err != nil || unreadable != nil {
		return kept{}, errSlowPeer
	}
	return keptOf(rec.Slice, rec.Size, r.Verdict == verdictDone), nil
}

func (x *exchange) answerPreload() error {
	n, q := x.node, x.peer.Object
	if q == nil || !x.readJob(q) {
		return x.decide(verdictDeclined)
	}
	if err := x.promise(); err != nil {
		return err
	}
	j := x.job(q.Slice, "")
	if q.Label != nil {
		j.title = q.Label.Segment.Title
	}
	got, err := n.keepHere(n.ctx, j, false)
	r := &peerReply{Verdict: verdictDone, Record: (&record{Slice: got.slice, Size: got.size, Status: http.StatusOK}).encode()}
	if answered, ok := errors.AsType[*refusal](err); ok {
		r = &peerReply{Verdict: verdictDeclined, Status: strconv.Itoa(answered.status)}
	} else if err != nil {
		r = &peerReply{Verdict: verdictDeclined, Status: err.Error()}
	} else if got.fetched == 0 {
		r.Verdict = verdictUnchanged
	}
	return x.reply(r, 0)
}

func originAnswered(status int) error {
	return &refusal{status, "the origin answered " + strconv.Itoa(status)}
}

// keepHere returns once this node stores and holds the object of j. If the node
// only needs to read it, the object is not counted as prefetched.
func (n *Node) keepHere(ctx context.Context, j *job, toRead bool) (kept, error) {
	names := []string{j.nameOf(j.slice), j.nameOf(whole)}
	if j.slice == whole {
		names[1] = j.nameOf(0)
	}
	for fetched := false; ; fetched = true {
		for _, name := range names {
			if got, ok := n.holdStored(name, fetched); ok {
				n.holding.Entitle(store.KeyOf(name), j.heldFor())
				return got, nil
			}
		}
		if fetched {
			return kept{}, errors.New("the cache had no room")
		}
		if err := n.prefetcher.awaitLull(ctx); err != nil {
			return kept{}, err
		}
		for _, name := range names {
			n.holding.Hold(store.KeyOf(name), 0)
		}
		if err := n.fetchToKeep(*j, toRead); err != nil && !errors.Is(err, errAgain) {
			return kept{}, err
		}
	}
}

// holdStored holds an object if it is stored, and fresh or just fetched.
func (n *Node) holdStored(name string, fetched bool) (kept, bool) {
	held := n.store.Get(name)
	if held == nil {
		return kept{}, false
	}
	defer held.Release()
	e := held.Meta()
	if e.status != http.StatusOK || !fetched && e.freshness.Age(n.now()) >= e.freshness.Lifetime {
		return kept{}, false
	}
	n.holding.Hold(e.key, held.Size())
	return keptOf(e.slice, e.size, fetched), true
}

// fetchToKeep leads or follows the fill of j to its end.
func (n *Node) fetchToKeep(j job, toRead bool) error {
	n.domain.plan(&j)
	j.hops, j.pulled = slices.DeleteFunc(j.hops, func(h hop) bool { return h.ask == askReplica }), true
	f, leader := n.join(&j)
	src, why := source{fill: f}, detail("")
	defer func() { src.release() }()
	if leader {
		var o outcome
		var err error
		if src, o, err = n.lead(f, &j); err != nil {
			return err
		}
		why, leader = o.detail, o.result == resultMiss
	}
	head, err := f.Wait()
	switch {
	case err != nil:
		return err
	case head.status >= http.StatusMultipleChoices && head.status != http.StatusNotModified:
		return originAnswered(head.status)
	case head.entry == nil:
		return fmt.Errorf("the response may not be stored (%s)", cmp.Or(why, "private"))
	}
	counted := leader && !toRead
	if counted {
		n.prefetcher.fetches.Add(1)
		n.prefetcher.expect(head.entry.key)
	}
	size, err := f.Size()
	if counted {
		n.prefetcher.arrived(head.entry.key, size)
	}
	return err
}

// awaitLull waits until no viewer waits for the origin. After maxCourtesy it is enough that a prefetch could start.
func (p *prefetcher) awaitLull(ctx context.Context) error {
	for waited := time.Duration(0); ; waited += courtesyStep {
		p.mu.Lock()
		free, closed := p.waiting == 0 || waited >= maxCourtesy && p.running+2*p.waiting < fetchSlots, p.closed
		p.mu.Unlock()
		if closed {
			return errors.New("the node is shutting down")
		}
		if free || ctx.Err() != nil {
			return ctx.Err()
		}
		time.Sleep(courtesyStep)
	}
}
