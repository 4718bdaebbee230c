package bus

import (
	"fmt"
	"maps"
	"math"
	"testing"
	"time"
)

// arrival is a job of one-second tasks.
type arrival struct {
	id                         string
	at, width, tasks, estimate int
}

// play runs jobs on a cluster. It returns when each ends, the slots that each has
// in every second, and when each would end under processor sharing as foreseen
// at the last arrival.
func play(slots int, jobs ...arrival) (ends map[string]int, used []map[string]int, fair map[string]float64) {
	var s scheduler
	ends, fair = map[string]int{}, map[string]float64{}
	left, width := map[string]int{}, map[string]int{}
	for now := 0; len(ends) < len(jobs); now++ {
		s.advance(time.Unix(int64(now), 0), slots)
		for _, j := range jobs {
			if j.at == now {
				s.add(j.id, time.Duration(j.estimate)*time.Second, j.width)
				left[j.id], width[j.id] = j.tasks, j.width
				s.forecast()
				for _, j := range s.jobs {
					fair[j.id] = math.Round((float64(now)+j.finish)*10) / 10
				}
			}
		}
		running := map[string]int{}
		for range slots {
			if id, ok := s.next(func(id string) bool { return running[id] < width[id] }); ok {
				running[id]++
				if left[id]--; left[id] == 0 {
					s.end(id, true)
					ends[id] = now + 1
				}
			}
		}
		used = append(used, running)
	}
	return ends, used, fair
}

func same[V comparable](t *testing.T, what string, got map[string]V, j1, j2, j3 V) {
	t.Helper()
	if want := map[string]V{"j1": j1, "j2": j2, "j3": j3}; !maps.Equal(got, want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// Figure 2.1 of VIPEER D4.3: j2 preempts j1, and j3 waits for j2.
func TestJobsThatNeedTheWholeCluster(t *testing.T) {
	ends, _, fair := play(100, arrival{"j1", 0, 100, 3000, 3000}, arrival{"j2", 10, 100, 1000, 1000}, arrival{"j3", 15, 100, 1000, 1000})
	same(t, "processor sharing", fair, 50, 37.5, 42.5)
	same(t, "fair sojourn", ends, 50, 20, 30)
}

// Figure 2.2: the order is j2, j3, j1, where processor sharing gives j3, j2, j1.
func TestJobsThatNeedPartOfTheCluster(t *testing.T) {
	ends, used, fair := play(100, arrival{"j1", 0, 100, 3000, 3000}, arrival{"j2", 10, 55, 550, 550}, arrival{"j3", 13, 35, 350, 350})
	same(t, "processor sharing", fair, 39, 24.5, 23.5)
	same(t, "fair sojourn", ends, 39, 20, 23)
	same(t, "slots with three jobs", used[13], 10, 55, 35)
	if used[10]["j1"] != 45 {
		t.Errorf("slots with two jobs: %v", used[10])
	}
}

func TestShortJobsDoNotStarveALongOne(t *testing.T) {
	jobs := []arrival{{"long", 0, 1, 10, 10}}
	for i := range 200 {
		jobs = append(jobs, arrival{fmt.Sprint(i), i, 1, 1, 1})
	}
	if ends, _, _ := play(1, jobs...); ends["long"] > 200 { // shortest first would give 210
		t.Errorf("the long job ended at %d s", ends["long"])
	}
}

func TestAnUnderestimatedJobHoldsUpNobody(t *testing.T) {
	if ends, _, _ := play(1, arrival{"long", 0, 1, 500, 1}, arrival{"short", 10, 1, 3, 3}); ends["short"] > 20 {
		t.Errorf("the short job ended at %d s", ends["short"])
	}
}
