package predictor

import (
	"bytes"
	"fmt"
	"math"
	"os"
	"testing"
	"time"
)

// domain is nodes that share a clock.
type domain []*world

func newDomain(nodes int) (d domain) {
	for i := range nodes {
		w := newWorld(0)
		w.viewers = uint64(i) << 32
		w.Summary(w.now, 0)
		d = append(d, w)
	}
	return d
}

// gossip delivers a summary from each node to all the others, and returns how many there were.
func (d domain) gossip(t *testing.T, budget int) (sent int) {
	t.Helper()
	for _, from := range d {
		summary := from.Summary(from.now, budget)
		if summary == nil {
			continue
		}
		if sent++; len(summary) > budget {
			t.Fatalf("%d bytes for a budget of %d", len(summary), budget)
		}
		for _, to := range d {
			if to != from {
				to.merge(t, summary)
			}
		}
	}
	return sent
}

func (w *world) merge(t *testing.T, summary []byte) {
	t.Helper()
	if err := w.Merge(w.now, summary); err != nil {
		t.Fatal(err)
	}
}

func (d domain) pass(by time.Duration) {
	for _, w := range d {
		w.pass(by)
	}
}

func (w *world) audience(title string) float64 { return w.titles.byName[title].Audience.Total }

func TestNodesSeeTheDomainsAudience(t *testing.T) {
	d := newDomain(3)
	d[0].views("hit", 40)
	d[1].views("hit", 20)
	d[0].React(d[0].someone(), "hit", Share, d[0].now)
	if d.gossip(t, 8<<10) != 2 || d.gossip(t, 8<<10) != 0 {
		t.Error("only a node's own news is to be sent, and once")
	}
	d.pass(time.Minute)
	for i, own := range []int64{40, 20, 0} {
		got := d[i].title(t, "hit")
		if got.Views != own || got.LastViews != 60 || got.Viewers != 60 || d[i].Rank("hit") != Viral || d[i].demand.All.Last.Shares != 1 {
			t.Errorf("node %d: %+v", i, got)
		}
	}
	d.pass(10 * time.Minute)
	if h := &d[2].habits; d[2].Status().Sessions != 0 || h.Gone != 0 || h.Choices[video][starting] != 0 || d[2].Rank("unknown") != NonPopular {
		t.Error("remote sessions must end, and teach no general habits")
	}
}

func TestLoneNodeCollectsNothing(t *testing.T) {
	w := newWorld(0)
	if w.views("a", 5); w.Summary(w.now, 1000) != nil {
		t.Error("views from before the first summary were sent")
	}
}

func TestViewerMovedAtEachRequestIsOneView(t *testing.T) {
	d := newDomain(3)
	viewer := d[0].someone()
	for i := range 30 {
		// The first three requests come before any gossip, and later a summary is lost.
		if d[i%3].ask(viewer, segment("a", i)); i == 10 {
			d[i%3].Summary(d[0].now, 1000)
		}
		if i >= 2 {
			d.gossip(t, 1000)
			d.pass(unit)
		}
	}
	for i, w := range d {
		heads, p := w.titles.byName["a"].heads, w.sessions.all[0].playheads[video]
		if w.audience("a") != 1 || len(heads) != 1 || heads[0].position != 29*unit.Seconds() || p.seeks != 0 {
			t.Errorf("node %d: %v views, heads %+v, %v seeks", i, w.audience("a"), heads, p.seeks)
		}
	}
	d[0].ask(viewer, segment("a", 0))
	if d.gossip(t, 1000); d[1].audience("a") != 2 || d[1].title(t, "a").Viewers != 1 || d[1].titles.byName["a"].heads[0].position != 0 {
		t.Error("starting over is a second view by the same viewer")
	}
}

func TestLateSummaryDoesNotTurnAPlayheadBack(t *testing.T) {
	d := newDomain(2)
	viewer := d[0].someone()
	var summaries [][]byte
	for _, i := range []int{0, 1, 60, 20, 21} {
		d[0].ask(viewer, segment("a", i))
		summaries = append(summaries, d[0].Summary(d[0].now, 1000))
	}
	for _, i := range []int{1, 4, 2, 0, 3} {
		d[1].merge(t, summaries[i])
	}
	if heads := d[1].titles.byName["a"].heads; d[1].audience("a") != 1 || len(heads) != 1 || heads[0].position != 21*unit.Seconds() {
		t.Errorf("%v views, heads %+v", d[1].audience("a"), heads)
	}
}

