package analytics

import (
	"maps"
	"math/bits"
	"slices"
	"strings"

	"github.com/cespare/xxhash/v2"
)

const (
	// maxViewers bounds an Audience. Beyond it, an even sample of the viewers is kept.
	maxViewers = 200_000
	// maxPerViewer is how many titles are remembered of a viewer, from the latest.
	maxPerViewer = 64
)

// Audience is who watched what. Once filled, it is safe for concurrent use.
type Audience struct {
	titles  []string
	numbers map[string]int32
	viewers map[uint64]*viewer
	// One viewer in 2^halvings is kept.
	halvings int
}

type viewer struct {
	domain string
	titles []int32 // the latest last
}

// NewAudience returns one without viewers.
func NewAudience() *Audience {
	return &Audience{numbers: map[string]int32{}, viewers: map[uint64]*viewer{}}
}

// Add notes a view. Views come in order of time, and a viewer belongs to the domain
// of the last. The viewer's name must be the same across titles. Titles beyond maxTitles are ignored.
func (a *Audience) Add(name, domain, title string) {
	id := xxhash.Sum64String(name)
	if name == "" || title == "" || !a.sampled(id) {
		return
	}
	number, known := a.numbers[title]
	if !known {
		if len(a.titles) == maxTitles {
			return
		}
		number, title = int32(len(a.titles)), strings.Clone(title)
		a.numbers[title], a.titles = number, append(a.titles, title)
	}
	v := a.viewers[id]
	if v == nil {
		v = &viewer{}
		a.viewers[id] = v
	}
	if v.domain != domain {
		v.domain = strings.Clone(domain)
	}
	if i := slices.Index(v.titles, number); i >= 0 || len(v.titles) == maxPerViewer {
		v.titles = slices.Delete(v.titles, max(0, i), max(0, i)+1)
	}
	v.titles = append(v.titles, number)
	for len(a.viewers) > maxViewers {
		a.halvings++
		maps.DeleteFunc(a.viewers, func(id uint64, _ *viewer) bool { return !a.sampled(id) })
	}
}

func (a *Audience) sampled(id uint64) bool { return bits.LeadingZeros64(id) >= a.halvings }

// Domains lists those that have viewers, in order.
func (a *Audience) Domains() []string {
	domains := map[string]bool{}
	for _, v := range a.viewers {
		domains[v.domain] = true
	}
	return slices.Sorted(maps.Keys(domains))
}
