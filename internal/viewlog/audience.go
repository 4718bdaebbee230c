package viewlog

import (
	"slices"
	"strings"
	"time"
)

const (
	// RetentionPoints is the number of equal parts of a title in its retention curve.
	RetentionPoints = 20
	wholePart       = 1e6 // one part watched once; integers add up alike in any order
)

// Audience is what viewers did with one title.
type Audience struct {
	Title string

	Views                                  int64 // play events
	WatchedMillis                          int64 // a Duration would overflow at 292 years of viewing
	Bytes, Hits, Misses, Stalls            int64
	Shares, Subscribers, Comments, Ratings int64
	First, Last                            time.Time // of any event, to the millisecond
	Domains                                []DomainViews

	parts [RetentionPoints]int64
}

// DomainViews counts a title's views in one storage domain.
type DomainViews struct {
	Domain string
	Views  int64
}

// Retention gives, for each twentieth of the title, how often it was fetched
// per view, at most 1. It is nil for live titles and those of unknown length.
func (a *Audience) Retention() []float64 {
	if a.Views == 0 || a.parts == [RetentionPoints]int64{} {
		return nil
	}
	curve := make([]float64, RetentionPoints)
	for i, n := range a.parts {
		curve[i] = min(1, float64(n)/wholePart/float64(a.Views))
	}
	return curve
}

func (a *Audience) counters() [10]*int64 {
	return [...]*int64{
		&a.Views, &a.WatchedMillis, &a.Bytes, &a.Hits, &a.Misses, &a.Stalls,
		&a.Shares, &a.Subscribers, &a.Comments, &a.Ratings,
	}
}

// count takes in all of an event but its domain.
func (a *Audience) count(e *Event) {
	switch e.Type {
	case Play:
		a.Views++
	case Share:
		a.Shares++
	case Subscribe:
		a.Subscribers++
	case Comment:
		a.Comments++
	case Rate:
		a.Ratings++
	}
	a.WatchedMillis += max(0, time.Duration(e.Watched).Milliseconds())
	a.Bytes += max(0, e.Bytes)
	a.Hits += int64(max(0, e.Hits))
	a.Misses += int64(max(0, e.Misses))
	a.Stalls += int64(max(0, e.Stalls))
	a.spread(e)
}

// spread credits the event's watch time to the stretch that ends with its segment.
func (a *Audience) spread(e *Event) {
	if e.Live || e.Watched <= 0 || e.Duration <= 0 || e.Position < 0 || e.Index < 0 || e.Index >= e.Count {
		return
	}
	part := (float64(e.Position) + float64(e.Count-e.Index)*float64(e.Duration)) / RetentionPoints
	from := max(0, float64(e.Position)+float64(e.Duration)-float64(e.Watched)) / part
	to := from + float64(e.Watched)/part
	for i := int(from); i < RetentionPoints && float64(i) < to; i++ {
		a.parts[i] += int64((min(to, float64(i+1))-max(from, float64(i)))*wholePart + 0.5)
	}
}

func (a *Audience) seen(t time.Time) {
	if a.First.IsZero() || t.Before(a.First) {
		a.First = t
	}
	if t.After(a.Last) {
		a.Last = t
	}
}

// absorb adds all of b but its domains.
func (a *Audience) absorb(b *Audience) {
	theirs := b.counters()
	for i, n := range a.counters() {
		*n += *theirs[i]
	}
	for i, n := range b.parts {
		a.parts[i] += n
	}
	a.seen(b.First)
	a.seen(b.Last)
}

// findDomain keeps to the order of Domains, which is by name.
func (a *Audience) findDomain(name string) (int, bool) {
	return slices.BinarySearchFunc(a.Domains, name, func(d DomainViews, name string) int {
		return strings.Compare(d.Domain, name)
	})
}

// addViews reports whether the domain is new to a.
func (a *Audience) addViews(d DomainViews) bool {
	i, found := a.findDomain(d.Domain)
	if found {
		a.Domains[i].Views += d.Views
	} else {
		a.Domains = slices.Insert(a.Domains, i, d)
	}
	return !found
}