func TestOwnerKeepsWhatARemoteViewerNeeds(t *testing.T) {
	d := newDomain(2)
	viewer := d[0].someone()
	for i := range 10 {
		d[0].ask(viewer, segment("a", i))
	}
	d.gossip(t, 1000)
	c := d[1].NewCache(1 << 30)
	store(c, segment("a", 11), segment("a", 8))
	wantEvictions(t, c, segment("a", 8), segment("a", 11))
}

func TestSmallBudgetDelaysAndLosesNoView(t *testing.T) {
	d := newDomain(2)
	d[0].views(string(make([]byte, 400)), 1) // it never fits, and must not block the others
	for i := range 300 {
		d[0].views(fmt.Sprint("t", i), 1)
	}
	d[0].views("hit", 100)
	if d.gossip(t, 300); d[1].audience("hit") != 100 {
		t.Errorf("the busiest title must go first: %v views", d[1].audience("hit"))
	}
	for range 200 {
		d.gossip(t, 300)
	}
	if all := d[1].demand.All; all.Total != 400 || all.This.Watch != 400*4 || d[1].Status().Sessions != 400 {
		t.Errorf("%+v, %d sessions", all, d[1].Status().Sessions)
	}
}

func TestAdopt(t *testing.T) {
	peer, w := newWorld(0), newWorld(0)
	peer.steady(20)
	var saved, cold bytes.Buffer
	w.now = peer.now.Add(time.Hour)
	w.views("t1", 2)
	w.views("own", 1)
	c := w.NewCache(1 << 30)
	store(c, segment("t100", 0), segment("t2", 0))
	for _, err := range []error{peer.Save(&saved), w.Save(&cold), w.Adopt(&saved), peer.Adopt(&cold)} {
		if err != nil {
			t.Fatal(err)
		}
	}
	want, got := peer.title(t, "t1"), w.title(t, "t1")
	if got.Views != 2 || got.Viewers != 2 || got.Rank != Viral || math.Abs(got.Forecast/want.Forecast-1) > 0.05 || w.title(t, "own").Views != 1 {
		t.Errorf("%+v became %+v", want, got)
	}
	wantEvictions(t, c, segment("t100", 0))
	if w.Adopt(bytes.NewReader([]byte("junk"))) == nil {
		t.Error("junk was adopted")
	}
}

func sampleSummary(t testing.TB) []byte {
	t.Helper()
	data, err := os.ReadFile("testdata/summary-v1")
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestSummaryVersion1Opens(t *testing.T) {
	data, w := sampleSummary(t), newWorld(0)
	for _, damaged := range [][]byte{nil, data[:len(data)-1], append([]byte{2}, data[1:]...)} {
		if w.Merge(w.now, damaged) == nil || w.Status().Titles != 0 {
			t.Errorf("%q was merged", damaged)
		}
	}
	if w.merge(t, data); w.audience("a") != 3 || w.title(t, "b").Viewers != 1 {
		t.Errorf("%+v", w.Titles(5))
	}
}

func FuzzMerge(f *testing.F) {
	f.Add(sampleSummary(f))
	f.Fuzz(func(t *testing.T, summary []byte) {
		d := newDomain(2)
		w := d[0]
		if w.views("a", 2); w.Merge(w.now, summary) != nil {
			return
		}
		c := w.NewCache(1 << 30)
		store(c, segment("a", 5), segment("b", 0))
		w.ask(Client{Viewer: 1}, segment("a", 1))
		c.Evict()
		d.gossip(t, 1000)
		w.pass(3 * time.Minute)
		for _, title := range w.Titles(5) {
			if !(title.Forecast >= 0) || math.IsInf(title.Forecast, 0) || title.Viewers < 0 {
				t.Errorf("%+v", title)
			}
		}
	})
}
