package fleet

import "math"

// member is a group as the searches see it. Bandwidths are whole numbers, so
// that adding and removing groups leaves no rounding behind.
type member struct {
	routes          []route
	area            string
	content         int
	live            bool
	bandwidth, feed int64
	// home is the index of the route that it had before the search, or none.
	home int
}

// pool is capacity that is bought in units: a site's servers or a link's connections.
type pool struct {
	load                 int64
	perBit               float64 // units that one bit/s takes
	price, least, utmost float64
}

// roundUp ignores an excess that is only floating-point error.
func roundUp(units float64) float64 { return math.Ceil(units - 1e-9) }

func (p *pool) units() int { return int(roundUp(float64(p.load) * p.perBit)) }

func (p *pool) overflows() bool { return float64(p.units()) > p.utmost }

// cost is the price of carrying load. With smooth at 1, fractions of a unit can
// be bought, which shows the greedy step the prices that hold in the long run.
// Overflow is fined, not forbidden, so that a fleet that is too small still gets a plan.
func (p *pool) cost(load int64, smooth, fine float64) float64 {
	exact := float64(load) * p.perBit
	whole := roundUp(exact)
	if whole > p.utmost {
		over := exact - p.utmost
		return p.price*p.utmost + fine*(1+over+over*over/(p.utmost+1))
	}
	units := whole + smooth*(exact-whole)
	if units < p.least {
		units = p.least
	}
	return p.price * units
}

// stock is one content at one site.
type stock struct {
	groups int32
	link   int32 // that feeds it
}

// allocation assigns members to routes and keeps the cost of doing so: the
// objective of Ruiz et al. (2016), equation 1, plus a charge for each move.
type allocation struct {
	*graph
	members  []member
	contents []string
	chosen   []int // by member: the index of its route, or none

	servers, lines []pool
	guests         []int32   // by site: how many members it has
	stocks         [][]stock // by content and site
	fine           float64
	total          float64 // up to a constant
	work           int
}

// moveCharge is the cost of moving a group, as a share of what its servers cost.
const moveCharge = 0.1

func newAllocation(g *graph, members []member, contents []string, target float64) *allocation {
	a := &allocation{
		graph: g, members: members, contents: contents, chosen: make([]int, len(members)),
		servers: make([]pool, len(g.sites)), lines: make([]pool, len(g.links)),
		guests: make([]int32, len(g.sites)), stocks: make([][]stock, len(contents)),
	}
	for s := range g.sites {
		site := &g.sites[s]
		a.servers[s] = pool{perBit: 1 / (site.ServerCapacity * target), price: site.ServerCost, least: float64(site.MinServers), utmost: float64(site.MaxServers)}
		a.fine = max(a.fine, 100*(site.ServerCost*float64(site.MinServers)+site.PackagerCost+site.OpenCost))
	}
	for l := range g.links {
		link := &g.links[l]
		a.lines[l] = pool{perBit: 1 / (link.Connection * target), price: link.Cost, utmost: math.Floor(link.Capacity/link.Connection + 1e-9)}
		a.fine = max(a.fine, 100*link.Cost)
	}
	for c := range a.stocks {
		a.stocks[c] = make([]stock, len(g.sites))
	}
	for u := range a.chosen {
		a.chosen[u] = none
	}
	return a
}

func (a *allocation) siteOf(u int) int32 { return a.members[u].routes[a.chosen[u]].site }

func (a *allocation) rise(p *pool, by int64, smooth float64) float64 {
	return p.cost(p.load+by, smooth, a.fine) - p.cost(p.load, smooth, a.fine)
}

// upstream is what m adds to the link that feeds its content to a site.
func (a *allocation) upstream(m *member, site int32, st *stock) int64 {
	switch {
	case !m.live:
		return int64(float64(m.bandwidth) * (1 - a.sites[site].HitRatio))
	case st.groups == 0:
		return m.feed
	}
	return 0
}

