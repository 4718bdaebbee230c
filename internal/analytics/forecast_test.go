package analytics

import (
	"fmt"
	"math"
	"reflect"
	"slices"
	"testing"
	"time"
)

const day = 24 * time.Hour

func today() time.Time { return time.Date(2026, 3, 14, 0, 0, 0, 0, time.UTC) }

func forecastOf(catalogue []Entry, h History) map[string]*Outlook {
	byTitle := map[string]*Outlook{}
	for _, o := range Train(catalogue, h, ForecastOptions{Trees: 10}).Forecast(catalogue, h) {
		byTitle[o.Title] = &o
	}
	return byTitle
}

// schedule releases ten titles on each of twenty days. Dramas start at 1000 views and news at 50, and both lose 30% a day.
func schedule() (catalogue []Entry, h History) {
	h = History{End: today(), Views: map[string][]float64{}}
	for i := range 200 {
		age, genre, views := 1+i/10, []string{"drama", "news"}[i%2], []float64{1000, 50}[i%2]
		e := Entry{Title: fmt.Sprint("/", i), Genres: []string{genre}, Release: today().Add(-time.Duration(age) * day)}
		for d := range age {
			h.Views[e.Title] = append(h.Views[e.Title], views*math.Pow(0.7, float64(d)))
		}
		catalogue = append(catalogue, e)
	}
	return catalogue, h
}

func TestForecastLearnsFromEarlierReleases(t *testing.T) {
	catalogue, h := schedule()
	got := forecastOf(append(catalogue,
		Entry{Title: "/drama", Genres: []string{"drama"}, Release: today().Add(2 * day)},
		Entry{Title: "/news", Genres: []string{"news"}, Release: today()},
	), h)
	for _, c := range []struct {
		title, basis string
		day          int
		want         float64
	}{{"/drama", "catalogue", 1, 0}, {"/drama", "catalogue", 2, 1000}, {"/drama", "catalogue", 4, 490}, {"/news", "catalogue", 0, 50}, {"/20", "views", 0, 343}, {"/20", "views", 6, 40}} {
		if o := got[c.title]; o.Basis != c.basis || math.Abs(o.Views[c.day]-c.want) > 0.3*c.want {
			t.Errorf("got %+v, want about %g on day %d from the %s", o, c.want, c.day, c.basis)
		}
	}
}

func TestVariablesKnowNothingOfTheDaysToForecast(t *testing.T) {
	catalogue, h := schedule()
	l := newLibrary(catalogue, h)
	c := newCoder(l.at(0))
	before, _ := l.at(-5).describe(100, -5, c, true)
	for _, views := range h.Views {
		clear(views[max(0, len(views)-5):])
	}
	if after, _ := l.at(-5).describe(100, -5, c, true); !slices.Equal(before, after) {
		t.Errorf("later views changed %v to %v", before, after)
	}
	before, _ = l.at(-5).describe(100, -5, c, false)
	clear(h.Views["/100"])
	if after, _ := l.at(-5).describe(100, -5, c, false); !slices.EqualFunc(before, after, func(a, b float64) bool { return math.Abs(a-b) < 1e-9 }) {
		t.Errorf("a title's own views changed its catalogue variables from %v to %v", before, after)
	}
}

func TestAReleaseIsChosenWithLittleOrNoHistory(t *testing.T) {
	catalogue := []Entry{
		{Title: "/old", Release: today().AddDate(-3, 0, 0)},
		{Title: "/now", Release: today().Add(time.Hour)},
		{Title: "/soon", Release: today().Add(30 * time.Hour)},
		{Title: "/next-year", Release: today().AddDate(1, 0, 0)},
	}
	for _, views := range []map[string][]float64{nil, {"/other": {3}}, {"/other": make([]float64, 30)}} {
		var candidates []Candidate
		for _, o := range forecastOf(catalogue, History{End: today(), Views: views}) {
			candidates = append(candidates, Candidate{Title: o.Title, Views: o.Total(), Bytes: 1})
		}
		if in, _ := Swap(candidates, Room{Capacity: 2, Budget: 2}); !slices.Equal(in, []string{"/now", "/soon"}) {
			t.Errorf("with views %v, chose %v", views, in)
		}
	}
}

func TestPriorsCoverTheirPeriod(t *testing.T) {
	outlooks := []Outlook{{Title: "/a", Views: [Days]float64{48, 24}}, {Title: "/b", Views: [Days]float64{0, 96}}}
	for until, want := range map[time.Duration]map[string]float64{day: {"/a": 1}, day + 1: {"/a": 1, "/b": 2}, 99 * day: {"/a": 1, "/b": 2}} {
		if got := Priors(outlooks, History{End: today()}, today(), today().Add(until), time.Hour, 0.5); !reflect.DeepEqual(got, want) {
			t.Errorf("until %v: got %v, want %v", until, got, want)
		}
	}
}

func TestSwap(t *testing.T) {
	candidates := []Candidate{{"a", 1, 10, true}, {"b", 2, 10, true}, {"c", 50, 10, true}, {"x", 9, 10, false}, {"y", 8, 10, false}, {"z", 7, 10, false}, {"none", 0, 1, false}}
	for room, want := range map[Room]string{
		{Capacity: 30, Budget: 99, Window: 3}: "[x y] [a b]",
		{Capacity: 30, Budget: 99, Window: 1}: "[x] [a]",
		{Capacity: 30, Budget: 19, Window: 3}: "[x] [a]",
		{Capacity: 41, Budget: 99}:            "[x] []",
		{Capacity: 20, Budget: 99, Window: 1}: "[x] [a b]",
	} {
		if got := fmt.Sprint(Swap(candidates, room)); got != want {
			t.Errorf("%+v: got %s, want %s", room, got, want)
		}
	}
}
