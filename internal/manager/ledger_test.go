package manager

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"testing"
	"time"

	"playahead/internal/bus"
	"playahead/internal/uplink"
	"playahead/internal/viewlog"
)

func TestTotalsSurviveACrashAfterACheckpoint(t *testing.T) {
	r := newRig(t, Config{})
	r.ship("a", "east", append(plays(3, "/x.mpd"), play("mover", "/y.mpd", 10))...)
	r.must(r.ledger.save(t.Context()))
	early, err := r.bus.Blob(t.Context(), ledgerBlob)
	r.must(err)
	r.ship("b", "east", play("mover", "/y.mpd", 10), play("mover", "/x.mpd", 10))
	r.ship("c", "west", play("mover", "/y.mpd", 10))
	want := map[string]int64{"/x.mpd": 4, "/y.mpd": 2}
	for name, checkpoint := range map[string][]byte{"old": early, "damaged": early[:40]} {
		if got := r.views(); !maps.Equal(got, want) {
			t.Errorf("before the %s checkpoint: %v, want %v", name, got, want)
		}
		r.stop()
		r.must(r.bus.PutBlob(t.Context(), ledgerBlob, checkpoint))
		r.restart()
		if got := r.views(); !maps.Equal(got, want) {
			t.Errorf("after the %s checkpoint: %v, want %v", name, got, want)
		}
	}
	if got := call[uplink.Receipt](r, "GET "+uplink.LogPath+"a", ""); got.Last != 4 {
		t.Errorf("resume after %d", got.Last)
	}
	x := call[struct {
		Retention []float64
		Domains   map[string]int64
	}](r, "GET /api/v1/title?title=/x.mpd", "")
	if len(x.Retention) != 20 || x.Retention[0] != 1 || x.Retention[19] != 0.75 || x.Domains["east"] != 4 {
		t.Errorf("detail %+v", x)
	}
}

// feed adds a batch of one play, some minutes into a day.
func feed(t *testing.T, l *ledger, node, session, title string, viewed, stored int) {
	start := time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)
	e := play(session, title, 1)
	e.Version, e.Time = viewlog.Version, start.Add(time.Duration(viewed)*time.Minute)
	line, err := json.Marshal(e)
	at := start.Add(time.Duration(stored) * time.Minute)
	if err = errors.Join(err, l.add(&bus.Batch{Node: node, Domain: "d", Lines: line, Sequence: l.next(), Stored: at})); err != nil {
		t.Fatal(err)
	}
}

func testLedger() *ledger {
	return newLedger(nil, Config{Window: 10 * time.Minute, Retention: 7 * day})
}

func TestWhatCountsAsANewView(t *testing.T) {
	l := testLedger()
	for i, step := range []struct {
		node   string
		minute int
		want   int64
	}{{"a", 0, 1}, {"b", 1, 1}, {"c", 0, 1}, {"a", 2, 2}, {"b", 3, 2}, {"c", 9, 3}} {
		if feed(t, l, step.node, "s", "/x.mpd", step.minute, 9); l.totals()[0].Views != step.want {
			t.Errorf("step %d: %d views, want %d", i, l.totals()[0].Views, step.want)
		}
	}
}

func TestTotalsFollowTheLogsRetention(t *testing.T) {
	l := testLedger()
	feed(t, l, "a", "1", "/gone.mpd", 0, 0)
	feed(t, l, "b", "2", "/shipped-late.mpd", 100, 600)
	feed(t, l, "a", "3", "/clock-ahead.mpd", 9000, 700)
	for first, want := range []int{3, 2, 1, 0} {
		if l.dropBefore(uint64(first+1), time.Now()); len(l.totals()) != want {
			t.Errorf("with a log from %d: %v", first+1, l.totals())
		}
	}
}

func TestStoredFormatsOfVersion1(t *testing.T) {
	open := func(name string, v any) []byte {
		data, err := os.ReadFile("testdata/" + name + "-v1.json")
		if err == nil {
			err = decode(data, v)
		}
		if err != nil {
			t.Fatal(err)
		}
		return data
	}
	l := testLedger()
	if err := l.restore(open("ledger", new(any)), 1); err != nil {
		t.Fatal(err)
	}
	if feed(t, l, "b", "s", "/x.mpd", 1, 1); l.Position != 2 || l.totals()[0].Views != 1 || l.totals()[0].Hits != 2 {
		t.Errorf("ledger: %+v", l.totals())
	}
	var (
		a     application
		nodes []node
		c     catalogue
		r     result
		task  taskInput
		in    recommendInput
	)
	for name, v := range map[string]any{"application": &a, "nodes": &nodes, "catalogue": &c, "result": &r, "task": &task} {
		open(name, v)
	}
	if a.complete() != nil || a.count("titles") != 20 || nodes[0].Capacity.CacheBytes != 1<<30 || c.Titles[0].Genres[0] != "drama" ||
		r.Domains["east"].Placements["/x.mpd"][0] != "a" || decode(task.Inline, &in) != nil || in.Last != 9 {
		t.Errorf("read %+v", []any{a, nodes, c, r, in})
	}
	if err := l.restore([]byte(`{"v":2}`), 1); !errors.Is(err, errNewer) {
		t.Errorf("a newer format: %v", err)
	}
}

// BenchmarkLedger has 100,000 sessions on 5,000 titles, in batches of 1,000 events.
func BenchmarkLedger(b *testing.B) {
	batches := make([]bus.Batch, 100)
	for i := range 1000 * len(batches) {
		e := play(fmt.Sprint(i), fmt.Sprintf("/v/%d/m.mpd", i%5000), 10)
		e.Version = viewlog.Version
		line, _ := json.Marshal(e)
		batch := &batches[i/1000]
		batch.Domain, batch.Stored, batch.Lines = "d", e.Time, append(append(batch.Lines, line...), '\n')
	}
	l, n := testLedger(), 0
	for ; b.Loop(); n++ {
		if err := l.add(&batches[n%len(batches)]); err != nil {
			b.Fatal(err)
		}
	}
	b.ReportMetric(float64(1000*n)/b.Elapsed().Seconds(), "events/s")
}
