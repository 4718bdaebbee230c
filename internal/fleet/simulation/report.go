package simulation

import (
	"errors"
	"fmt"
	"io"
	"sync"
	"text/tabwriter"
	"time"
)

// Options choose a run. The same options give the same report.
type Options struct {
	Seed uint64
	// Days are scored, after three in which the planner learns.
	Days int
	// StartDelay is how long a new server takes to serve.
	StartDelay time.Duration
}

// Report compares the strategies. Each saving is a share of what it is compared with.
type Report struct {
	Seed              uint64  `json:"seed"`
	Days              int     `json:"days"`
	StartDelaySeconds float64 `json:"start_delay_seconds"`
	HotEvents         int     `json:"hot_events"`
	// Results are static, reactive and predictive, on permanent sites alone.
	Results []Result `json:"results"`
	// WithoutGuide and WithTemporarySites are variants of predictive.
	WithoutGuide       Result `json:"without_guide"`
	WithTemporarySites Result `json:"with_temporary_sites"`

	PredictiveServerSaving float64 `json:"predictive_server_saving"`
	ReactiveServerSaving   float64 `json:"reactive_server_saving"`
	// The paper's static fleet is as large as the reactive one at its peak.
	PredictiveSavingAsInPaper float64 `json:"predictive_server_saving_as_in_paper"`
	ReactiveSavingAsInPaper   float64 `json:"reactive_server_saving_as_in_paper"`
	DegradedReduction         float64 `json:"degraded_reduction"`
	TemporarySaving           float64 `json:"temporary_sites_network_saving"`
	TemporaryEventSaving      float64 `json:"temporary_sites_event_network_saving"`
}

// Run simulates every strategy on the same viewers.
func Run(o Options) (*Report, error) {
	if o.Days < 1 || o.Days > 90 {
		return nil, fmt.Errorf("cannot simulate %d days; give from 1 to 90", o.Days)
	}
	if o.StartDelay < time.Minute || o.StartDelay > time.Hour {
		return nil, fmt.Errorf("the start delay is %v; it must be from 1m to 1h", o.StartDelay)
	}
	s := newScenario(o.Seed, o.Days)
	strategies := []strategy{
		{name: "reactive", reactive: true},
		{name: "predictive", guide: true},
		{name: "predictive, no guide"},
		{name: "predictive, temporary sites", guide: true, temporary: true},
	}
	results, errs := make([]Result, len(strategies)), make([]error, len(strategies))
	var runs sync.WaitGroup
	for i, how := range strategies {
		runs.Go(func() { results[i], errs[i] = s.runPlanned(how, o) })
	}
	static := s.runStatic()
	runs.Wait()
	reactive, predictive, temporary := results[0], results[1], results[3]
	paperStatic := float64(reactive.PeakServers * 24 * o.Days)
	return &Report{
		Seed: o.Seed, Days: o.Days, StartDelaySeconds: o.StartDelay.Seconds(), HotEvents: s.scoredEvents(),
		Results: []Result{static, reactive, predictive}, WithoutGuide: results[2], WithTemporarySites: temporary,
		PredictiveServerSaving:    saving(predictive.ServerHours, static.ServerHours),
		ReactiveServerSaving:      saving(reactive.ServerHours, static.ServerHours),
		PredictiveSavingAsInPaper: saving(predictive.ServerHours, paperStatic),
		ReactiveSavingAsInPaper:   saving(reactive.ServerHours, paperStatic),
		DegradedReduction:         saving(predictive.DegradedShare, reactive.DegradedShare),
		TemporarySaving:           saving(temporary.NetworkCost, predictive.NetworkCost),
		TemporaryEventSaving:      saving(temporary.EventNetworkCost, predictive.EventNetworkCost),
	}, errors.Join(errs...)
}

func saving(used, baseline float64) float64 {
	if baseline == 0 {
		return 0
	}
	return 1 - used/baseline
}

func (r *Report) summary() string {
	return fmt.Sprintf("500,000 simulated subscribers in 150 areas. Seed: %d. Days: %d. Hot events: %d. A new server serves after %v.\n"+
		"Static is sized with hindsight for the busiest minute. Predictive reads a guide: the times of events, and their audiences to within 25%%.",
		r.Seed, r.Days, r.HotEvents, time.Duration(r.StartDelaySeconds*float64(time.Second)))
}

// tables are the strategies and the savings, each with a head row.
func (r *Report) tables() [][][]string {
	strategies := [][]string{{"strategy", "server-hours", "peak servers", "degraded viewing", "network (Gbit/s·km·h)"}}
	for _, s := range []Result{r.Results[0], r.Results[1], r.Results[2], r.WithoutGuide, r.WithTemporarySites} {
		strategies = append(strategies, []string{
			s.Strategy, fmt.Sprintf("%.0f", s.ServerHours), fmt.Sprint(s.PeakServers), fmt.Sprintf("%.3f%%", 100*s.DegradedShare), fmt.Sprintf("%.0f", s.NetworkCost),
		})
	}
	row := func(what string, share float64, paper string) []string {
		return []string{what, fmt.Sprintf("%.1f%%", 100*share), paper}
	}
	return [][][]string{strategies, {
		{"saving", "here", "Ruiz et al."},
		row("server-hours, predictive against static", r.PredictiveServerSaving, "-"),
		row("server-hours, reactive against static", r.ReactiveServerSaving, "-"),
		row("server-hours, predictive against static at reactive's peak", r.PredictiveSavingAsInPaper, "77%"),
		row("server-hours, reactive against static at reactive's peak", r.ReactiveSavingAsInPaper, "83.5%"),
		row("degraded viewing, predictive against reactive", r.DegradedReduction, "up to 45%"),
		row("network cost in hot events, by temporary sites", r.TemporaryEventSaving, "13 to 33%"),
		row("network cost in all, by temporary sites", r.TemporarySaving, "-"),
	}}
}

// WriteText prints the report as tables.
func (r *Report) WriteText(w io.Writer) error {
	out := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(out, r.summary())
	for _, table := range r.tables() {
		fmt.Fprintln(out)
		for _, row := range table {
			for _, cell := range row[:len(row)-1] {
				fmt.Fprint(out, cell, "\t")
			}
			fmt.Fprintln(out, row[len(row)-1])
		}
	}
	return out.Flush()
}
