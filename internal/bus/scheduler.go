package bus

import (
	"cmp"
	"math"
	"slices"
	"time"
)

// scheduler orders jobs by the Fair Sojourn Protocol (VIPEER D4.3, 2.2.2.2). It
// simulates a cluster that all jobs share equally, and gives the real one to the
// job that would finish first there. Short jobs go first, but a long one ages in
// the simulation and cannot starve. It reads no clock.
type scheduler struct {
	now   time.Time
	slots float64
	turns int
	jobs  []*simulated // by width, then arrival
}

type simulated struct {
	id     string
	work   float64 // slot-seconds left in the simulation
	width  float64 // the most slots that it can use
	finish float64 // seconds from the latest forecast
	turn   int     // when it last got a slot
	ended  bool    // in the real cluster; it keeps its simulated share
}

// advance moves the simulation to now, from when the cluster has the given slots.
func (s *scheduler) advance(now time.Time, slots int) {
	if now.After(s.now) {
		share(s.jobs, s.slots, now.Sub(s.now).Seconds())
		s.now = now
	}
	s.slots = float64(slots)
	crowded := len(s.jobs) > 2*maxJobs // with jobs whose size was far overestimated
	s.jobs = slices.DeleteFunc(s.jobs, func(j *simulated) bool { return j.ended && (j.work == 0 || crowded) })
}

func (s *scheduler) add(id string, size time.Duration, width int) {
	s.jobs = append(s.jobs, &simulated{id: id, work: size.Seconds(), width: float64(width)})
	slices.SortStableFunc(s.jobs, func(a, b *simulated) int { return cmp.Compare(a.width, b.width) })
}

// end notes that a job is over. One that was cut short gives up its share.
func (s *scheduler) end(id string, completed bool) {
	for _, j := range s.jobs {
		if j.id == id && !j.ended {
			if j.ended = true; !completed {
				j.work = 0
			}
		}
	}
}

// forecast sets when each job would finish if no other came.
func (s *scheduler) forecast() {
	copies := make([]*simulated, len(s.jobs))
	for i, j := range s.jobs {
		copies[i] = &simulated{work: j.work, width: j.width}
	}
	share(copies, max(1, s.slots), math.Inf(1))
	for i, j := range s.jobs {
		j.finish = copies[i].finish
	}
}

// next picks the job for a free slot among those that have a task to launch.
// Jobs that have outrun their estimate all finish at 0 and so take turns: one
// bad estimate does not hold up every later job.
func (s *scheduler) next(ready func(id string) bool) (string, bool) {
	s.forecast()
	var best *simulated
	for _, j := range s.jobs {
		if j.ended || !ready(j.id) {
			continue
		}
		if best == nil || j.finish < best.finish || j.finish == 0 && j.turn < best.turn {
			best = j
		}
	}
	if best == nil {
		return "", false
	}
	s.turns++
	best.turn = s.turns
	return best.id, true
}

// share runs jobs, narrowest first, under processor sharing for a span of
// seconds. What a narrow job cannot use of its share goes to the others.
func share(jobs []*simulated, slots, span float64) {
	active := slices.Clone(jobs)
	rates := make([]float64, len(jobs))
	for elapsed := 0.0; slots > 0 && elapsed < span; {
		if active = slices.DeleteFunc(active, func(j *simulated) bool { return j.work == 0 }); len(active) == 0 {
			return
		}
		step, free := span-elapsed, slots
		for i, j := range active {
			rates[i] = min(j.width, free/float64(len(active)-i))
			free -= rates[i]
			step = min(step, j.work/rates[i])
		}
		elapsed += step
		for i, j := range active {
			if j.work/rates[i] <= step+1e-9 {
				j.work, j.finish = 0, elapsed
			} else {
				j.work -= rates[i] * step
			}
		}
	}
}
