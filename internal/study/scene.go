package main

import (
	"fmt"
	"math/rand/v2"
	"time"

	"playahead/internal/workload"
)

// scene is a log of views with its catalogue, in whole days from start.
type scene struct {
	daily
	name    string
	days    int
	log     []workload.View
	segment time.Duration
}

// count fills in the daily views.
func (s *scene) count() *scene {
	s.views = map[string][]float64{}
	for _, v := range s.log {
		if s.views[v.Title] == nil {
			s.views[v.Title] = make([]float64, s.days)
		}
		if i := int(v.Time.Sub(s.start) / day); i < s.days {
			s.views[v.Title][i]++
		}
	}
	return s
}

func kuaiRandScene(dir string) (*scene, error) {
	log, err := readViews(dir, "kuairand")
	if err != nil {
		return nil, err
	}
	if len(log) == 0 {
		return nil, fmt.Errorf("%s: the KuaiRand log has no views", dir)
	}
	s := &scene{name: "KuaiRand", log: log, segment: 4 * time.Second}
	s.start, s.days = log[0].Time, int(log[len(log)-1].Time.Sub(log[0].Time)/day)
	s.catalogue, err = readKuaiRandTitles(dir)
	return s.count(), err
}

// youTubeScene draws views from the daily counts. No title is released during
// those, so the ones up to three days old are put off, with their counts, to a day picked at random.
func youTubeScene(dir string) (*scene, error) {
	const viewsDrawn = 60_000
	d, err := readYouTube(dir)
	if err != nil {
		return nil, err
	}
	var total float64
	for _, e := range d.catalogue {
		for _, views := range d.views[e.Title] {
			if views > 0 {
				total += views
			}
		}
	}
	s := &scene{daily: *d, name: "YouTube", days: youTubeDays, segment: 20 * time.Second}
	rng := rand.New(rand.NewPCG(1, 2))
	for i, e := range s.catalogue {
		delay := 0
		if s.start.Sub(e.Release) <= 3*day {
			delay = rng.IntN(s.days)
			s.catalogue[i].Release = s.start.Add(time.Duration(delay) * day)
		}
		for on, views := range d.views[e.Title][:s.days-delay] {
			for left := views*viewsDrawn/total - rng.Float64(); left > 0; left-- {
				at := s.start.Add(time.Duration(on+delay)*day + time.Duration(rng.Int64N(int64(day))))
				s.log = append(s.log, workload.View{Time: at, Title: e.Title, Watched: -1, Length: min(e.Length, time.Hour)})
			}
		}
	}
	return s.count(), nil
}

// trace expands the log. After the end, where nothing is played, every title gets
// a few starts, so that one which nobody watches takes up room when it is preloaded.
func (s *scene) trace() (*workload.Trace, error) {
	views := s.log[:len(s.log):len(s.log)]
	for _, e := range s.catalogue {
		for range 3 {
			views = append(views, workload.View{Time: s.start.Add(time.Duration(s.days+2) * day), Title: e.Title, Length: min(e.Length, time.Hour)})
		}
	}
	return workload.Expand(views, workload.Habits{Segment: s.segment, Bounce: 0.35, Finish: 0.3, Switch: 0.1, Seek: 0.02, Pause: 0.02}, 1)
}
