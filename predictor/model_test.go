package predictor

import (
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"testing"
	"time"
)

func TestForecastWorksFromTheFirstMinute(t *testing.T) {
	w := newWorld(0)
	w.views("hot", 30)
	w.views("cold", 2)
	w.pass(20 * time.Second)
	if hot, cold := w.title(t, "hot"), w.title(t, "cold"); hot.Forecast < 10*cold.Forecast || cold.Forecast <= 0 || hot.Rank != Viral || cold.Rank > Popular {
		t.Errorf("hot %+v, cold %+v", hot, cold)
	}
}

func TestForecastAndRankOfSteadyDemand(t *testing.T) {
	w := newWorld(0)
	w.steady(60)
	for n, rank := range map[int]Rank{1: Viral, 6: VeryPopular, 90: Popular} {
		got, want := w.title(t, fmt.Sprint("t", n)), 60/float64(n)
		if math.Abs(got.Forecast-want) > 0.1*want+0.4 || got.Rank != rank {
			t.Errorf("%+v, want %g views and %v", got, want, rank)
		}
	}
	s := w.Status()
	if s.NDCG < 0.95 || len(s.Importance) != 10 || s.R2 < 0.8 || len(s.Coefficients) == variables {
		t.Errorf("status %+v", s)
	}
	if top := w.Titles(2); len(top) != 2 || top[0].Title != "t1" || top[1].Title != "t2" {
		t.Errorf("top titles %+v", top)
	}
}

// Here shares tell of the next window's views, and past views tell nothing.
// Some error stays, since the floor for sudden crowds expects each spike to last.
func TestRegressionLearnsWhatPredictsViews(t *testing.T) {
	miss := func(without Part) (sum float64) {
		w := newWorld(without)
		for window := range 80 {
			for n := range 40 {
				a := Activity{Title: fmt.Sprint("t", n), Views: 5}
				switch n {
				case window * 7 % 40:
					a.Views = 200
				case (window + 1) * 7 % 40:
					a.Shares = 50
				}
				if report, _ := w.Title(a.Title); window > 60 {
					sum += math.Abs(report.Forecast - a.Views)
				}
				w.Add(w.now, a)
			}
			w.pass(time.Minute)
		}
		return sum
	}
	if fitted, static := miss(0), miss(Regression); fitted > static/2 {
		t.Errorf("error %g with the regression, %g without", fitted, static)
	}
}

func TestDegenerateWindowsStayFinite(t *testing.T) {
	w := newWorld(0)
	w.pass(10 * time.Minute)
	for range 50 {
		w.views("only", 100)
		w.Add(w.now, Activity{Title: "twin", Views: 100, Shares: math.NaN(), Subscribers: math.Inf(1)})
		w.pass(time.Minute)
	}
	w.now = w.now.Add(10 * 365 * 24 * time.Hour)
	w.pass(50 * time.Minute)
	w.now = w.now.Add(-time.Hour)
	w.views("only", 1)
	if _, err := json.Marshal([]any{w.Status(), w.Titles(10)}); err != nil { // JSON has no NaN
		t.Error(err)
	}
}

func TestOneClientCannotMakeATitleHot(t *testing.T) {
	w := newWorld(0)
	w.steady(3)
	for i := range uint64(5000) { // a new agent and session id each time
		w.ask(Client{Address: 1 << 40, Agent: 1<<40 + i, Viewer: 1<<40 + i}, segment("mine", 0))
		w.React(Client{Address: 1 << 40, Viewer: i}, "mine", Share, w.now)
	}
	if mine := w.title(t, "mine"); mine.Forecast > 3 || mine.Rank > Popular || mine.Shares != 1 {
		t.Errorf("%+v", mine)
	}
}

func TestViewersBehindAProxyCount(t *testing.T) {
	w := newWorld(0)
	for i := range uint64(100) {
		w.ask(Client{Address: 1, Agent: 1, Viewer: i}, segment("a", 0))
	}
	w.pass(time.Minute)
	if a := w.title(t, "a"); a.LastViews != 100 {
		t.Errorf("%+v", a)
	}
}

func TestCrawlersMakeNoViews(t *testing.T) {
	w := newWorld(0)
	w.views("people", 10)
	polite, fast := w.someone(), w.someone()
	w.MarkCrawler(polite, w.now)
	w.ask(polite, segment("a", 0))
	w.ask(Client{Crawler: IsCrawler("Mozilla/5.0 (compatible; Googlebot/2.1)")}, segment("a", 0))
	for n := range 100 {
		w.ask(fast, segment(fmt.Sprint("scan", n), 0))
	}
	if _, known := w.Title("a"); known || w.title(t, "scan99").Views != 0 {
		t.Error("a crawler's request counted")
	}
	for _, agent := range []string{"Lavf/59.27.100", "ExoPlayerLib/2.19", "Mozilla/5.0 (Linux; Android 9; CUBOT X19) Chrome/120"} {
		if IsCrawler(agent) {
			t.Errorf("%s is no crawler", agent)
		}
	}
}

func TestOneSessionWithTwoTracksIsOneView(t *testing.T) {
	w := newWorld(0)
	c := w.someone()
	for i := range 10 {
		sound := segment("a", i)
		sound.Kind, sound.Bandwidth = "audio", 64000
		w.ask(c, segment("a", i))
		w.ask(c, sound)
		w.pass(unit)
	}
	if a := w.title(t, "a"); a.Views != 1 || a.Viewers != 1 || a.WatchSeconds != 40 {
		t.Errorf("%+v", a)
	}
	w.pass(5 * time.Minute)
	if a := w.title(t, "a"); a.Viewers != 0 || w.Status().Sessions != 0 || len(w.titles.all[0].heads) != 0 {
		t.Errorf("the session lives on: %+v", a)
	}
}

func TestAdviceFollowsHabits(t *testing.T) {
	w := newWorld(0)
	if a := w.ask(w.someone(), segment("a", 0)); a.Ahead(2, 80*time.Millisecond) != 2 || a.Ahead(0, time.Second) != 0 {
		t.Errorf("a cold model advises %+v", a)
	}
	// Everybody switches up after the first segment, and leaves after the fifth.
	var ahead, slow [5]int
	for range 200 {
		c := w.someone()
		for i := range ahead {
			s := segment("a", i)
			s.Bandwidth *= int64(1 + min(i, 1))
			a := w.ask(c, s)
			ahead[i], slow[i] = a.Ahead(3, time.Second), a.Ahead(3, 3*time.Second)
			w.pass(unit)
		}
	}
	if ahead != [5]int{0, 1, 1, 1, 0} || slow[2] != 2 {
		t.Errorf("ahead %v, with a slow origin %v", ahead, slow)
	}
}

func TestOpeningsOfARisingTitle(t *testing.T) {
	w := newWorld(0)
	w.steady(20)
	if got := w.Openings(); len(got) != 0 {
		t.Errorf("steady titles are preloaded: %+v", got)
	}
	for range 1000 {
		c := w.someone()
		for i := range 4 {
			w.ask(c, segment("rising", i))
		}
	}
	got := slices.DeleteFunc(w.Openings(), func(s Segment) bool { return s.Title != "rising" })
	if len(got) != int(Viral) || got[0] != *segment("rising", 0) || got[1] != *segment("rising", 1) {
		t.Errorf("openings %+v", got)
	}
}
