package fleet

import (
	"cmp"
	"fmt"
	"time"
)

// PlannerOptions tune a Planner. Only Period is required; every other time constant counts periods.
type PlannerOptions struct {
	// Period is the time between two calls of Step.
	Period time.Duration
	// Reactive turns the forecast off: plans follow what was measured.
	Reactive bool
	// Lead is how many periods the forecast looks ahead; 0 means 2. It should
	// cover one period and the time that a new server takes to serve.
	Lead int
	// Calm is how many periods capacity must be spare before it is given up; 0 means 3.
	Calm int
	// Window is how many periods the forecast is fitted on; 0 means two days' worth, kept between 1,008 and 4,032.
	Window int
	// Target is the utilisation that sites and links are sized for; 0 means 0.6.
	Target float64
	// High is the utilisation at which a site needs relief; 0 means halfway from Target to 1.
	High float64
	// MinQuality is the quality below which a busy site needs relief; 0 means 0.98.
	MinQuality float64
	// Effort scales the work of a search; 0 means 1.
	Effort float64
	Seed   uint64
}

const maxWindow = 20_000

func (o PlannerOptions) withDefaults() (PlannerOptions, error) {
	if o.Period <= 0 || o.Period > day {
		return o, fmt.Errorf("the planning period is %v; it must be above 0 and at most 24h", o.Period)
	}
	o.Lead, o.Calm, o.Effort = cmp.Or(o.Lead, 2), cmp.Or(o.Calm, 3), cmp.Or(o.Effort, 1)
	o.Window = cmp.Or(o.Window, int(min(max(2*day/o.Period, 1008), 4032)))
	o.Target, o.MinQuality = cmp.Or(o.Target, 0.6), cmp.Or(o.MinQuality, 0.98)
	o.High = cmp.Or(o.High, (o.Target+1)/2)
	switch {
	case o.Lead < 1 || o.Lead > 1000 || o.Calm < 1 || o.Calm > 1000:
		return o, fmt.Errorf("lead is %d and calm is %d periods; each must be from 1 to 1000", o.Lead, o.Calm)
	case o.Window < firstFit || o.Window > maxWindow:
		return o, fmt.Errorf("the forecast's window is %d periods; it must be from %d to %d", o.Window, firstFit, maxWindow)
	case !within(o.Target, 0.01, 1) || !within(o.High, o.Target, 1):
		return o, fmt.Errorf("target utilisation is %g and high is %g; both must be from 0.01 to 1, and high no less than target", o.Target, o.High)
	case !within(o.MinQuality, 0, 1):
		return o, fmt.Errorf("the least quality is %g; it must be from 0 to 1", o.MinQuality)
	case !within(o.Effort, 0, MaxEffort):
		return o, fmt.Errorf("effort is %g; it must be above 0 and at most %d", o.Effort, MaxEffort)
	}
	return o, nil
}

// Summary condenses the readings of one period.
type Summary struct {
	Current float64 `json:"current"`
	Min     float64 `json:"min"`
	Max     float64 `json:"max"`
}

// SiteLoad is what was measured at a site in one period.
type SiteLoad struct {
	// Servers counts those that take viewers now.
	Servers int
	// ServerCapacity, unless 0, replaces the topology's from now on.
	ServerCapacity float64
	// Bandwidth is what all its servers delivered together.
	Bandwidth Summary
	// Quality is the share of viewing served at the quality asked for. All zero means unknown.
	Quality Summary
}

// Programme is an entry of the programme guide: a live event that is known in advance.
type Programme struct {
	Content    string
	Start, End time.Time
	// Bandwidth is what it is expected to add, judged by past audiences. Feed is as in Group.
	Bandwidth, Feed float64
}

// Measurements are the input of one step.
type Measurements struct {
	// Sites is keyed by name. A site that is missing has no server up; an unknown name is ignored.
	Sites map[string]SiteLoad
	// Demand may be empty or partial: bandwidth that it does not explain is planned for where it was measured.
	Demand []Group
	// Guide is optional.
	Guide []Programme
}

// Plan is what the fleet should look like. It shares no memory with the Planner.
type Plan struct {
	Time time.Time `json:"time"`
	// Sites and Links are in the order of the topology.
	Sites       []SitePlan   `json:"sites"`
	Links       []LinkPlan   `json:"links"`
	Assignments []Assignment `json:"assignments"`
	Forecast    Forecast     `json:"forecast"`
	// Decisions is empty if this step decided nothing.
	Decisions []Decision `json:"decisions"`
	// Shortfall is the expected bandwidth that no site can take, even at its most servers.
	Shortfall float64 `json:"shortfall_bps"`
}

// SitePlan is the number of servers that a site should have, and the bandwidth expected of them.
type SitePlan struct {
	Site     string  `json:"site"`
	Servers  int     `json:"servers"`
	Expected float64 `json:"expected_bps"`
}

// LinkPlan is the capacity that a link should have.
type LinkPlan struct {
	From        string  `json:"from"`
	To          string  `json:"to"`
	Connections int     `json:"connections"`
	Capacity    float64 `json:"capacity_bps"`
}

// Assignment sends a group to a site, from now on. A group is not sent to servers that are still starting.
type Assignment struct {
	Area      string  `json:"area"`
	Content   string  `json:"content"`
	Site      string  `json:"site"`
	Bandwidth float64 `json:"bandwidth_bps"`
}

// Forecast is the demand on the whole fleet.
type Forecast struct {
	Current float64 `json:"current_bps"`
	// Ahead has a value for each period of the lead. A reactive planner leaves it empty.
	Ahead []float64 `json:"ahead_bps"`
	// Error is the recent relative error one period ahead.
	Error float64 `json:"error"`
	Fits  int     `json:"fits"`
}

// Action is a kind of decision.
type Action string

// The actions. ActionLimit reports demand that cannot be met.
const (
	ActionReconfigure Action = "reconfigure"
	ActionRebalance   Action = "rebalance"
	ActionGrow        Action = "grow"
	ActionShrink      Action = "shrink"
	ActionLimit       Action = "limit"
)

// Decision is one thing that a step decided. Site is empty if it concerns the whole fleet.
type Decision struct {
	Action Action `json:"action"`
	Site   string `json:"site,omitempty"`
	Reason string `json:"reason"`
}
