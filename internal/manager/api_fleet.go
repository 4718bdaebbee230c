package manager

import (
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"playahead/internal/fleet"
)

type fleetReport struct {
	Time          time.Time          `json:"time,omitzero"` // of the plan
	PeriodSeconds float64            `json:"period_seconds"`
	EntryURL      string             `json:"entry_url,omitempty"`
	Sites         []siteReport       `json:"sites"`
	Links         []fleet.LinkPlan   `json:"links"`
	Nodes         []leafReport       `json:"nodes"`
	Assignments   []fleet.Assignment `json:"assignments"`
	Forecast      fleet.Forecast     `json:"forecast"`
	Shortfall     float64            `json:"shortfall_bps"`
	History       []moment           `json:"history"`
	Decisions     []decision         `json:"decisions"`
}

type siteReport struct {
	Site      string        `json:"site"`
	Desired   int           `json:"desired_servers"`
	Serving   int           `json:"serving_servers"`
	Expected  float64       `json:"expected_bps"`
	Bandwidth fleet.Summary `json:"bandwidth_bps"`
	Quality   fleet.Summary `json:"quality"`
}

type leafReport struct {
	ID        string  `json:"id"`
	Name      string  `json:"name"`
	Site      string  `json:"site"`
	PublicURL string  `json:"public_url"`
	Pathway   string  `json:"pathway"`
	State     string  `json:"state"`
	DrainedBy string  `json:"drained_by,omitempty"`
	Bandwidth float64 `json:"bandwidth_bps"`
	Capacity  float64 `json:"capacity_bps"`
}

func orEmpty[T any](list []T) []T {
	if list == nil {
		return []T{}
	}
	return list
}

func (s *sizer) report() fleetReport {
	s.mu.Lock()
	o := s.latest
	s.mu.Unlock()
	r := fleetReport{
		Time: o.Plan.Time, PeriodSeconds: s.cfg.Planner.Period.Seconds(), EntryURL: s.cfg.EntryURL,
		Sites: []siteReport{}, Links: orEmpty(o.Plan.Links), Nodes: s.leaves.report(s.now()), Assignments: orEmpty(o.Plan.Assignments),
		Forecast: o.Plan.Forecast, Shortfall: o.Plan.Shortfall, History: orEmpty(o.History), Decisions: orEmpty(o.Decisions),
	}
	r.Forecast.Ahead = orEmpty(r.Forecast.Ahead)
	serving := map[string]int{}
	for _, n := range r.Nodes {
		if n.State == leafServing {
			serving[n.Site]++
		}
	}
	for _, p := range o.Plan.Sites {
		r.Sites = append(r.Sites, siteReport{p.Site, p.Servers, serving[p.Site], p.Expected, o.loads[p.Site].Bandwidth, o.loads[p.Site].Quality})
	}
	return r
}

func (ls *leaves) report(now time.Time) []leafReport {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	nodes := []leafReport{}
	for _, l := range ls.list() {
		nodes = append(nodes, leafReport{l.id, l.name, l.Site, l.PublicURL, l.pathway, ls.state(l, now), l.drainedBy, l.BitsPerSecond, l.capacity})
	}
	return nodes
}

func (m *Manager) showFleet(r *http.Request) (any, error) {
	report := m.sizer.report()
	var err error
	report.Assignments, err = limited(r, report.Assignments)
	return report, err
}

func (m *Manager) drainNode(by string) endpoint {
	return func(w http.ResponseWriter, r *http.Request) error {
		if err := m.sizer.leaves.drain(r.PathValue("node"), by, m.cfg.Now()); err != nil {
			return err
		}
		if err := m.sizer.save(r.Context()); err != nil {
			return err
		}
		w.WriteHeader(http.StatusNoContent)
		return nil
	}
}

func (s *sizer) register(registry *prometheus.Registry) {
	counter := func(name, help, label string, values ...string) *prometheus.CounterVec {
		c := prometheus.NewCounterVec(prometheus.CounterOpts{Name: "playahead_" + name, Help: help}, []string{label})
		for _, v := range values {
			c.WithLabelValues(v)
		}
		registry.MustRegister(c)
		return c
	}
	s.admissions = counter("entry_requests_total", "Players that came to the entry.", "outcome", "redirected", "forbidden", "unavailable")
	s.steered = counter("entry_steering_total", "Steering answers, by what moved the session.", "reason", "stay", "plan", "overload", "death", "drain")
	s.deliveries = counter("fleet_webhook_calls_total", "Calls of the webhook.", "outcome", "delivered", "failed")
	registry.MustRegister(prometheus.CollectorFunc(s.collect))
}

func (s *sizer) collect(out chan<- prometheus.Metric) {
	gauge := func(name, help string, value float64, labels prometheus.Labels) {
		if m, err := prometheus.NewConstMetric(prometheus.NewDesc("playahead_fleet_"+name, help, nil, labels), prometheus.GaugeValue, value); err == nil {
			out <- m
		}
	}
	r := s.report()
	for _, site := range r.Sites {
		at := prometheus.Labels{"site": site.Site}
		gauge("desired_servers", "Servers that the plan wants at a site.", float64(site.Desired), at)
		gauge("serving_servers", "Servers that take viewers at a site.", float64(site.Serving), at)
		gauge("bandwidth_bytes_per_second", "What a site delivered at the end of the last period.", site.Bandwidth.Current/8, at)
		gauge("quality_ratio", "A site's lowest quality in the last period.", site.Quality.Min, at)
	}
	for _, l := range r.Links {
		gauge("desired_link_bytes_per_second", "Capacity that the plan wants on a link.", l.Capacity/8, prometheus.Labels{"from": l.From, "to": l.To})
	}
	ahead := r.Forecast.Current
	for _, v := range r.Forecast.Ahead {
		ahead = max(ahead, v)
	}
	gauge("forecast_bytes_per_second", "The highest demand from now to the end of the lead.", ahead/8, nil)
	gauge("shortfall_bytes_per_second", "Expected demand that no site can take.", r.Shortfall/8, nil)
}
