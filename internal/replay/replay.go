// Package replay plays logged requests against the production predictor and
// against other policies, and scores the demand forecast. docs/replay.md
// describes the inputs and the results.
package replay

import (
	"fmt"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sync/errgroup"

	"playahead/internal/config"
	"playahead/internal/workload"
	"playahead/predictor"
)

// MaxPrefetch bounds Setup.Prefetch.
const MaxPrefetch = 64

// Size is a cache's size: a number of bytes, or else a percentage of a trace's unique bytes.
type Size struct {
	Bytes   int64
	Percent float64
}

func (s Size) of(trace *workload.Trace) int64 {
	return s.Bytes + int64(float64(trace.UniqueBytes)*s.Percent/100)
}

// ParseSizes reads sizes such as 2% and 50GiB.
func ParseSizes(texts []string) (sizes []Size, err error) {
	for _, text := range texts {
		var s Size
		if number, ok := strings.CutSuffix(strings.TrimSpace(text), "%"); ok {
			if s.Percent, err = strconv.ParseFloat(strings.TrimSpace(number), 64); err != nil || !(s.Percent > 0 && s.Percent <= 1000) {
				return nil, fmt.Errorf("%q is not a share above 0%% and up to 1000%%: write one such as 2%% or 0.5%%", text)
			}
		} else if s.Bytes, err = config.ParseSize(text); err != nil {
			return nil, err
		} else if _, bare := strconv.Atoi(strings.TrimSpace(text)); s.Bytes == 0 || bare == nil && s.Bytes < 1000 {
			// This is also what 0,5% comes to, since commas part the sizes.
			return nil, fmt.Errorf("%q holds no video: give each size its unit, and decimals after a point, as in 0.5%%,50GiB", text)
		}
		sizes = append(sizes, s)
	}
	if len(sizes) == 0 {
		return nil, fmt.Errorf("no size is given: write them like 2%%,50GiB")
	}
	return sizes, nil
}

// Plan is a set of simulations: each policy at each size.
type Plan struct {
	// Setup's Policy and Capacity are replaced for each.
	Setup
	Policies []string
	Sizes    []Size
	// Warmup is the share of the requests, from the first, that is not scored.
	Warmup float64
}

func (p *Plan) unscored(trace *workload.Trace) int {
	return int(p.Warmup * float64(len(trace.Requests)))
}

func (p *Plan) report(trace *workload.Trace) Report {
	return Report{Requests: len(trace.Requests), UniqueBytes: trace.UniqueBytes, Warmup: p.Warmup, Prefetch: p.Prefetch}
}

// play hands out a trace's requests in order.
func (p *Plan) play(trace *workload.Trace, bar bar, robot func(workload.Request), serve func(r workload.Request, scored bool)) {
	robots, unscored := trace.Robots, p.unscored(trace)
	for requests := range slices.Chunk(trace.Requests, 1<<14) {
		for _, request := range requests {
			for ; len(robots) > 0 && robots[0].Time <= request.Time; robots = robots[1:] {
				robot(robots[0])
			}
			serve(request, unscored <= 0)
			unscored--
		}
		bar.add(len(requests))
	}
}

// Report is what came of a Plan.
type Report struct {
	Requests    int      `json:"requests"`
	UniqueBytes int64    `json:"unique_bytes"`
	Warmup      float64  `json:"warmup"`
	Prefetch    int      `json:"prefetch"`
	Results     []Result `json:"results"`
	// Modelled is set if a viewer model made up the requests.
	Modelled bool `json:"modelled,omitzero"`
	// Scenario names the scenario that made up the views too, if one did.
	Scenario string `json:"scenario,omitzero"`
}

// Result is one policy's at one size.
type Result struct {
	Policy         string            `json:"policy"`
	CacheBytes     int64             `json:"cache_bytes"`
	Offload        float64           `json:"offload"`
	Ready          float64           `json:"ready"`
	Waste          float64           `json:"waste"`
	DeliveredBytes int64             `json:"delivered_bytes"`
	OriginBytes    int64             `json:"origin_bytes"`
	Model          *predictor.Status `json:"model,omitempty"`
}

// Run simulates on all cores. The results are by size, then by policy, in the plan's order.
func Run(trace *workload.Trace, plan Plan, progress Progress) (*Report, error) {
	report := new(plan.report(trace))
	for _, size := range plan.Sizes {
		for _, policy := range plan.Policies {
			report.Results = append(report.Results, Result{Policy: policy, CacheBytes: size.of(trace)})
		}
	}
	bar := progress.bar("replaying", int64(len(report.Results))*int64(len(trace.Requests)))
	defer bar.end()
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i := range report.Results {
		group.Go(func() error { return report.Results[i].simulate(trace, plan, bar) })
	}
	return report, group.Wait()
}

func (r *Result) simulate(trace *workload.Trace, plan Plan, bar bar) error {
	plan.Policy, plan.Capacity = r.Policy, r.CacheBytes
	node, err := NewNode(trace, trace.Requests, plan.Setup)
	if err != nil {
		return err
	}
	defer node.Close()
	plan.play(trace, bar, node.Robot, func(request workload.Request, scored bool) {
		node.Scoring = scored
		node.Serve(request)
	})
	r.Offload, r.Ready, r.Waste = ratio(node.Delivered-node.Fetched, node.Delivered), ratio(node.Ready, node.Requests), ratio(node.Wasted, node.Fetched)
	r.DeliveredBytes, r.OriginBytes, r.Model = node.Delivered, node.Fetched, node.Status()
	return nil
}

func ratio(part, whole int64) float64 {
	if whole == 0 {
		return 0
	}
	return float64(part) / float64(whole)
}
