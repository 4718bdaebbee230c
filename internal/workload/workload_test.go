package workload

import (
	"cmp"
	"slices"
	"testing"
	"time"
)

func expand(t *testing.T, views []View, h Habits, seed uint64) *Trace {
	t.Helper()
	trace, err := Expand(views, h, seed)
	if err != nil {
		t.Fatal(err)
	}
	return trace
}

func TestLoggedWatchTimeAndLengthAreKept(t *testing.T) {
	for watched, want := range map[time.Duration]int{0: 1, 9 * time.Second: 3, time.Hour: 13} {
		trace := expand(t, []View{{Time: time.Unix(100, 0), Title: "a", Watched: watched, Length: 50 * time.Second}}, Habits{Segment: 4 * time.Second}, 1)
		if len(trace.Requests) != want {
			t.Fatalf("watched %v: %d requests, want %d", watched, len(trace.Requests), want)
		}
		for i, r := range trace.Requests {
			place := trace.Objects[r.Object].Place
			if s := trace.Segment(place, r.Time); s.Start != time.Duration(i)*4*time.Second || s.Length != 52*time.Second || trace.Locate(&s) != place {
				t.Errorf("request %d is for %+v", i, s)
			}
		}
	}
}

func TestSeedAndHabitsDecideTheRequests(t *testing.T) {
	views := Scenario{Titles: 50, Views: 300, Period: time.Hour, Skew: 0.8}.Zipf()
	usual := Habits{Segment: 10 * time.Second, Bounce: 0.3, Finish: 0.3}
	base := expand(t, views, usual, 1).Requests
	if !slices.Equal(base, expand(t, views, usual, 1).Requests) || slices.Equal(base, expand(t, views, usual, 2).Requests) {
		t.Error("the requests do not follow from the seed")
	}
	if !slices.IsSortedFunc(base, func(a, b Request) int { return cmp.Compare(a.Time, b.Time) }) {
		t.Error("not in order of time")
	}
	count := func(h Habits) int {
		h.Segment = usual.Segment
		return len(expand(t, views, h, 1).Requests)
	}
	if bounce, seek, finish := count(Habits{Bounce: 1}), count(Habits{Finish: 1, Seek: 1}), count(Habits{Finish: 1}); bounce > len(base)/3 || finish < len(base)*3/2 || seek > finish/2 {
		t.Errorf("%d requests; %d if all bounce, %d if all finish, %d with seeks", len(base), bounce, finish, seek)
	}
}

func TestScenariosChangeDemandHalfway(t *testing.T) {
	s := Scenario{Titles: 100, Views: 3000, Period: 12 * time.Hour, Skew: 1}
	half := s.view("", 0, s.Period/2).Time
	for name, c := range map[string]struct {
		views  []View
		top    string
		titles int
	}{
		"zipf": {s.Zipf(), "/clip/0/", 90}, "scan": {s.Scan(), "/clip/0/", 190}, "crowd": {s.FlashCrowd(), "/news/0/", 90}, "taste": {s.ChangeOfTaste(), "/clip/99/", 90},
	} {
		counts, top := map[string]int{}, ""
		for _, v := range c.views {
			if v.Time.Before(half) {
				continue
			}
			if counts[v.Title]++; counts[v.Title] > counts[top] {
				top = v.Title
			}
		}
		if top != c.top || len(counts) < c.titles {
			t.Errorf("%s: %s leads %d titles", name, top, len(counts))
		}
	}
}

func TestWithoutMPDsLessIsKnown(t *testing.T) {
	trace := expand(t, []View{{Time: time.Unix(100, 0), Title: "a", Watched: time.Hour, Length: time.Minute}}, Habits{Segment: 10 * time.Second}, 1)
	first, last := trace.Requests[0], trace.Requests[5]
	place := trace.Objects[last.Object].Place
	if s := trace.Numbered().Segment(place, last.Time); !s.Untimed || s.Start != 5*time.Second || s.Length != 0 || s.Bandwidth != 0 {
		t.Errorf("numbered: %+v", s)
	}
	if trace.Numbered().Segment(place, first.Time).Title != "" || trace.Opaque().Segment(place, last.Time).Title != "" {
		t.Error("a title is known too soon")
	}
}
