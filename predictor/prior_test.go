package predictor

import (
	"fmt"
	"math"
	"slices"
	"testing"
	"time"
)

func TestPriorKeepsAnUnseenTitleUntilItExpires(t *testing.T) {
	w := newWorld(0)
	w.steady(5)
	w.SetPriors(w.now, map[string]float64{"new": 30}, w.now.Add(2*time.Minute))
	if got := w.title(t, "new").Forecast; math.Abs(got-30) > 0.1 {
		t.Errorf("the forecast is %g, want the prior of 30", got)
	}
	if !slices.ContainsFunc(w.Titles(200), func(t Title) bool { return t.Title == "new" }) {
		t.Error("the title is not listed")
	}
	c, announced, watched := w.NewCache(1<<30), segment("new", 0), segment("t20", 0)
	store(c, announced, watched)
	wantEvictions(t, c, watched, announced)

	w.pass(2 * time.Minute)
	store(c, announced, watched)
	wantEvictions(t, c, announced, watched)
}

func TestPriorYieldsToViewsAndNeverLowers(t *testing.T) {
	w := newWorld(0)
	w.steady(5)
	busy, quiet := w.title(t, "t1").Forecast, w.title(t, "t2").Forecast
	w.SetPriors(w.now, map[string]float64{"t1": 1, "t2": quiet + 100}, w.now.Add(time.Hour))
	if got := w.title(t, "t1").Forecast; got != busy {
		t.Errorf("a low prior moved the forecast from %g to %g", busy, got)
	}
	if got := w.title(t, "t2").Forecast; got <= quiet || got > quiet+10 {
		t.Errorf("a prior 100 too high moved the forecast of a well-known title from %g to %g", quiet, got)
	}
	w.SetPriors(w.now, nil, w.now)
	if got := w.title(t, "t2").Forecast; got != quiet {
		t.Errorf("without priors the forecast is %g, want %g again", got, quiet)
	}
}

func TestPriorsAreBounded(t *testing.T) {
	w := newWorld(0)
	views := map[string]float64{"nan": math.NaN(), "negative": -1, "infinite": math.Inf(1)}
	for i := range maxPriors + 10 {
		views[fmt.Sprint(i)] = float64(i)
	}
	w.SetPriors(w.now, views, w.now.Add(time.Hour))
	if _, lowest := w.Title("1"); lowest || w.Status().Titles != maxPriors || w.title(t, "infinite").Forecast != maxPriorViews {
		t.Errorf("%d titles, the lowest kept: %v, infinity as %g", w.Status().Titles, lowest, w.title(t, "infinite").Forecast)
	}
}
