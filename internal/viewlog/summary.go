package viewlog

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"
)

// Other stands for the titles, or the domains, beyond a Summary's limits.
const Other = "(other)"

const (
	maxSummaryTitles  = 100_000
	maxSummaryDomains = 1024
	maxSummaryText    = 16 << 20  // bytes of titles, and of domains
	maxSummaryCells   = 250_000   // pairs of title and bucket
	maxSummaryShares  = 1_000_000 // triples of title, bucket and domain
)

// Summary adds up events by title and time bucket, in bounded memory: when it
// is full it doubles the buckets' width, which keeps each title's totals exact.
// It counts every event that it is given, and belongs to one goroutine.
type Summary struct {
	width           int64 // seconds
	cells           map[cellKey]*Audience
	titles, domains names
	shares, room    int // room is for cells, and exceeds the number of titles
}

type cellKey struct {
	title  string
	bucket int64
}

// NewSummary returns an empty Summary with buckets of the given width, in whole
// seconds and at least one.
func NewSummary(width time.Duration) *Summary {
	s := &Summary{width: max(1, int64(width/time.Second)), room: maxSummaryCells}
	s.reset()
	return s
}

func (s *Summary) reset() {
	s.cells, s.shares = map[cellKey]*Audience{}, 0
	s.titles = names{limit: maxSummaryTitles, known: map[string]string{}}
	s.domains = names{limit: maxSummaryDomains, known: map[string]string{}}
}

// Width is the buckets' present width.
func (s *Summary) Width() time.Duration {
	return time.Duration(min(s.width, 9e9)) * time.Second
}

// Add counts an event that a node of the given domain logged.
func (s *Summary) Add(e *Event, domain string) {
	switch e.Type {
	case Play, Progress, Pause, Seek, Stop, Share, Subscribe, Comment, Rate:
	default:
		return
	}
	at := time.UnixMilli(max(0, e.Time.UnixMilli())).UTC()
	a := s.cell(e.Title, at)
	a.seen(at)
	a.count(e)
	if e.Type == Play {
		s.addViews(a, DomainViews{domain, 1})
	}
}

// Expire drops each title's buckets that hold no event at or after t.
func (s *Summary) Expire(t time.Time) {
	before := len(s.cells)
	maps.DeleteFunc(s.cells, func(_ cellKey, a *Audience) bool { return a.Last.Before(t) })
	if len(s.cells) < before {
		s.rebuild(s.width) // frees the names
	}
}

// Totals gives each title's audience over all buckets, most viewed first.
func (s *Summary) Totals() []Audience {
	index := map[string]int{}
	totals := make([]Audience, 0, len(s.titles.known))
	for _, a := range s.cells {
		i, ok := index[a.Title]
		if !ok {
			i, index[a.Title] = len(totals), len(totals)
			totals = append(totals, Audience{Title: a.Title})
		}
		totals[i].absorb(a)
		for _, d := range a.Domains {
			totals[i].addViews(d)
		}
	}
	slices.SortFunc(totals, func(a, b Audience) int {
		return cmp.Or(cmp.Compare(b.Views, a.Views), strings.Compare(a.Title, b.Title))
	})
	return totals
}

// Buckets gives each title's audience in each bucket, by bucket and then title.
// Buckets start at multiples of Width since 1970. The caller must not change
// the values, which are good until the Summary changes.
func (s *Summary) Buckets() []*Audience {
	keys := slices.SortedFunc(maps.Keys(s.cells), func(a, b cellKey) int {
		return cmp.Or(cmp.Compare(a.bucket, b.bucket), strings.Compare(a.title, b.title))
	})
	all := make([]*Audience, len(keys))
	for i, key := range keys {
		all[i] = s.cells[key]
	}
	return all
}

func (s *Summary) cell(title string, at time.Time) *Audience {
	if a := s.cells[cellKey{title, at.Unix() / s.width}]; a != nil {
		return a
	}
	for len(s.cells) >= s.room {
		s.rebuild(2 * s.width)
	}
	key := cellKey{s.titles.intern(title), at.Unix() / s.width}
	if s.cells[key] == nil {
		s.cells[key] = &Audience{Title: key.title}
	}
	return s.cells[key]
}

func (s *Summary) addViews(a *Audience, d DomainViews) {
	d.Domain = s.domains.intern(d.Domain)
	if _, found := a.findDomain(d.Domain); !found && s.shares >= maxSummaryShares {
		d.Domain = Other
	}
	if a.addViews(d) {
		s.shares++
	}
}

func (s *Summary) absorb(b *Audience) {
	a := s.cell(b.Title, b.First)
	a.absorb(b)
	for _, d := range b.Domains {
		s.addViews(a, d)
	}
}

func (s *Summary) rebuild(width int64) {
	old := s.cells
	s.reset()
	s.width = width
	for key, a := range old {
		delete(old, key) // so that both copies are never whole at once
		s.absorb(a)
	}
}

// names holds one copy of each of a limited number of strings.
type names struct {
	known        map[string]string
	limit, bytes int
}

func (n *names) intern(name string) string {
	if known, ok := n.known[name]; ok {
		return known
	}
	if name == Other || len(n.known) >= n.limit || n.bytes+len(name) > maxSummaryText {
		return Other
	}
	name = strings.Clone(name)
	n.known[name] = name
	n.bytes += len(name)
	return name
}
