package fleet

import (
	"cmp"
	"math"
	"slices"
)

// allocate puts the outlook's groups where they are bound, and new ones where
// they add least. It drops from the outlook those that no site may serve.
func (p *Planner) allocate(growth float64) (a *allocation, stranded []prospect) {
	members := make([]member, 0, len(p.outlook))
	var contents []string
	var feeds []float64
	// A site stocks a live content as one feed and an on-demand one by the byte, so one name may be two stocks.
	type stocked struct {
		name string
		live bool
	}
	contentAt := map[stocked]int{}
	explained := make([]float64, len(p.sites))
	kept := p.outlook[:0]
	for _, row := range p.outlook {
		if len(row.routes) == 0 {
			stranded = append(stranded, row)
			continue
		}
		key := stocked{row.Content, row.live}
		c, known := contentAt[key]
		if !known {
			c, contentAt[key] = len(contents), len(contents)
			contents, feeds = append(contents, row.Content), append(feeds, 0)
		}
		feeds[c] = max(feeds[c], row.feed)
		m := member{routes: row.routes, area: row.Area, content: c, live: row.live, bandwidth: int64(min(row.expected, maxBandwidth))}
		m.home = m.routeTo(p.siteNamed(row.Bound))
		members, kept = append(members, m), append(kept, row)
	}
	p.outlook = kept
	a = newAllocation(p.graph, members, contents, p.options.Target)
	for s := range p.sites {
		if p.stalled(s) {
			a.servers[s].utmost = float64(p.sites[s].load.Servers)
		}
	}
	for u := range members {
		if members[u].feed = int64(feeds[members[u].content]); members[u].home != none {
			a.add(seat{u, members[u].home, none})
		}
	}
	unplaced := 0.0
	for u, row := range p.outlook {
		if at := p.siteNamed(row.At); at != none {
			explained[at] += row.current
		} else {
			unplaced += row.current
		}
		if a.chosen[u] == none {
			a.placeGreedily(u, none, 0.99)
		}
	}
	p.addStrays(a, explained, unplaced, growth)
	return a, stranded
}

// addStrays loads each site with what it delivers beyond the groups that were
// sent to it. Groups that were sent nowhere yet account for part of that.
func (p *Planner) addStrays(a *allocation, explained []float64, unplaced, growth float64) {
	strays, all := make([]float64, len(p.sites)), 0.0
	for s := range p.sites {
		strays[s] = max(0, p.sites[s].load.Bandwidth.Current-explained[s])
		all += strays[s]
	}
	if all <= unplaced {
		return
	}
	for s, stray := range strays {
		a.servers[s].load += int64(min(stray*(1-unplaced/all)*growth, maxBandwidth))
	}
}

func (p *Planner) siteNamed(name string) int32 {
	if s, ok := p.graph.siteAt[name]; ok {
		return int32(s)
	}
	return none
}

// assign sends each group to the site that it is bound for, once the servers
// that are up there would be no busier than High, or than those that it leaves.
// Until then a group that is new, or whose site is down, goes to the least busy site.
func (p *Planner) assign(a *allocation) []Assignment {
	for s := range p.sites {
		p.sites[s].carried = 0
	}
	at := make([]int32, len(p.outlook))
	for u, row := range p.outlook {
		m := &a.members[u]
		if at[u] = p.siteNamed(row.At); m.routeTo(at[u]) == none || p.sites[at[u]].load.Servers == 0 {
			at[u] = none
		} else {
			p.sites[at[u]].carried += m.bandwidth
		}
	}
	assignments := make([]Assignment, len(p.outlook))
	for u, row := range p.outlook {
		m, bound, to := &a.members[u], a.siteOf(u), at[u]
		if to == none {
			to = slices.MinFunc(m.routes, func(x, y route) int { return cmp.Compare(p.useWith(x.site, m), p.useWith(y.site, m)) }).site
		} else {
			p.sites[to].carried -= m.bandwidth
		}
		if p.useWith(bound, m) <= max(p.options.High, p.useWith(to, m)) {
			to = bound
		}
		p.sites[to].carried += m.bandwidth
		row.Bound, row.At = a.sites[bound].Name, a.sites[to].Name
		assignments[u] = Assignment{row.Area, row.Content, row.At, row.current}
	}
	return assignments
}

// useWith is the utilisation of the servers that are up at a site, if it took m as well.
func (p *Planner) useWith(s int32, m *member) float64 {
	if p.sites[s].load.Servers == 0 {
		return math.Inf(1)
	}
	return float64(p.sites[s].carried+m.bandwidth) / p.capacityUp(int(s))
}
