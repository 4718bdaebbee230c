package edge

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"

	"playahead/internal/catalog"
	"playahead/internal/evict"
	"playahead/internal/hold"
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
		bytes += hold.Room(m.Capacity)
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
