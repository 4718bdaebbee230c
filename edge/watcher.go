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
)

const (
	// maxEvents bounds the events that wait for the watcher; more are dropped and counted.
	maxEvents = 16 << 10
	// batchPause lets events gather, so that a busy node wakes the watcher rarely.
	batchPause = 2 * time.Millisecond
	sweepEvery = 250 * time.Millisecond
)

// watcher does the work that follows from requests, away from their path: it
// feeds the eviction policy, the session log and the prefetcher.
type watcher struct {
	node *Node

	mu      sync.Mutex
	waiting []event
	wake    chan struct{}

	dropped, sessions atomic.Int64

	// The rest belongs to the watcher's goroutine.
	batch   []event
	touched []evict.Key
	tracker *viewlog.Tracker
	shapes  catalog.Shapes
	planner planner
	block   [16]byte
	request viewlog.Request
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
			w.drain()
			time.Sleep(batchPause)
		case <-sweep.C:
			w.tracker.Sweep(w.node.now())
			w.sessions.Store(int64(w.tracker.Active()))
		case <-ctx.Done():
			w.drain()
			w.tracker.Close(w.node.now())
			return
		}
	}
}

func (w *watcher) drain() {
	w.mu.Lock()
	w.batch, w.waiting = w.waiting, w.batch[:0]
	w.mu.Unlock()
	w.touched = w.touched[:0]
	for i := range w.batch {
		w.handle(&w.batch[i])
	}
	w.node.store.Touch(w.touched)
	clear(w.batch)
}

func (w *watcher) handle(ev *event) {
	// The first request for a prefetched object is its first, not a second use.
	if ev.key != 0 && !w.node.prefetcher.claim(ev.key) && ev.stored {
		w.touched = append(w.touched, ev.key)
	}
	if ev.manifest != "" {
		if ev.asked {
			w.node.relearnLater(ev.manifest)
			w.planner.opening(ev)
		}
		return
	}
	if ev.segment == "" {
		return
	}
	viewer := ev.client
	if ev.sidLength > 0 {
		viewer = xxhash.Sum64(ev.sid[:ev.sidLength])
	}
	var counter catalog.Counter
	if ev.place == nil || ev.place.Title == nil {
		counter, _ = w.shapes.Count(viewer, ev.segment)
	}
	if ev.asked {
		continues := ev.length > 0 && !ev.placed() && w.shapes.Continues(viewer, ev.segment, ev.offset, ev.length)
		w.planner.following(ev, counter, continues)
	}
	if ev.delivered {
		w.logSegment(ev, viewer, counter)
	}
}

// placed reports whether a manifest tells which segment this is.
func (ev *event) placed() bool {
	return ev.place != nil && ev.place.Title != nil && (ev.place.Index >= 0 || ev.place.Init)
}

// logSegment adds a delivered segment to its session. Without a manifest, the
// folder stands for the title and the URL's shape for the representation.
func (w *watcher) logSegment(ev *event, viewer uint64, counter catalog.Counter) {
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
	r.Viewer = w.node.pseudonyms.of(ev.client, &w.block)
	r.Session = w.node.pseudonyms.of(viewer*31+xxhash.Sum64String(r.Title), &w.block)
	w.tracker.Observe(r)
}