// quote is what it would cost to put m on its route r, and the link that would
// feed it. That is via, if the content is new to the site and via is not none.
func (a *allocation) quote(m *member, r int, via int32, smooth float64) (cost float64, feed int32) {
	a.work++
	way := m.routes[r]
	site, servers, st := &a.sites[way.site], &a.servers[way.site], &a.stocks[m.content][way.site]
	cost = a.rise(servers, m.bandwidth, smooth)
	if site.Temporary && a.guests[way.site] == 0 {
		cost += site.OpenCost + servers.cost(servers.load, smooth, a.fine)
	}
	if way.link != none {
		cost += a.rise(&a.lines[way.link], m.bandwidth, smooth)
	}
	if m.home != none && m.home != r {
		cost += moveCharge * site.ServerCost * float64(m.bandwidth) * servers.perBit
	}
	if st.groups > 0 {
		via = st.link
	} else if m.live {
		cost += site.PackagerCost
	}
	upstream := a.upstream(m, way.site, st)
	if via == none {
		via = a.cheapestFeed(m, way.site, upstream, smooth)
	}
	if via != none && upstream > 0 {
		cost += a.rise(&a.lines[via], upstream, smooth)
	}
	return cost, via
}

func (a *allocation) cheapestFeed(m *member, site int32, upstream int64, smooth float64) int32 {
	best, least := int32(none), math.Inf(1)
	for _, l := range a.feeds[site] {
		if cost := a.rise(&a.lines[l], upstream, smooth); cost < least && permits(a.offered[l], a.contents[m.content]) {
			best, least = l, cost
		}
	}
	return best
}

// seat says how a member is served, fully enough to serve it so again.
type seat struct {
	member, route int
	feed          int32
}

func (a *allocation) add(s seat) {
	m := &a.members[s.member]
	cost, feed := a.quote(m, s.route, s.feed, 0)
	a.total, a.chosen[s.member] = a.total+cost, s.route
	st := &a.stocks[m.content][m.routes[s.route].site]
	st.link = feed
	a.carry(m, m.routes[s.route], st, 1)
	st.groups++
}

func (a *allocation) remove(u int) seat {
	m, s := &a.members[u], a.seatOf(u)
	st := &a.stocks[m.content][m.routes[s.route].site]
	st.groups--
	a.carry(m, m.routes[s.route], st, -1)
	cost, _ := a.quote(m, s.route, s.feed, 0)
	a.total, a.chosen[u] = a.total-cost, none
	return s
}

func (a *allocation) seatOf(u int) seat {
	return seat{u, a.chosen[u], a.stocks[a.members[u].content][a.siteOf(u)].link}
}

// carry adds or removes m's load. The stock must not count m.
func (a *allocation) carry(m *member, way route, st *stock, sign int64) {
	a.servers[way.site].load += sign * m.bandwidth
	a.guests[way.site] += int32(sign)
	if way.link != none {
		a.lines[way.link].load += sign * m.bandwidth
	}
	if st.link != none {
		a.lines[st.link].load += sign * a.upstream(m, way.site, st)
	}
}

// placeGreedily puts a member where it adds least, and at the site shunned only if it has no other.
func (a *allocation) placeGreedily(u int, shunned int32, smooth float64) {
	m, best, least := &a.members[u], seat{u, 0, none}, math.Inf(1)
	for r, way := range m.routes {
		if way.site == shunned {
			continue
		}
		if cost, feed := a.quote(m, r, none, smooth); cost < least {
			best, least = seat{u, r, feed}, cost
		}
	}
	a.add(best)
}

// need is the number of servers that a site's load calls for, within its limits.
func (a *allocation) need(s int) int {
	site := &a.sites[s]
	if site.Temporary && a.servers[s].load == 0 && a.guests[s] == 0 {
		return 0
	}
	return min(max(a.servers[s].units(), site.MinServers), site.MaxServers)
}

func (a *allocation) connections(l int) int { return min(a.lines[l].units(), int(a.lines[l].utmost)) }

func (a *allocation) fits() bool {
	for _, pools := range [][]pool{a.servers, a.lines} {
		for i := range pools {
			if pools[i].overflows() {
				return false
			}
		}
	}
	return true
}

func (a *allocation) moved() (groups int) {
	for u, m := range a.members {
		if m.home != none && m.home != a.chosen[u] {
			groups++
		}
	}
	return groups
}
