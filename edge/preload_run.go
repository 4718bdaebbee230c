package edge

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"net/http"
	"sync"

	"golang.org/x/sync/errgroup"

	"playahead/internal/catalog"
	"playahead/internal/evict"
	"playahead/internal/store"
)

// preloadRun is one call of Preload.
type preloadRun struct {
	node   *Node
	host   string
	budget int64
	report func(PreloadProgress)

	mu       sync.Mutex
	progress PreloadProgress
	// objects lets the byte ranges that lie in one slice share its fetch.
	objects map[evict.Key]func() error
	counted map[evict.Key]bool
	failure error // the first
	inARow  int
}

// open fetches and indexes the MPD.
func (run *preloadRun) open(ctx context.Context, target string) ([]catalog.Rendition, error) {
	n := run.node
	res, err := n.routes().resolveOwned(run.host, target)
	if err != nil {
		return nil, fmt.Errorf("%w: %w; if its route has a host, give that", ErrUnknownTitle, err)
	}
	wants := n.wants(run.host, target, 0, 0)
	if len(wants) == 0 {
		return nil, fmt.Errorf("%w: the title's route stores nothing", ErrBadPreload)
	}
	// Reading a manifest indexes it, even if it may not be stored.
	_, err = n.keepHere(ctx, preloadJob(wants[0]), true)
	if missing, ok := errors.AsType[*refusal](err); ok && missing.status/100 == 4 {
		return nil, fmt.Errorf("%w: %w for %.256q", ErrUnknownTitle, err, res.path())
	}
	if body := n.readStored(res.name, 0, 0); body != nil {
		n.learn(res.name, body)
	}
	renditions := n.catalog.Renditions(site(res.name))
	switch {
	case renditions != nil:
		if err == nil && n.domain != nil {
			_, _ = n.keepAtOwners(ctx, preloadJob(wants[0])) // an owner that lacks it fetches it for its first viewer
		}
		return renditions, nil
	case err != nil:
		return nil, fmt.Errorf("fetching %.256q: %w", res.path(), err)
	}
	return nil, fmt.Errorf("%w: %.256q is not a readable MPD; `playahead inspect` says why", ErrBadPreload, res.path())
}

// index reads a rendition's sidx, for which this node needs a copy of its own.
func (run *preloadRun) index(ctx context.Context, r catalog.Rendition) catalog.Rendition {
	if _, ok := r.IndexRange(); !ok {
		return r
	}
	for _, at := range r.Headers() {
		for _, w := range run.node.wantsAt(run.host, at) {
			got, _ := run.node.keepHere(ctx, preloadJob(w), true) // a failure shows when the headers have their turn
			run.progress.FetchedBytes += got.fetched
		}
	}
	indexed := r.Indexed()
	if count, _ := indexed.Count(); count == 0 {
		run.progress.Total++
		run.progress.Failed++
		run.failure = cmp.Or(run.failure, fmt.Errorf("the index of representation %.64q cannot be read", r.ID))
	}
	return indexed
}

func (run *preloadRun) fetchAll(ctx context.Context, places iter.Seq[catalog.Place]) error {
	for range places {
		if run.progress.Total++; run.progress.Total > maxPreloadSegments {
			return fmt.Errorf("%w: the title has over %d segments; ask for fewer segments or representations", ErrBadPreload, maxPreloadSegments)
		}
	}
	run.update(func(*PreloadProgress) {})
	var workers errgroup.Group
	workers.SetLimit(preloadWorkers)
	for at := range places {
		if ctx.Err() != nil || !run.goesOn() {
			break
		}
		workers.Go(func() error {
			if run.goesOn() {
				run.settle(ctx, at, run.fetch(ctx, at))
			}
			return nil
		})
	}
	_ = workers.Wait() // failures are counted, not returned
	if run.failure != nil {
		run.failure = fmt.Errorf("%d of %d segments failed, the first because %w", run.progress.Failed, run.progress.Total, run.failure)
	}
	return cmp.Or(ctx.Err(), run.failure)
}

func (run *preloadRun) goesOn() bool {
	run.mu.Lock()
	defer run.mu.Unlock()
	run.progress.Truncated = run.progress.Bytes >= run.budget
	return !run.progress.Truncated && run.inARow < maxPreloadFailures
}

func (run *preloadRun) update(change func(*PreloadProgress)) {
	run.mu.Lock()
	defer run.mu.Unlock()
	if change(&run.progress); run.report != nil {
		run.report(run.progress)
	}
}

func (run *preloadRun) settle(ctx context.Context, at catalog.Place, err error) {
	run.update(func(p *PreloadProgress) {
		missing, _ := errors.AsType[*refusal](err)
		switch {
		case err == nil:
			p.Stored, run.inARow = p.Stored+1, 0
		case ctx.Err() != nil:
		case missing != nil && missing.status == http.StatusNotFound && !at.Init && at.Index > 0 && at.Index == at.Count-1:
			p.Total-- // a last segment that follows from the title's duration need not exist
		default:
			p.Failed, run.inARow = p.Failed+1, run.inARow+1
			run.failure = cmp.Or(run.failure, fmt.Errorf("%w for %.256q", err, resource{target: at.Target}.path()))
		}
	})
}

// fetch stores the objects that hold one segment.
func (run *preloadRun) fetch(ctx context.Context, at catalog.Place) error {
	wants := run.node.wantsAt(run.host, at)
	if len(wants) == 0 {
		return errors.New("no route stores it")
	}
	for _, w := range wants {
		run.mu.Lock()
		if run.objects[w.key] == nil {
			run.objects[w.key] = sync.OnceValue(func() error { return run.fetchObject(ctx, w) })
		}
		once := run.objects[w.key]
		run.mu.Unlock()
		if err := once(); err != nil {
			return err
		}
	}
	return nil
}

// fetchObject stores w. A file that proves too large for one piece is stored slice by slice.
func (run *preloadRun) fetchObject(ctx context.Context, w want) error {
	for all := w.slice == whole; ; {
		got, err := run.node.keepAtOwners(ctx, preloadJob(w))
		run.mu.Lock()
		// An origin without ranges answers for every slice with the same whole file.
		if key := store.KeyOf(sliceName(w.name, got.slice)); err == nil && !run.counted[key] {
			run.counted[key] = true
			run.progress.Bytes += got.bytes
			run.progress.FetchedBytes += got.fetched
		}
		run.mu.Unlock()
		if w.slice = got.slice + 1; err != nil || !all || got.slice == whole || w.slice*sliceSize >= got.size || !run.goesOn() {
			return err
		}
	}
}
