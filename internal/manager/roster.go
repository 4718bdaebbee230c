package manager

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"playahead/internal/bus"
	"playahead/internal/uplink"
)

const (
	rosterBlob = "nodes"
	maxNodes   = 4096
	// A silent node is offline after the first, and forgotten after the second.
	offlineAfter, forgetAfter = 30 * time.Second, 24 * time.Hour
)

// node is a node's latest check-in.
type node struct {
	uplink.CheckIn
	Seen   time.Time `json:"seen"`
	Online bool      `json:"online"`
}

// roster is the nodes that have checked in. It is stored, so that a restart
// of the manager does not take placed titles from those that are slow to return.
type roster struct {
	bus    *bus.Bus
	opened time.Time

	mu    sync.Mutex
	nodes map[string]node
	// changes counts what bears on placement; swept and saved are its value at those times.
	changes, swept, saved uint64
}

func openRoster(ctx context.Context, b *bus.Bus, now time.Time) (*roster, error) {
	r := &roster{bus: b, opened: now, nodes: map[string]node{}}
	var stored []node
	_, err := load(ctx, b, rosterBlob, &stored)
	for _, n := range stored {
		r.nodes[n.ID] = n
	}
	return r, err
}

func (r *roster) checkIn(c uplink.CheckIn, now time.Time) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	old, known := r.nodes[c.ID]
	if !known && len(r.nodes) >= maxNodes && !r.forgetOne() {
		return fmt.Errorf("%d nodes are online, which is the limit: run a second manager, on a bus of its own", maxNodes)
	}
	if !old.Online || old.Name != c.Name || old.Domain != c.Domain || old.Capacity != c.Capacity {
		r.changes++
	}
	r.nodes[c.ID] = node{CheckIn: c, Seen: now.UTC(), Online: true}
	return nil
}

func (r *roster) forgetOne() bool {
	for id, n := range r.nodes {
		if !n.Online {
			delete(r.nodes, id)
			return true
		}
	}
	return false
}

// sweep notes who has gone, and reports whether the fleet has changed since the last sweep.
func (r *roster) sweep(now time.Time) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	for id, n := range r.nodes {
		switch silence := min(now.Sub(n.Seen), now.Sub(r.opened)); {
		case n.Online && silence > offlineAfter:
			n.Online = false
			r.nodes[id] = n
			r.changes++
		case !n.Online && now.Sub(n.Seen) > forgetAfter:
			delete(r.nodes, id)
			r.changes++
		}
	}
	changed := r.swept != r.changes
	r.swept = r.changes
	return changed
}

func (r *roster) revision() uint64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.changes
}

// list is by domain, then by id.
func (r *roster) list() []node {
	r.mu.Lock()
	defer r.mu.Unlock()
	nodes := make([]node, 0, len(r.nodes))
	for _, n := range r.nodes {
		nodes = append(nodes, n)
	}
	slices.SortFunc(nodes, func(a, b node) int { return cmp.Or(cmp.Compare(a.Domain, b.Domain), cmp.Compare(a.ID, b.ID)) })
	return nodes
}

// domains groups the nodes that are online.
func (r *roster) domains() map[string][]node {
	domains := map[string][]node{}
	for _, n := range r.list() {
		if n.Online {
			domains[n.Domain] = append(domains[n.Domain], n)
		}
	}
	return domains
}

// save has one caller at a time.
func (r *roster) save(ctx context.Context) error {
	revision := r.revision()
	if revision == r.saved {
		return nil
	}
	err := save(ctx, r.bus, rosterBlob, r.list())
	if err == nil {
		r.saved = revision
	}
	return err
}
