package workload

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"
)

// Scenario makes up views of a catalogue of clips whose popularity follows Zipf's law.
type Scenario struct {
	Titles, Views int
	Period        time.Duration
	// Skew is Zipf's exponent. Video catalogues have about 0.8.
	Skew float64
	Seed uint64
}

func (s Scenario) view(name string, number int, after time.Duration) View {
	return View{
		Time: time.Unix(1_700_000_000, 0).Add(after), Title: fmt.Sprintf("/%s/%d/", name, number),
		Watched: -1, Length: time.Minute * time.Duration(2+mix(uint64(number)+s.Seed)>>32%5),
	}
}

// draw calls view for each of the catalogue's views, with the title's rank and the time.
func (s Scenario) draw(view func(rank int, after time.Duration) View) []View {
	rng := rand.New(rand.NewPCG(s.Seed, 2))
	// The standard library's Zipf has no exponents below 1.
	sums, sum := make([]float64, s.Titles), 0.0
	for i := range sums {
		sum += math.Pow(float64(i+1), -s.Skew)
		sums[i] = sum
	}
	views := make([]View, s.Views)
	for i := range views {
		rank, _ := slices.BinarySearch(sums, sum*rng.Float64())
		views[i] = view(rank, time.Duration(rng.Int64N(int64(s.Period))))
	}
	return views
}

// Zipf is steady demand.
func (s Scenario) Zipf() []View {
	return s.draw(func(rank int, after time.Duration) View { return s.view("clip", rank, after) })
}

// Scan is Zipf, while halfway through as many cold titles as the catalogue has
// are each played once to the end, every one by another client.
func (s Scenario) Scan() []View {
	views := s.Zipf()
	for i := range s.Titles {
		v := s.view("archive", i, s.Period/2+s.Period/8/time.Duration(s.Titles)*time.Duration(i))
		v.Watched = v.Length
		views = append(views, v)
	}
	return views
}

// FlashCrowd is Zipf, while halfway through a new title gets a third as many views again, in a burst that fades.
func (s Scenario) FlashCrowd() []View {
	views, rng := s.Zipf(), rand.New(rand.NewPCG(s.Seed, 3))
	for range s.Views / 3 {
		views = append(views, s.view("news", 0, s.Period/2+time.Duration(rng.ExpFloat64()*float64(s.Period/48))))
	}
	return views
}

// ChangeOfTaste is Zipf with the order of popularity reversed halfway through.
func (s Scenario) ChangeOfTaste() []View {
	return s.draw(func(rank int, after time.Duration) View {
		if after > s.Period/2 {
			rank = s.Titles - 1 - rank
		}
		return s.view("clip", rank, after)
	})
}

// Named returns the views of the scenario called zipf, scan, flash-crowd or change-of-taste.
func (s Scenario) Named(name string) ([]View, error) {
	views := map[string]func() []View{"zipf": s.Zipf, "scan": s.Scan, "flash-crowd": s.FlashCrowd, "change-of-taste": s.ChangeOfTaste}[name]
	if views == nil {
		return nil, fmt.Errorf("%q is not a scenario: choose from zipf, scan, flash-crowd and change-of-taste", name)
	}
	return views(), nil
}

// Numbered returns the trace as a node sees it without MPDs: segments are known
// by the numbers in their URLs, once two of a stream have been asked for in a row.
func (t *Trace) Numbered() *Trace {
	seen := t.Opaque()
	last := make([]uint32, len(t.Clients))
	for _, r := range t.Requests {
		if t.Objects[last[r.Client]].Next == r.Object {
			s := &seen.Streams[t.Objects[r.Object].Stream]
			s.Known = min(s.Known, r.Time)
		}
		last[r.Client] = r.Object
	}
	return seen
}

// Opaque returns the trace as a node sees it without MPDs if URLs say nothing either.
func (t *Trace) Opaque() *Trace {
	seen := *t
	seen.Streams, seen.streams = make([]Stream, len(t.Streams)), nil
	for i, s := range t.Streams {
		seen.Streams[i] = Stream{Title: s.Title, Representation: fmt.Sprint(s.Representation, s.Bandwidth), Known: math.MaxInt64}
	}
	return &seen
}
