package fleet

import (
	"fmt"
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
		if len(m.Demand) > maxContents {
			contents[g.Content] = true
		}
	}
	if len(contents) > maxContents {
		return fmt.Errorf("there are %d contents; the limit is %d: give the least watched ones one name", len(contents), maxContents)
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
