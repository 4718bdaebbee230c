package main

import (
	"fmt"

	"playahead/gossip"
	"playahead/internal/config"
	"playahead/internal/replay"
)

// replayDomain is the flags that make replay simulate several nodes.
type replayDomain struct {
	Nodes         int      `default:"1" help:"Nodes that share --cache-size. Over 1, strategies are compared."`
	Strategy      []string `help:"Strategies to compare. Default: independent,hashing,ranked,oracle. Another: single, one node as large as all."`
	NodeBandwidth []string `placeholder:"RATE" help:"What a node can send to viewers and peers, such as 10Gbit/s, or 1.5x its share of the peak minute. Default: no limit."`
	Replication   string   `default:"linear" help:"How replicas grow with a title's rank: uniform, linear, quadratic or exponential."`
	MinReplicas   int      `default:"1" help:"Nodes that hold any object."`
	Spread        string   `default:"viewer" enum:"viewer,request" help:"What the load balancer sends to a random node: each viewer, or each request."`
}

// plan returns nil for a single node.
func (c *replayDomain) plan(settings *config.Settings, base replay.Plan) (_ *replay.DomainPlan, err error) {
	if c.Nodes == 1 {
		if len(c.Strategy)+len(c.NodeBandwidth) > 0 {
			return nil, fmt.Errorf("%s and %s are about several nodes: add --nodes, such as --nodes 8", settings.Source("strategy"), settings.Source("node-bandwidth"))
		}
		return nil, nil
	}
	plan := &replay.DomainPlan{
		Plan: base, Nodes: c.Nodes, PerRequest: c.Spread == "request",
		Replication: gossip.Replication{Policy: c.Replication, Minimum: c.MinReplicas},
	}
	if err := plan.Check(); err != nil {
		return nil, fmt.Errorf("%s: %w", settings.Source("policy"), err)
	}
	if plan.Strategies, err = replay.ParseStrategies(c.Strategy); err != nil {
		return nil, fmt.Errorf("%s: %w", settings.Source("strategy"), err)
	}
	if plan.Bandwidths, err = replay.ParseBandwidths(c.NodeBandwidth); err != nil {
		return nil, fmt.Errorf("%s: %w", settings.Source("node-bandwidth"), err)
	}
	if err := plan.Replication.Validate(); err != nil {
		return nil, fmt.Errorf("%s: %w", settings.Source("replication"), err)
	}
	return plan, nil
}
