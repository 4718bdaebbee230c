//go:build unix

package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"playahead/gossip"
	"playahead/internal/testkit"
	"playahead/internal/uplink"
)

func TestManagerPlacesATitleWhereItIsThenFound(t *testing.T) {
	t.Parallel()
	var c catalogue
	m := &managedNode{T: t, managerDir: t.TempDir(), managerFlags: []string{"--bus=127.0.0.1:0"}}
	m.startManager()
	api, origin := m.address.Load().String(), startOrigin(t, &c).URL
	nodes, join := map[string]*managedNode{}, ""
	for range 2 {
		cmd := playahead.ServeCommand(t, "--origin", origin, "--manager", api, "--window=1s", "--prefetch=0", "--data-dir", t.TempDir(),
			domainCacheSize, "--domain=test", "--gossip=127.0.0.1:0", "--join="+join)
		cmd.Env = append(cmd.Env, domainKey, "PLAYAHEAD_ADMIN_TOKEN="+adminSecret)
		n := &managedNode{T: t, node: testkit.StartNode(t, cmd)}
		var list struct{ Members []gossip.Member }
		n.ask(http.MethodGet, n.node.Admin+"/api/v1/members", "", &list)
		self := list.Members[slices.IndexFunc(list.Members, func(m gossip.Member) bool { return m.Self })]
		nodes[self.ID], join = n, self.Address
	}
	// One viewer without a session id, whom a balancer sends to both nodes.
	for _, n := range nodes {
		testkit.Eventually(t, "the domain", func() bool { return n.stats().Domain.Members == 2 })
		get(t, n.node.URL+managedTitle+"m.mpd")
		testkit.Eventually(t, "the MPD to be indexed", func() bool { return n.stats().Titles == 1 })
		for i := range 3 {
			get(t, fmt.Sprint(n.node.URL, managedTitle, i+1, ".m4s"))
		}
	}

	m.ask(http.MethodPost, api+"/api/v1/applications", `{"kind": "placement", "schedule": "1s"}`, new(any))
	var plan uplink.Plan
	testkit.Eventually(t, "the placement to be carried out", func() bool {
		if !m.ask(http.MethodGet, api+"/api/v1/plan?domain=test", "", &plan) || len(plan.Placements) == 0 {
			return false
		}
		var done int64
		for _, n := range nodes {
			s := n.stats().Manager
			if done += s.Preloads; s.PlacedTitles == 0 {
				return false
			}
		}
		return done > 0
	})
	fetched := c.segmentFetches.Load()
	for _, id := range plan.Placements[managedTitle+"m.mpd"] {
		for i := 3; i < domainSegments; i++ {
			_, header := get(t, fmt.Sprint(nodes[id].node.URL, managedTitle, i+1, ".m4s"))
			if status := header.Get("Cache-Status"); !isHit(status) || strings.Contains(status, "fwd") {
				t.Errorf("segment %d is not at its owner: %s", i+1, status)
			}
		}
	}
	if now := c.segmentFetches.Load(); fetched < domainSegments || now != fetched {
		t.Errorf("%d origin fetches before the viewers and %d after", fetched, now)
	}
	m.proxy = api
	for _, n := range nodes {
		n.node.Stop()
	}
	testkit.Eventually(t, "the whole log to be counted", func() bool {
		var s struct{ Behind int }
		return m.ask(http.MethodGet, api+"/api/v1/stats", "", &s) && s.Behind == 0
	})
	if views := m.counted(); views != 1 {
		t.Errorf("one viewer on two nodes counts as %d views", views)
	}
}
