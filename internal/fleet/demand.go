package fleet

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"
)

// audience is what the planner remembers of a group between steps.
type audience struct {
	Area    string `json:"area"`
	Content string `json:"content"`
	// Bound is the site that the group is meant for, and At the one that serves it meanwhile.
	Bound string `json:"bound"`
	At    string `json:"at"`

	live   bool
	routes []route // nil until they are looked up
	step   int     // the last in which it had demand
	row    int     // in that step's outlook
}

type audienceKey struct{ area, content string }

// prospect is a group with its present and its expected bandwidth.
type prospect struct {
	*audience
	current, expected, feed float64
}

// MaxProgrammes bounds a guide.
const MaxProgrammes = 10_000

func (m Measurements) validate() error {
	if len(m.Demand) > MaxGroups || len(m.Guide) > MaxProgrammes {
		return fmt.Errorf("there are %d viewer groups and %d programmes; the limits are %d and %d", len(m.Demand), len(m.Guide), MaxGroups, MaxProgrammes)
	}
	contents := map[string]bool{}
	for _, g := range m.Demand {
		if !validBandwidths(g.Bandwidth, g.Feed) {
			return fmt.Errorf("viewers of %q in %q: bandwidths must be from 0 to %g bit/s", g.Content, g.Area, maxBandwidth)
		}
		if len(m.Demand) > MaxContents {
			contents[g.Content] = true
		}
	}
	if len(contents) > MaxContents {
		return fmt.Errorf("there are %d contents; the limit is %d: give the least watched ones one name", len(contents), MaxContents)
	}
	for _, p := range m.Guide {
		if !validBandwidths(p.Bandwidth, p.Feed) {
			return fmt.Errorf("programme %q: bandwidths must be from 0 to %g bit/s", p.Content, maxBandwidth)
		}
	}
	for name, s := range m.Sites {
		if s.Servers < 0 || s.Servers > maxSiteServers || !validBandwidths(s.ServerCapacity, s.Bandwidth.Current, s.Bandwidth.Max) {
			return fmt.Errorf("site %q: servers must be from 0 to %d, and bandwidths from 0 to %g bit/s", name, maxSiteServers, maxBandwidth)
		}
	}
	if asked, delivered := m.totals(); !validBandwidths(asked, delivered) {
		return fmt.Errorf("the fleet's bandwidth is above the limit of %g bit/s", maxBandwidth)
	}
	return nil
}

func validBandwidths(values ...float64) bool {
	for _, v := range values {
		if !within(v, 0, maxBandwidth) {
			return false
		}
	}
	return true
}

func (m Measurements) totals() (asked, delivered float64) {
	for _, g := range m.Demand {
		asked += g.Bandwidth
	}
	for _, s := range m.Sites {
		// Whole numbers add up alike in any order of the map.
		delivered += roundUp(s.Bandwidth.Current)
	}
	return asked, delivered
}

// prospectOf finds or adds a group's row in this step's outlook.
func (p *Planner) prospectOf(g Group) *prospect {
	key := audienceKey{g.Area, g.Content}
	who := p.audiences[key]
	if who == nil {
		who = &audience{Area: g.Area, Content: g.Content}
		p.audiences[key] = who
	}
	if who.step != p.steps {
		if who.routes == nil || who.live != g.Live {
			who.live, who.routes = g.Live, p.graph.routesFor(g)
		}
		who.step, who.row = p.steps, len(p.outlook)
		p.outlook = append(p.outlook, prospect{audience: who})
	}
	row := &p.outlook[who.row]
	row.feed = max(row.feed, g.Feed)
	return row
}

// lookAhead fills the outlook, and returns by how much everyday demand is expected to grow.
// Like the paper, it plans for the present or the forecast, whichever is higher.
func (p *Planner) lookAhead(now time.Time, m Measurements, f Forecast) (growth float64) {
	p.outlook = p.outlook[:0]
	for _, g := range m.Demand {
		row := p.prospectOf(g)
		row.current += g.Bandwidth
		row.expected = row.current
	}
	extra := 0.0
	for _, ahead := range f.Ahead {
		extra = max(extra, ahead-f.Current)
	}
	growth = 1
	if extra > 0 && !p.expectProgrammes(now, m, extra) && f.Current > 0 {
		growth += extra / f.Current
		for i := range p.outlook {
			p.outlook[i].expected *= growth
		}
	}
	if len(p.audiences) > len(p.outlook) {
		for key, who := range p.audiences {
			if who.step != p.steps {
				delete(p.audiences, key)
			}
		}
	}
	return growth
}

// expectProgrammes credits extra demand to the programmes that are about to
// start, spread over the areas as demand is now. It reports whether there are any.
func (p *Planner) expectProgrammes(now time.Time, m Measurements, extra float64) bool {
	var starting []Programme
	rated := 0.0
	for _, show := range m.Guide {
		until := show.Start.Sub(now)
		if show.Bandwidth > 0 && until > -p.options.Period && until <= time.Duration(p.options.Lead+1)*p.options.Period {
			starting, rated = append(starting, show), rated+show.Bandwidth
		}
	}
	if len(starting) == 0 {
		return false
	}
	areas := areaShares(m)
	for _, show := range starting {
		for _, g := range areas {
			if len(p.outlook) >= 2*MaxGroups {
				return true
			}
			row := p.prospectOf(Group{Area: g.Area, Content: show.Content, Live: true, Feed: show.Feed})
			row.expected += extra * show.Bandwidth / rated * g.Bandwidth
		}
	}
	return true
}

// areaShares returns a group for each area, with its share of the demand as its bandwidth.
func areaShares(m Measurements) (areas []Group) {
	asked, _ := m.totals()
	if asked == 0 {
		return []Group{{Bandwidth: 1}}
	}
	at := map[string]int{}
	for _, g := range m.Demand {
		i, known := at[g.Area]
		if !known {
			i, at[g.Area] = len(areas), len(areas)
			areas = append(areas, Group{Area: g.Area})
		}
		areas[i].Bandwidth += g.Bandwidth / asked
	}
	return areas
}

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
