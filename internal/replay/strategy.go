package replay

import (
	"fmt"
	"math"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sync/errgroup"

	"playahead/gossip"
	"playahead/internal/workload"
)

// MaxNodes bounds DomainPlan.Nodes. Each node has a model of its own.
const MaxNodes = 64

// The strategies say how the nodes of a domain work together.
const (
	single      = "single"
	independent = "independent"
	hashing     = "hashing"
	ranked      = "ranked"
	ideal       = "oracle"
)

// ParseStrategies checks names. Without any, it returns all that have several nodes.
func ParseStrategies(names []string) (strategies []string, err error) {
	known := []string{independent, hashing, ranked, ideal, single}
	for _, name := range names {
		strategy := strings.ToLower(strings.TrimSpace(name))
		if !slices.Contains(known, strategy) {
			return nil, fmt.Errorf("%q is not a strategy: choose from %s", name, strings.Join(known, ", "))
		}
		if !slices.Contains(strategies, strategy) {
			strategies = append(strategies, strategy)
		}
	}
	if len(strategies) == 0 {
		return known[:len(known)-1], nil
	}
	return strategies, nil
}

// Bandwidth is what one node can send: bits a second, or else a multiple of
// its even share of what viewers ask for in the busiest minute. Zero is no limit.
type Bandwidth struct{ Bits, Shares float64 }

var bandwidthForm = regexp.MustCompile(`^(\d{1,15}(?:\.\d{1,9})?)\s*(?:([x×])|([kKmMgGtT]?)(?i:bit/s|bit|bps))$`)

// ParseBandwidths reads bandwidths such as 10Gbit/s and 1.5x. Without any, there is no limit.
func ParseBandwidths(texts []string) (bandwidths []Bandwidth, err error) {
	for _, text := range texts {
		var b Bandwidth
		if m := bandwidthForm.FindStringSubmatch(strings.TrimSpace(text)); m != nil {
			number, _ := strconv.ParseFloat(m[1], 64)
			switch {
			case m[2] != "":
				b.Shares = number
			case m[3] != "":
				b.Bits = number * math.Pow(1000, float64(1+strings.Index("kmgt", strings.ToLower(m[3]))))
			default:
				b.Bits = number
			}
		}
		if !(b.Bits >= 1 && b.Bits <= 1e15 || b.Shares > 0 && b.Shares <= 1000) {
			return nil, fmt.Errorf("%q is not a bandwidth: write bits a second, such as 2.5Gbit/s, or a multiple of a node's share of the peak, such as 1.5x", text)
		}
		bandwidths = append(bandwidths, b)
	}
	if len(bandwidths) == 0 {
		return []Bandwidth{{}}, nil
	}
	return bandwidths, nil
}

// DomainPlan is a set of simulations of a storage domain: each strategy with each policy, bandwidth and total size.
// Without policies, independent caches use LRU and the others the predictor.
type DomainPlan struct {
	Plan
	Nodes       int
	Strategies  []string
	Bandwidths  []Bandwidth
	Replication gossip.Replication
	// PerRequest picks a node for each request, not for each viewer.
	PerRequest bool
}

// DomainReport is what came of a DomainPlan.
type DomainReport struct {
	Report
	Nodes int `json:"nodes"`
	// PeakDemand is what all viewers ask for in the busiest minute. Like other rates, it is in bits a second.
	PeakDemand int64          `json:"peak_demand_bps"`
	Results    []DomainResult `json:"results"`
}

// DomainResult is one strategy's. Bytes are of all nodes together.
type DomainResult struct {
	Strategy       string  `json:"strategy"`
	Policy         string  `json:"policy"`
	CacheBytes     int64   `json:"cache_bytes"`
	NodeBandwidth  int64   `json:"node_bandwidth_bps"`
	Offload        float64 `json:"offload"`
	Ready          float64 `json:"ready"`
	DeliveredBytes int64   `json:"delivered_bytes"`
	OriginBytes    int64   `json:"origin_bytes"`
	PeerBytes      int64   `json:"peer_bytes"`
	// StoredBytes is the most held at once, and ReplicaBytes the most that repeated an object.
	StoredBytes  int64 `json:"stored_bytes"`
	ReplicaBytes int64 `json:"replica_bytes"`
	// BusiestNode is the most that any node was asked to send in a minute.
	BusiestNode int64 `json:"busiest_node_bps"`
	Sessions    int   `json:"sessions"`
	Violations  int   `json:"sla_violations"`
}

// Check refuses the policies that cannot run in a domain.
func (p *DomainPlan) Check() error {
	for _, policy := range p.Policies {
		if policy == "belady" || policy == "tinylfu" {
			return fmt.Errorf("%s runs on one node only: choose others, such as predictive,s3fifo,lru", policy)
		}
	}
	return nil
}

func (p *DomainPlan) policiesOf(strategy string) []string {
	switch {
	case len(p.Policies) > 0:
		return p.Policies
	case strategy == independent:
		return []string{"lru"}
	}
	return []string{"predictive"}
}

// RunDomain simulates a checked plan on all cores. The results are by size, bandwidth, strategy and policy, in the plan's order.
func RunDomain(trace *workload.Trace, plan DomainPlan, progress Progress) (*DomainReport, error) {
	report := &DomainReport{Report: plan.report(trace), Nodes: plan.Nodes, PeakDemand: peakDemand(trace, trace.Requests[plan.unscored(trace):])}
	for _, size := range plan.Sizes {
		for _, b := range plan.Bandwidths {
			bits := int64(min(1e15, math.Ceil(b.Bits+b.Shares*float64(report.PeakDemand)/float64(plan.Nodes))))
			for _, strategy := range plan.Strategies {
				for _, policy := range plan.policiesOf(strategy) {
					report.Results = append(report.Results, DomainResult{Strategy: strategy, Policy: policy, CacheBytes: size.of(trace), NodeBandwidth: bits})
				}
			}
		}
	}
	bar := progress.bar("replaying", int64(len(report.Results))*int64(len(trace.Requests)))
	defer bar.end()
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i := range report.Results {
		group.Go(func() error {
			report.Results[i].simulate(trace, plan, bar)
			return nil
		})
	}
	return report, group.Wait()
}

func (r *DomainResult) simulate(trace *workload.Trace, plan DomainPlan, bar bar) {
	d := newDomain(trace, plan, r)
	plan.play(trace, bar, d.robot, func(request workload.Request, scored bool) {
		d.scoring = scored
		d.serve(request)
	})
	d.storage.note()
	r.Offload, r.Ready = ratio(d.Delivered-d.Fetched, d.Delivered), ratio(d.Ready, d.Requests)
	r.DeliveredBytes, r.OriginBytes, r.PeerBytes = d.Delivered, d.Fetched, d.peerBytes
	r.StoredBytes, r.ReplicaBytes = d.storage.mostBytes, d.storage.mostRepeated
	r.Sessions, r.Violations = len(d.service), d.service.violations()
	for _, n := range d.nodes {
		r.BusiestNode = max(r.BusiestNode, n.asked.peak())
	}
}
