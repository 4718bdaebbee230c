package main

import (
	"fmt"
	"io"
	"time"

	"playahead/internal/analytics"
	"playahead/internal/replay"
	"playahead/internal/workload"
	"playahead/predictor"
)

const (
	window = 10 * time.Minute
	// Plans and scores start after warmDays. Each plan lists up to listed titles.
	warmDays, listed = 7, 200
	// startBandwidth is the representation that most modelled players start on.
	startBandwidth = 1200e3
)

// plan is what a node is told at the start of a day.
type plan struct {
	priors   map[string]float64
	preloads []string
}

// variant has a plan for each day.
type variant struct {
	name  string
	plans map[int]plan
}

func studyReplay(dir string, out io.Writer) error {
	for _, read := range []func(string) (*scene, error){youTubeScene, kuaiRandScene} {
		s, err := read(dir)
		if err != nil {
			return err
		}
		trace, err := s.trace()
		if err != nil {
			return err
		}
		fmt.Fprintf(out, "%s\toffload %%\twaste %%\tstarts ready %%\tfirst views ready %%\tfirst views\n", s.name)
		variants := append([]variant{{name: "predictor alone"}}, s.forecasts()...)
		for _, v := range append(variants, s.recommendations()...) {
			if err := s.play(out, trace, v); err != nil {
				return err
			}
		}
		fmt.Fprintln(out)
	}
	return nil
}

// forecasts plans each day from the days before it, and trains every fourth.
func (s *scene) forecasts() []variant {
	priors, top, premieres := map[int]plan{}, map[int]plan{}, map[int]plan{}
	var f *analytics.Forecaster
	for on := warmDays; on < s.days; on++ {
		h := s.until(on)
		if (on-warmDays)%4 == 0 {
			f = analytics.Train(s.catalogue, h, analytics.ForecastOptions{})
		}
		outlooks := f.Forecast(s.catalogue, h)
		views := analytics.Priors(outlooks, h, h.End, h.End.Add(day), window, 1)
		var best, released []string
		for _, o := range outlooks {
			if o.Views[0] > 0 && len(best) < listed {
				best = append(best, o.Title)
			}
			if o.Views[0] > 0 && len(released) < listed && !o.Release.Before(h.End) {
				released = append(released, o.Title)
			}
		}
		priors[on], top[on] = plan{priors: views}, plan{views, best}
		if len(released) > 0 {
			premieres[on] = plan{views, released}
		}
	}
	variants := []variant{{"forecast: priors", priors}, {"forecast: priors, best titles preloaded", top}}
	if len(premieres) > 0 {
		variants = append(variants, variant{"forecast: priors, releases preloaded", premieres})
	}
	return variants
}

// recommendations takes a title's summed score for the views that it can expect in a week.
func (s *scene) recommendations() []variant {
	plans, audience, log := map[int]plan{}, analytics.NewAudience(), s.log
	for on := warmDays; on < s.days; on++ {
		for end := s.start.Add(time.Duration(on) * day); len(log) > 0 && log[0].Time.Before(end); log = log[1:] {
			audience.Add(log[0].User, "", log[0].Title)
		}
		list := audience.Recommender(audience.Similar(0, 1), analytics.DefaultThreshold).Preloads("", listed, listed)
		if len(list) == 0 {
			continue
		}
		plans[on] = plan{map[string]float64{}, titlesOf(list)}
		for _, t := range list {
			plans[on].priors[t.Title] = t.Score * float64(window) / float64(7*day)
		}
	}
	if len(plans) == 0 {
		return nil
	}
	return []variant{{"recommend: priors, list preloaded", plans}}
}

// share counts requests, and those that were ready.
type share struct{ ready, all int }

func (s *share) add(ready bool) {
	if s.all++; ready {
		s.ready++
	}
}

// play runs a node that holds 2% of the trace's bytes.
func (s *scene) play(out io.Writer, trace *workload.Trace, v variant) error {
	node, err := replay.NewNode(trace, nil, replay.Setup{Policy: "predictive", Capacity: trace.UniqueBytes / 50, Prefetch: 2, Window: window})
	if err != nil {
		return err
	}
	defer node.Close()
	var starts, firsts share
	viewed, requests := map[string]bool{}, trace.Requests
	for on := range s.days {
		now := s.start.Add(time.Duration(on) * day)
		node.Scoring = on >= warmDays
		if p, ok := v.plans[on]; ok {
			node.SetPriors(now, p.priors, now.Add(day))
			for _, title := range p.preloads {
				node.Preload(now, predictor.Segment{Title: title, Bandwidth: startBandwidth, Duration: s.segment})
			}
		}
		for end := now.Add(day).UnixNano(); len(requests) > 0 && requests[0].Time < end; requests = requests[1:] {
			ready, o := node.Serve(requests[0]), &trace.Objects[requests[0].Object]
			if o.Number != 0 {
				continue
			}
			title := trace.Streams[o.Stream].Title
			if node.Scoring {
				if starts.add(ready); !viewed[title] {
					firsts.add(ready)
				}
			}
			viewed[title] = true
		}
	}
	fmt.Fprintf(out, "%s\t%.2f\t%.2f\t%.1f\t%.1f\t%d\n", v.name, percent(node.Delivered-node.Fetched, node.Delivered), percent(node.Wasted, node.Fetched),
		percent(starts.ready, starts.all), percent(firsts.ready, firsts.all), firsts.all)
	return nil
}
