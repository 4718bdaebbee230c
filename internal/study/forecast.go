package main

import (
	"fmt"
	"io"
	"maps"
	"math"
	"slices"

	"github.com/cespare/xxhash/v2"
	"gonum.org/v1/gonum/stat"

	"playahead/internal/analytics"
)

const trainingDays = youTubeDays - analytics.Days

type week = [analytics.Days]float64

// studyForecast trains on four titles in five and the first two weeks, and scores the other titles in the third.
func studyForecast(dir string, out io.Writer) error {
	d, err := readYouTube(dir)
	if err != nil {
		return err
	}
	var seen, unseen []analytics.Entry
	known := d.until(trainingDays)
	hidden := analytics.History{End: known.End, Views: maps.Clone(known.Views)}
	for _, e := range d.catalogue {
		if xxhash.Sum64String(e.Title)%5 != 0 {
			seen = append(seen, e)
		} else {
			unseen, hidden.Views[e.Title] = append(unseen, e), slices.Repeat([]float64{math.NaN()}, trainingDays)
		}
	}
	forest := analytics.Train(seen, hidden, analytics.ForecastOptions{})
	linear := analytics.Train(seen, hidden, analytics.ForecastOptions{Linear: true})
	fitted := func(f *analytics.Forecaster, h analytics.History) map[string]week {
		weeks := map[string]week{}
		for _, o := range f.Forecast(d.catalogue, h) {
			weeks[o.Title] = o.Views
		}
		return weeks
	}
	fmt.Fprintf(out, "%d titles to train on, %d to score\n\nown views\tmethod\tR² log\tMSE log\tR² raw\tMSE raw\n", len(seen), len(unseen))
	row := func(name string, weeks map[string]week) { fmt.Fprintf(out, "%s\t%s\n", name, d.score(unseen, weeks)) }
	row("known\tPCA and forest", fitted(forest, known))
	row("known\tlinear regression", fitted(linear, known))
	row("known\tlast day again", lastDay(known))
	row("hidden\tPCA and forest", fitted(forest, hidden))
	row("hidden\tlinear regression", fitted(linear, hidden))
	row("either\tgenre mean of logs", genreMean(seen, unseen, hidden, math.Log1p, math.Expm1))
	same := func(v float64) float64 { return v }
	row("either\tgenre mean", genreMean(seen, unseen, hidden, same, same))
	return nil
}

func flat(views float64) (w week) {
	for i := range w {
		w[i] = views
	}
	return w
}

func latest(views []float64) float64 {
	for _, v := range slices.Backward(views) {
		if !math.IsNaN(v) {
			return v
		}
	}
	return 0
}

func lastDay(h analytics.History) map[string]week {
	weeks := map[string]week{}
	for title, views := range h.Views {
		weeks[title] = flat(latest(views))
	}
	return weeks
}

// genreMean averages the last day of the seen titles on a scale.
func genreMean(seen, unseen []analytics.Entry, h analytics.History, to, back func(float64) float64) map[string]week {
	sums, counts, weeks := map[string]float64{}, map[string]float64{}, map[string]week{}
	for _, e := range seen {
		sums[e.Genres[0]] += to(latest(h.Views[e.Title]))
		counts[e.Genres[0]]++
	}
	for _, e := range unseen {
		weeks[e.Title] = flat(back(sums[e.Genres[0]] / max(1, counts[e.Genres[0]])))
	}
	return weeks
}

func (d *daily) score(titles []analytics.Entry, weeks map[string]week) string {
	var got, want, logGot, logWant []float64
	for _, e := range titles {
		for i, views := range d.views[e.Title][trainingDays:] {
			if forecast := weeks[e.Title][i]; !math.IsNaN(views) {
				got, want = append(got, forecast), append(want, views)
				logGot, logWant = append(logGot, math.Log1p(forecast)), append(logWant, math.Log1p(views))
			}
		}
	}
	logR2, r2 := stat.RSquaredFrom(logGot, logWant, nil), stat.RSquaredFrom(got, want, nil)
	return fmt.Sprintf("%.3f\t%.3f\t%.3f\t%.2e", logR2, (1-logR2)*stat.PopVariance(logWant, nil), r2, (1-r2)*stat.PopVariance(want, nil))
}
