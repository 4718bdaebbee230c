package analytics

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"github.com/cespare/xxhash/v2"
)

const (
	// DefaultThreshold is a usual least score for a recommendation.
	DefaultThreshold = 0.01

	maxNeighbours = 32
	perViewer     = 10
	// minTogether is how many viewers two titles must share. One viewer of two rare titles would make them twins.
	minTogether = 2
)

// Scored is a title with a score.
type Scored struct {
	Title string  `json:"title"`
	Score float64 `json:"score"`
}

// Neighbours has each title's most similar others, the closest first. Shards are joined with maps.Copy.
type Neighbours map[string][]Scored

// Similar finds the neighbours of the titles in one shard, numbered from 0, of so many. Similarity is
// Tanimoto's: the viewers of both titles over the viewers of either (VIPEER deliverable D4.3, 2012).
func (a *Audience) Similar(shard, shards int) Neighbours {
	viewersOf := make([][]*viewer, len(a.titles))
	for _, v := range a.viewers {
		for _, t := range v.titles {
			viewersOf[t] = append(viewersOf[t], v)
		}
	}
	neighbours, together := Neighbours{}, a.newTally()
	for t, title := range a.titles {
		if xxhash.Sum64String(title)%uint64(max(1, shards)) != uint64(shard) {
			continue
		}
		for _, v := range viewersOf[t] {
			for _, other := range v.titles {
				together.add(other, 1)
			}
		}
		closest := together.take(maxNeighbours, func(other int32, both float64) float64 {
			if int(other) == t || both < minTogether {
				return 0
			}
			return both / (float64(len(viewersOf[t])+len(viewersOf[other])) - both)
		})
		if len(closest) > 0 {
			neighbours[title] = closest
		}
	}
	return neighbours
}

// Recommender advises the viewers of an audience. It is not safe for concurrent use.
type Recommender struct {
	audience  *Audience
	links     [][]link // by title
	threshold float64
	tally     *tally
}

type link struct {
	title      int32
	similarity float64
}

// Recommender returns one that leaves out titles with a score below threshold.
// A score is a title's mean similarity to those that the viewer has watched, from 0 to 1.
func (a *Audience) Recommender(n Neighbours, threshold float64) *Recommender {
	r := &Recommender{audience: a, links: make([][]link, len(a.titles)), threshold: threshold, tally: a.newTally()}
	for t, title := range a.titles {
		for _, s := range n[title] {
			if other, ok := a.numbers[s.Title]; ok && s.Score > 0 {
				r.links[t] = append(r.links[t], link{other, s.Score})
			}
		}
	}
	return r
}

// For returns up to ten titles that the named viewer has not watched, the best first.
func (r *Recommender) For(name string) []Scored {
	if v := r.audience.viewers[xxhash.Sum64String(name)]; v != nil {
		return r.advise(v)
	}
	return nil
}

func (r *Recommender) advise(v *viewer) []Scored {
	for _, t := range v.titles {
		for _, l := range r.links[t] {
			r.tally.add(l.title, l.similarity/float64(len(v.titles)))
		}
	}
	for _, t := range v.titles {
		r.tally.sums[t] = 0
	}
	return r.tally.take(perViewer, func(_ int32, score float64) float64 {
		if score < r.threshold {
			return 0
		}
		return score
	})
}

// Preloads returns up to size titles for a domain, by the sum of their scores for its
// viewers. It leaves out the domain's popular most watched titles, which a cache holds anyway.
func (r *Recommender) Preloads(domain string, popular, size int) []Scored {
	a := r.audience
	watched, advised := a.newTally(), a.newTally()
	// Sums of floats depend on their order.
	for _, id := range slices.Sorted(maps.Keys(a.viewers)) {
		if v := a.viewers[id]; v.domain == domain {
			for _, t := range v.titles {
				watched.add(t, 1)
			}
			for _, s := range r.advise(v) {
				advised.add(a.numbers[s.Title], s.Score)
			}
		}
	}
	for _, s := range watched.take(popular, func(_ int32, viewers float64) float64 { return viewers }) {
		advised.sums[a.numbers[s.Title]] = 0
	}
	return advised.take(size, func(_ int32, sum float64) float64 { return math.Ldexp(sum, a.halvings) })
}

// tally sums positive amounts by title, at a cost that depends on the titles touched alone.
type tally struct {
	names   []string
	sums    []float64
	touched []int32
	scored  []Scored
}

func (a *Audience) newTally() *tally {
	return &tally{names: a.titles, sums: make([]float64, len(a.titles))}
}

func (t *tally) add(title int32, amount float64) {
	if t.sums[title] == 0 {
		t.touched = append(t.touched, title)
	}
	t.sums[title] += amount
}

// take empties the tally, and returns the n titles with the highest scores above 0.
func (t *tally) take(n int, score func(title int32, sum float64) float64) []Scored {
	t.scored = t.scored[:0]
	for _, title := range t.touched {
		if s := score(title, t.sums[title]); s > 0 {
			t.scored = append(t.scored, Scored{t.names[title], s})
		}
		t.sums[title] = 0
	}
	t.touched = t.touched[:0]
	slices.SortFunc(t.scored, func(a, b Scored) int {
		if a.Score != b.Score {
			return cmp.Compare(b.Score, a.Score)
		}
		return cmp.Compare(a.Title, b.Title)
	})
	return slices.Clone(t.scored[:max(0, min(n, len(t.scored)))])
}
