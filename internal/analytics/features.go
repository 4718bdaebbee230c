package analytics

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"time"

	"playahead/internal/learn"
)

const (
	// The one-of-K code has up to maxCodes names, each shared by minShared titles or more.
	maxCodes, minShared = 256, 3
	// codedShare is the share of views whose directors and actors are worth a code.
	codedShare = 0.8
	components = 16
	maxPCARows = 4096
	// oldAge, in days, stands in for an unknown release date.
	oldAge = 36500
)

// trait is a name that titles share.
type trait struct {
	kind int
	name string
}

const (
	genreKind = iota
	channelKind
	directorKind
	castKind
	hourKind
	kinds
)

func (e *Entry) traits() (traits []trait) {
	hour := e.AirTime[:min(2, len(e.AirTime))]
	for kind, names := range [kinds][]string{e.Genres, {e.Channel}, e.Directors, e.Cast, {hour}} {
		for _, name := range names {
			if name != "" {
				traits = append(traits, trait{kind, name})
			}
		}
	}
	return traits
}

// library is a catalogue joined with a history. Days count from the history's End.
type library struct {
	History
	first  int // the earliest day
	titles []series
	traits []trait
	has    [][]int // each title's traits
}

func newLibrary(catalogue []Entry, h History) *library {
	l := &library{History: h, first: -h.days()}
	numbers := map[trait]int{}
	for i := range catalogue {
		e := &catalogue[i]
		s := series{e, h.Views[e.Title], math.Inf(-1)}
		if !e.Release.IsZero() {
			s.release = float64(e.Release.Sub(h.End)) / float64(h.day())
		}
		var has []int
		for _, t := range e.traits() {
			if _, known := numbers[t]; !known {
				numbers[t], l.traits = len(l.traits), append(l.traits, t)
			}
			has = append(has, numbers[t])
		}
		l.titles, l.has = append(l.titles, s), append(l.has, has)
	}
	return l
}

type mean struct{ sum, n float64 }

func (m *mean) add(sum, n float64) { m.sum, m.n = m.sum+sum, m.n+n }

// toward draws the mean toward a prior that counts as half an observation.
func (m mean) toward(prior float64) float64 { return (m.sum + prior/2) / (m.n + 0.5) }

// moment is what was known at the start of a day.
type moment struct {
	*library
	origin int
	pasts  []past
	// These are means of titles' best days.
	all     mean
	byTrait []mean
}

func (l *library) at(origin int) *moment {
	m := &moment{library: l, origin: origin, pasts: make([]past, len(l.titles)), byTrait: make([]mean, len(l.traits))}
	for i := range l.titles {
		if m.pasts[i] = l.titles[i].before(l.first, origin); m.pasts[i].known > 0 {
			m.all.add(m.pasts[i].peak, 1)
			for _, t := range l.has[i] {
				m.byTrait[t].add(m.pasts[i].peak, 1)
			}
		}
	}
	return m
}

// kin returns how the other titles did that share a title's traits: by kind,
// and in one figure that trusts the narrower kinds more. The title's own views
// are left out, or a fit would learn from them what no new title can tell it.
func (m *moment) kin(i int) (byKind [hourKind]mean, level float64) {
	own := mean{m.pasts[i].peak, min(1, float64(m.pasts[i].known))}
	var traits [hourKind]float64
	for _, t := range m.has[i] {
		if kind, others := m.traits[t].kind, m.byTrait[t]; kind != hourKind && others.n > own.n {
			byKind[kind].add(others.sum-own.sum, others.n-own.n)
			traits[kind]++
		}
	}
	level = mean{m.all.sum - own.sum, m.all.n - own.n}.toward(0)
	for _, kind := range [...]int{genreKind, channelKind, castKind, directorKind} {
		k, n := &byKind[kind], max(1, traits[kind])
		k.sum, k.n = k.sum/n, k.n/n
		level = k.toward(level)
	}
	return byKind, level
}

// describe returns a title's variables for the week from the day start, and the
// level that the fit corrects. A forest cannot reach beyond the values that it has seen; a correction can.
func (m *moment) describe(i, start int, c *coder, withViews bool) (x []float64, level float64) {
	s, p := &m.titles[i], &m.pasts[i]
	byKind, level := m.kin(i)
	weekday := m.End.Add(time.Duration(start) * m.day()).UTC().Weekday()
	age := max(-1, min(oldAge, float64(start)-s.release))
	x = append(x, level, math.Log(2+age), math.Log1p(max(0, s.Length.Minutes())), float64(weekday))
	for _, k := range byKind {
		x = append(x, k.toward(level)-level, math.Log1p(k.n))
	}
	if withViews {
		level = (p.last[0] + p.week) / 2
		x = append(x, level, p.last[0]-level, p.last[1]-level, p.last[2]-level, p.then-level, p.peak-level, min(7, float64(p.known)))
	}
	return c.pca.Project(x, c.code(m.library, i)), level
}

// coder gives a title's traits as one-of-K codes, and reduces those by PCA.
type coder struct {
	columns map[trait]int
	pca     *learn.PCA
}

func newCoder(now *moment) *coder {
	views, titles := map[int]float64{}, make([]int, len(now.traits))
	var left [kinds]float64
	for i, has := range now.has {
		for _, t := range has {
			v := math.Expm1(now.pasts[i].week)
			views[t], titles[t] = views[t]+v, titles[t]+1
			left[now.traits[t].kind] += codedShare * v
		}
	}
	c := &coder{columns: map[trait]int{}}
	for _, t := range slices.SortedFunc(maps.Keys(views), func(a, b int) int { return cmp.Or(cmp.Compare(views[b], views[a]), a-b) }) {
		kind := now.traits[t].kind
		minor := left[kind] < 0 && (kind == directorKind || kind == castKind)
		if left[kind] -= views[t]; !minor && titles[t] >= minShared && len(c.columns) < maxCodes {
			c.columns[now.traits[t]] = len(c.columns)
		}
	}
	var rows [][]float64
	for i := 0; i < len(now.titles); i += 1 + len(now.titles)/maxPCARows {
		rows = append(rows, c.code(now.library, i))
	}
	c.pca = learn.FitPCA(rows, components)
	return c
}

func (c *coder) code(l *library, i int) []float64 {
	code := make([]float64, len(c.columns))
	for _, t := range l.has[i] {
		if column, ok := c.columns[l.traits[t]]; ok {
			code[column] = 1
		}
	}
	return code
}
