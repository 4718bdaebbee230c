package analytics

import (
	"cmp"
	"math"
	"slices"
	"time"
)

const (
	// Days is the length of a forecast.
	Days = 7
	// premiereViews is the least that a title is expected to get on its first day.
	// It is what has a title preloaded that nothing is known of but its release.
	premiereViews = 1
	// fewPremieres is how many releases a fit must have seen to be trusted with the next.
	fewPremieres = 20
)

// Outlook is a title's forecast.
type Outlook struct {
	Title   string    `json:"title"`
	Release time.Time `json:"release,omitzero"`
	// Views is by day from the history's End. Days before the release have none.
	Views [Days]float64 `json:"views"`
	// Basis is "views" for a fit on the title's views and details, "catalogue"
	// for one on its details alone, and "rule" where there is too little history to fit.
	Basis string `json:"basis"`
}

// Total is the views of all days.
func (o *Outlook) Total() (sum float64) {
	for _, v := range o.Views {
		sum += v
	}
	return sum
}

// Forecast returns an outlook for each title of a catalogue, the most viewed first.
// The history need not be the one that f was trained on.
func (f *Forecaster) Forecast(catalogue []Entry, h History) []Outlook {
	now := newLibrary(catalogue, h).at(0)
	outlooks := make([]Outlook, len(catalogue))
	for i := range outlooks {
		outlooks[i] = f.outlook(now, i)
	}
	slices.SortFunc(outlooks, func(a, b Outlook) int {
		return cmp.Or(cmp.Compare(b.Total(), a.Total()), cmp.Compare(a.Title, b.Title))
	})
	return outlooks
}

func (f *Forecaster) outlook(now *moment, i int) Outlook {
	s, seen := &now.titles[i], now.pasts[i].known > 0
	o := Outlook{Title: s.Title, Release: s.Release, Basis: "rule"}
	// A title yet to come is forecast from the day of its release.
	start := int(max(0, min(Days, s.release)))
	week := now.byRule(i, start)
	fit, basis := f.fromCatalogue, "catalogue"
	if seen {
		fit, basis = f.fromViews, "views"
	}
	if fit != nil && (seen || s.release < 0 || f.premieres >= fewPremieres) {
		x, level := now.describe(i, start, f.coder, seen)
		for day, correction := range fit(x) {
			week[day] = math.Expm1(max(0, min(30, level+correction)))
		}
		o.Basis = basis
	}
	for day := start; day < Days; day++ {
		o.Views[day] = week[day-start]
		if s.release > -1 {
			o.Views[day] = max(o.Views[day], premiereViews*fading(float64(day)-s.release))
		}
	}
	return o
}

// fading is the share of its first day's views that a title gets at an age in days.
func fading(age float64) float64 { return 1 / (1 + max(0, min(oldAge, age))/2) }

// byRule carries on a title's views, or else takes the best day of its kin for its first. Both fade with age.
func (m *moment) byRule(i, start int) (week [Days]float64) {
	p, age := &m.pasts[i], min(oldAge, float64(start)-m.titles[i].release)
	first := math.Expm1((p.last[0]+p.week)/2) / fading(age-1)
	if p.known == 0 {
		_, level := m.kin(i)
		first = max(premiereViews, math.Expm1(level))
	}
	for day := range week {
		week[day] = first * fading(age+float64(day))
	}
	return week
}

// Priors turns outlooks into what predictor.Model.SetPriors takes: views a window
// during the period from now to until. Each title has its best day in that period.
// Share is the part of the history's audience that the model sees.
func Priors(outlooks []Outlook, h History, now, until time.Time, window time.Duration, share float64) map[string]float64 {
	priors := map[string]float64{}
	from, to := max(0, now.Sub(h.End)/h.day()), min(Days-1, (until.Sub(h.End)-1)/h.day())
	if from > to {
		return priors
	}
	for i := range outlooks {
		if views := slices.Max(outlooks[i].Views[from:to+1]) * share; views > 0 {
			priors[outlooks[i].Title] = views * float64(window) / float64(h.day())
		}
	}
	return priors
}
