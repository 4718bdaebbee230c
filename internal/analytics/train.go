package analytics

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"

	"playahead/internal/learn"
)

const (
	// A fit takes from minExamples to about maxExamples weeks of titles.
	minExamples, maxExamples = 100, 12_000
	maxTrees                 = 200
)

// ForecastOptions tunes Train. The zero value works.
type ForecastOptions struct {
	// Trees is the size of each forest, up to 200. Default: 40.
	Trees int
	// Linear puts least squares in place of the forests.
	Linear bool
}

// Forecaster forecasts titles' daily views, after Zhu et al., "A Caching Strategy
// for Internet Plus TV Based on Popularity Prediction" (2016). It is safe for concurrent use.
type Forecaster struct {
	coder *coder
	// Either is nil if there was too little to learn from.
	fromViews, fromCatalogue fit
	premieres                int
}

// fit gives each day's log(1+views), less the title's level.
type fit func(x []float64) [Days]float64

// Train learns from the weeks that a history holds. Each is described by what was known before it began.
func Train(catalogue []Entry, h History, o ForecastOptions) *Forecaster {
	l := newLibrary(catalogue, h)
	f := &Forecaster{coder: newCoder(l.at(0))}
	// A short history teaches fewer days than a week, and the last stands for the rest.
	days := min(Days, -l.first/2)
	if days == 0 {
		return f
	}
	var withViews, without examples
	origins := -l.first - days
	chance := l.chances(origins)
	rng := rand.New(rand.NewPCG(1, 2))
	for origin := l.first + 1; origin <= -days; origin++ {
		m := l.at(origin)
		for i := range l.titles {
			if l.titles[i].release >= float64(origin+1) || rng.Float64() >= chance(m.isPremiere(i)) {
				continue
			}
			if m.pasts[i].known > 0 {
				withViews.add(m, i, days, f.coder, true)
			}
			if without.add(m, i, days, f.coder, false) && m.isPremiere(i) {
				f.premieres++
			}
		}
	}
	f.fromViews, f.fromCatalogue = withViews.fit(o), without.fit(o)
	return f
}

func (m *moment) isPremiere(i int) bool { return m.titles[i].release >= float64(m.origin) }

// chances thins out the examples. Premieres are rare, and have a quota of their own.
func (l *library) chances(origins int) func(premiere bool) float64 {
	var premieres float64
	for i := range l.titles {
		if release := l.titles[i].release; release >= float64(l.first) && release < 0 {
			premieres++
		}
	}
	return func(premiere bool) float64 {
		if premiere {
			return maxExamples / 4 / premieres
		}
		return maxExamples / float64(origins*len(l.titles))
	}
}

type examples struct{ x, y [][]float64 }

// add reports whether all the days have a figure.
func (e *examples) add(m *moment, i, days int, c *coder, withViews bool) bool {
	x, level := m.describe(i, m.origin, c, withViews)
	y := make([]float64, Days)
	for day := range y {
		y[day] = math.Log1p(m.titles[i].on(m.origin+min(day, days-1))) - level
	}
	if slices.ContainsFunc(y, math.IsNaN) {
		return false
	}
	e.x, e.y = append(e.x, x), append(e.y, y)
	return true
}

func (e *examples) fit(o ForecastOptions) fit {
	switch {
	case len(e.x) < minExamples:
		return nil
	case o.Linear:
		return e.linear()
	}
	forest := learn.TrainForest(e.x, e.y, learn.ForestOptions{Trees: cmp.Or(max(0, min(maxTrees, o.Trees)), 40), Depth: 12, Leaf: 12})
	return func(x []float64) (y [Days]float64) {
		forest.Predict(x, y[:])
		return y
	}
}

func (e *examples) linear() fit {
	var betas [Days][]float64
	for day := range betas {
		squares := learn.NewLeastSquares(len(e.x[0]) + 1)
		for i, x := range e.x {
			squares.Add(append(slices.Clip(x), 1), e.y[i][day], 1)
		}
		betas[day] = squares.Solve(nil, nil, 1e-4).Beta
	}
	return func(x []float64) (y [Days]float64) {
		for day, beta := range betas {
			y[day] = learn.Dot(beta[:len(x)], x) + beta[len(x)]
		}
		return y
	}
}
