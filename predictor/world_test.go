package predictor

import (
	"fmt"
	"hash/fnv"
	"testing"
	"time"
)

const unit = 4 * time.Second

// world drives a model with hand-made viewers. Titles have 100 segments.
type world struct {
	*Model
	now     time.Time
	viewers uint64
}

func newWorld(without Part) *world {
	return &world{Model: New(Config{Window: time.Minute, Without: without}), now: time.Unix(1_700_000_000, 0)}
}

func segment(title string, index int) *Segment {
	return &Segment{Title: title, Kind: "video", Bandwidth: 1e6, Start: time.Duration(index) * unit, Duration: unit, Length: 100 * unit}
}

func keyOf(s *Segment) uint64 {
	h := fnv.New64a()
	fmt.Fprint(h, s.Title, s.Bandwidth, s.Start)
	return h.Sum64()
}

func (w *world) someone() Client {
	w.viewers++
	return Client{Address: w.viewers, Agent: w.viewers, Viewer: w.viewers}
}

func (w *world) ask(c Client, s *Segment) Advice {
	return w.Observe(&Request{Time: w.now, Client: c, Segment: *s})
}

// views starts a title for n new viewers, who leave at once.
func (w *world) views(title string, n int) {
	for range n {
		w.ask(w.someone(), segment(title, 0))
	}
}

func (w *world) pass(d time.Duration) {
	for end := w.now.Add(d); w.now.Before(end); {
		w.now = w.now.Add(min(end.Sub(w.now), 15*time.Second))
		if refit := w.Advance(w.now); refit != nil {
			refit()
		}
	}
}

func (w *world) title(t *testing.T, name string) Title {
	t.Helper()
	report, ok := w.Title(name)
	if !ok {
		t.Fatalf("%s is unknown", name)
	}
	return report
}

// steady plays some windows in which title n has 60/n views each.
func (w *world) steady(windows int) {
	for window := range windows {
		for n := 1; n <= 120; n++ {
			w.views(fmt.Sprint("t", n), 60*(window+1)/n-60*window/n)
		}
		w.pass(time.Minute)
	}
}

func store(c *Cache, segments ...*Segment) {
	for _, s := range segments {
		c.Describe(keyOf(s), s)
		c.Add(keyOf(s), 1<<20)
	}
}

func wantEvictions(t *testing.T, c *Cache, order ...*Segment) {
	t.Helper()
	for i, s := range order {
		if key, ok := c.Evict(); !ok || key != keyOf(s) {
			t.Fatalf("eviction %d is not %s at %v", i, s.Title, s.Start)
		}
	}
}
