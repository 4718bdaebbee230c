package edge

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"net/http"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"playahead/internal/catalog"
	"playahead/internal/evict"
	"playahead/internal/store"
)

const (
	preloadWorkers = 4
	// maxPreloadSegments bounds one preload: a day of 2 s segments in 24 representations.
	maxPreloadSegments = 1 << 20
	// maxPreloadFailures is how many segments in a row may fail before a preload gives up.
	maxPreloadFailures = 32
)

// ErrBadPreload is matched by the error for a Preload that is not well formed, or does not fit its title.
var ErrBadPreload = errors.New("cannot preload")

// Preload says what to fetch before viewers ask for it.
type Preload struct {
	// Title is an MPD: a path as players ask for it, or a whole URL.
	Title string
	// Host is the name under which players reach the title. Default: the URL's host.
	Host string
	// Segments is how many of each representation to fetch, from the start. Default: all.
	Segments int
	// Representations are the ids of those to fetch. Default: all.
	Representations []string
	// MaxBytes ends the preload once this much of the title is stored; the segments
	// in flight still arrive. The default and the most is what can be held: half the
	// cache, or half that of the domain.
	MaxBytes int64
}

// PreloadProgress counts segments, init segments and indexes included.
type PreloadProgress struct {
	Total  int `json:"total"`
	Stored int `json:"stored"`
	Failed int `json:"failed"`
	// Bytes is the size of what is stored, and FetchedBytes the part that was not there before.
	Bytes        int64 `json:"bytes"`
	FetchedBytes int64 `json:"fetched_bytes"`
	// Truncated is set if the byte budget ended the preload.
	Truncated bool `json:"truncated"`
}

// Validate reports what is wrong with p, as far as that shows without its MPD.
func (p Preload) Validate() error {
	_, err := p.rule()
	return err
}

func (p Preload) rule() (r rule, err error) {
	switch {
	case p.Title == "":
		err = errors.New("give the title, as the path of its MPD")
	case p.Segments < 0 || p.MaxBytes < 0:
		err = errors.New("a number of segments or bytes is negative; leave it out to get all")
	default:
		// As a URL it would keep its query, which the origin may need.
		if r, err = (Purge{Title: p.Title, Host: p.Host}).rule(); err == nil {
			r, err = Purge{URL: p.Title, Host: p.Host}.rule()
		}
	}
	if err != nil {
		return r, fmt.Errorf("%w: %w", ErrBadPreload, err)
	}
	return r, nil
}

// Preload fetches a title, its start first and behind viewers' own misses. In a
// storage domain each object goes to its owners. The objects are admitted whatever
// the policy, and held for six windows. Of a live stream only the MPD and the
// init segments are fetched.
//
// It returns when the work is done or ctx ends. report, if not nil, is called once
// the MPD has been read and after each segment, by one goroutine at a time.
func (n *Node) Preload(ctx context.Context, p Preload, report func(PreloadProgress)) (PreloadProgress, error) {
	r, err := p.rule()
	if err != nil {
		return PreloadProgress{}, err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(n.ctx, cancel)()
	run := &preloadRun{node: n, host: r.Host, budget: n.holdable(), report: report, objects: map[evict.Key]func() error{}, counted: map[evict.Key]bool{}}
	run.budget = min(run.budget, cmp.Or(p.MaxBytes, run.budget))

	renditions, err := run.open(ctx, r.Value)
	if err == nil {
		renditions, err = choose(renditions, p.Representations, run.host)
	}
	if err != nil {
		return PreloadProgress{}, err
	}
	for i := range renditions {
		renditions[i] = run.index(ctx, renditions[i])
	}
	err = run.fetchAll(ctx, inPlayingOrder(renditions, cmp.Or(p.Segments, maxPreloadSegments)))
	return run.progress, err
}

// holdable is how many bytes of one title the domain can hold.
func (n *Node) holdable() (bytes int64) {
	members := n.Members()
	for _, m := range members {
		bytes += m.Capacity / holdShare
	}
	if n.domain != nil {
		bytes /= int64(max(1, min(len(members), n.domain.replication.Minimum)))
	}
	return bytes
}

func choose(all []catalog.Rendition, ids []string, host string) ([]catalog.Rendition, error) {
	var known []string
	for _, r := range all {
		known = append(known, r.ID)
	}
	for _, id := range ids {
		if !slices.Contains(known, id) {
			slices.Sort(known)
			known = slices.Compact(known)
			return nil, fmt.Errorf("%w: the title has no representation %.64q; it has %.64q", ErrBadPreload, id, known[:min(len(known), maxMapRows)])
		}
	}
	all = slices.DeleteFunc(all, func(r catalog.Rendition) bool {
		return len(ids) > 0 && !slices.Contains(ids, r.ID) || !r.ServedBy(host)
	})
	if len(all) == 0 {
		return nil, fmt.Errorf("%w: the MPD sends players to another host for its segments; if that is a name of this node, give it as the host", ErrBadPreload)
	}
	return all, nil
}

// inPlayingOrder yields each period's headers and then its segments, in all renditions side by side.
func inPlayingOrder(all []catalog.Rendition, segments int) iter.Seq[catalog.Place] {
	return func(yield func(catalog.Place) bool) {
		for rest, left := all, segments; len(rest) > 0 && left > 0; {
			end := slices.IndexFunc(rest, func(r catalog.Rendition) bool { return r.Period != rest[0].Period })
			if end < 0 {
				end = len(rest)
			}
			period, longest := rest[:end], 0
			for _, r := range period {
				if count, _ := r.Count(); !r.Live() {
					longest = max(longest, min(count, left))
				}
				for _, at := range r.Headers() {
					if !yield(at) {
						return
					}
				}
			}
			for i := range longest {
				for _, r := range period {
					if at, ok := r.Place(i); ok && !yield(at) {
						return
					}
				}
			}
			rest, left = rest[end:], left-longest
		}
	}
}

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
