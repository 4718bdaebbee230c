package replay

import (
	"slices"
	"time"

	"playahead/internal/gossipcost"
)

// advance runs the models' clocks and their gossip up to now.
func (d *domain) advance(now int64) {
	if d.nodes[0].model != nil {
		if d.cooperates() && d.nextGossip <= now {
			d.gossip(now)
		}
		for ticked := 0; ; ticked++ {
			at, ok := d.ticker.due(now, d.plan.Window, ticked)
			if !ok {
				break
			}
			d.tick(at)
		}
	}
	d.now = now
}

// gossip runs the round that was due. Those after it, up to now, would have no requests to tell of.
func (d *domain) gossip(now int64) {
	const period = int64(time.Second)
	if d.nextGossip == 0 {
		d.nextGossip = now
	}
	at := time.Unix(0, d.nextGossip)
	d.nextGossip += period * (1 + (now-d.nextGossip)/period)
	budget := gossipcost.Audience{Peers: len(d.nodes) - 1}.Largest(gossipcost.Rate)
	for _, from := range d.nodes {
		summary := from.model.Summary(at, budget)
		for _, to := range d.nodes {
			if summary != nil && to != from {
				_ = to.model.Merge(at, summary) // a real node too goes on without a summary that it cannot read
			}
		}
	}
}

func (d *domain) tick(at int64) {
	d.now = max(d.now, at)
	for _, n := range d.nodes {
		refit := n.model.Advance(time.Unix(0, at))
		if refit == nil {
			continue
		}
		refit()
		if d.review(n); d.plan.Prefetch == 0 || n.cache == nil {
			continue
		}
		for object := range d.openings(n.model) {
			if !d.prefetch(n, object, 1) {
				break
			}
		}
	}
}

// review gives up the copies of titles that have cooled.
func (d *domain) review(n *member) {
	for object, h := range n.held {
		if !h.forRank || h.unused {
			continue
		}
		s := d.trace.Segment(d.object(object).Place, d.now)
		if !slices.ContainsFunc(d.ownersOf(n, errand{object: object, segment: &s}), func(i int) bool { return d.nodes[i] == n }) {
			d.drop(n, object)
		}
	}
}
