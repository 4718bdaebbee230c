package predictor

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"testing"
	"time"
)

func TestEvictionKeepsWhatAViewerIsAboutToReach(t *testing.T) {
	w := newWorld(0)
	c, viewer := w.NewCache(1<<30), w.someone()
	w.ask(viewer, segment("a", 49))
	w.ask(viewer, segment("a", 50))
	other := segment("a", 52)
	other.Bandwidth *= 4
	store(c, segment("a", 52), segment("a", 48), segment("a", 60), other)
	wantEvictions(t, c, segment("a", 48), other, segment("a", 60), segment("a", 52))
}

func TestEvictionFollowsForecastAndRetention(t *testing.T) {
	w := newWorld(Playheads)
	c := w.NewCache(1 << 30)
	w.steady(20) // in which nobody gets past the first segment
	store(c, segment("t1", 0), segment("t1", 50), segment("t40", 0), segment("t4", 0))
	wantEvictions(t, c, segment("t1", 50), segment("t40", 0))
	w.views("once", 1)
	once := segment("once", 0)
	if c.Describe(keyOf(once), once); c.Admit(keyOf(once), 1<<20) {
		t.Error("a title with one view displaces the top titles")
	}
	if c.Describe(1, segment("t2", 0)); !c.Admit(1, 1<<20) {
		t.Error("the second title does not displace the fourth")
	}
}

func TestPrefetchedObjectsWaitWithinABudget(t *testing.T) {
	w := newWorld(0)
	c := w.NewCache(8 << 20)
	w.views("hot", 50)
	store(c, segment("hot", 0))
	granted := 0
	for i := range 5 {
		if s := segment("cold", i); c.Expect(keyOf(s), s, 1) && c.Admit(keyOf(s), 1<<20) {
			c.Add(keyOf(s), 1<<20)
			granted++
		}
	}
	if granted != 3 {
		t.Fatalf("%d prefetches of 1 MiB were granted from a budget of 2 MiB", granted)
	}
	c.Requested(keyOf(segment("cold", 1)), 1<<20, segment("cold", 1))
	wantEvictions(t, c, segment("cold", 1), segment("hot", 0))
	if w.pass(time.Minute); !c.Expect(1, segment("cold", 9), 1) || c.reserved != 0 {
		t.Errorf("%d bytes wait for a viewer who never came", c.reserved)
	}
}

func TestAScanDoesNotFlushATitle(t *testing.T) {
	w := newWorld(0)
	c := w.NewCache(6 << 20)
	w.steady(3)
	store(c, segment("t1", 0), segment("t2", 0), segment("t3", 0), segment("t4", 0), segment("t5", 0), segment("t6", 0))
	for junk := range uint64(5000) {
		if c.Admit(junk, 1<<20) {
			c.Evict()
			c.Add(junk, 1<<20)
		}
		c.Requested(junk, 1<<20, &Segment{})
		w.pass(10 * time.Millisecond)
	}
	for n := range 5 {
		if s := segment(fmt.Sprint("t", n+1), 0); c.pool.find(keyOf(s)) == nil {
			t.Errorf("%s was evicted", s.Title)
		}
	}
}

// The labels lie here: each object that is asked for again belongs to a title
// without viewers, and each that never is belongs to the hottest.
func TestGuardTakesOverWhileTheModelIsWrong(t *testing.T) {
	w := newWorld(0)
	c, rng := w.NewCache(200<<20), rand.New(rand.NewPCG(3, 3))
	w.views("hot", 1000)
	play := func(again, once string) {
		for range 20_000 {
			c.Requested(rng.Uint64(), 1<<20, segment(once, 0))
			c.Requested(rng.Uint64N(100)+uint64(len(again))<<32, 1<<20, segment(again, 0))
		}
	}
	play("cold", "hot")
	if !c.Guarding() {
		t.Fatal("the model is wrong and in charge")
	}
	store(c, segment("hot", 0), segment("cold", 0))
	wantEvictions(t, c, segment("hot", 0)) // first in, first out
	c.guard.reset(w.Model, c.capacity, 0)
	play("hot", "cold")
	if play("hot", "cold"); c.Guarding() {
		t.Error("the model is right and not in charge")
	}
}

func TestCacheEvictsExactlyItsResidents(t *testing.T) {
	w := newWorld(0)
	c, rng, held := w.NewCache(64<<20), rand.New(rand.NewPCG(4, 4)), map[uint64]bool{}
	for i := range 50_000 {
		s := segment(fmt.Sprint("t", rng.IntN(20)), rng.IntN(20))
		key := keyOf(s)
		if rng.IntN(4) == 0 {
			s = &Segment{}
		}
		switch rng.IntN(8) {
		case 0:
			w.ask(Client{Viewer: rng.Uint64N(50)}, s)
		case 1:
			c.Expect(key, s, 1)
		case 2, 3:
			c.Add(key, 1+rng.Int64N(1<<20))
			held[key] = true
		case 4:
			c.Requested(key, 1<<20, s)
			c.Hit(key)
		case 5:
			c.Remove(key)
			delete(held, key)
		case 6:
			victim, ok := c.Evict()
			if ok != (len(held) > 0) || ok && !held[victim] {
				t.Fatalf("step %d: evicted %d, %v of %d residents", i, victim, ok, len(held))
			}
			delete(held, victim)
		default:
			w.pass(time.Second)
		}
	}
	for range held {
		c.Evict()
	}
	if _, ok := c.Evict(); ok || c.reserved != 0 {
		t.Errorf("an empty cache has a resident, or %d reserved bytes", c.reserved)
	}
}

func BenchmarkEviction(b *testing.B) {
	for _, audience := range []int{100, 1000, 100_000} {
		b.Run(fmt.Sprint("audience=", audience), func(b *testing.B) {
			w := newWorld(0)
			c := w.NewCache(1 << 40)
			for i := range audience {
				w.ask(w.someone(), segment("a", i%100))
			}
			for i := range 100 {
				store(c, segment("a", i))
			}
			s := segment("a", 99)
			for b.Loop() {
				key, _ := c.Evict()
				s.Start = time.Duration(key%100) * unit
				c.Describe(key, s)
				c.Add(key, 1<<20)
			}
		})
	}
}

// BenchmarkMemory holds 100,000 titles with five representations each, and 50,000 sessions.
func BenchmarkMemory(b *testing.B) {
	heap := func() float64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return float64(m.HeapAlloc) / 1e6
	}
	for b.Loop() {
		before, w := heap(), newWorld(0)
		play := func(n int) {
			c := w.someone()
			for i := range 5 {
				s := segment(fmt.Sprintf("/videos/catalogue/%d/manifest.mpd", n), i)
				s.Representation, s.Bandwidth = fmt.Sprint("video-", i), 500_000<<i
				w.ask(c, s)
			}
		}
		for n := range 100_000 {
			if play(n); n%2000 == 0 {
				w.pass(time.Minute)
			}
		}
		w.pass(5 * time.Minute)
		for n := range 50_000 {
			play(n)
		}
		b.ReportMetric(heap()-before, "MB")
		if s := w.Status(); s.Titles != 100_000 || s.Sessions != 50_000 {
			b.Fatalf("%d titles and %d sessions", s.Titles, s.Sessions)
		}
	}
}
