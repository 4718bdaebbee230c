package fleet

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/dustin/go-humanize"
)

// Planner sizes a fleet and assigns viewers to it, one period at a time, after
// Ruiz et al. (2016), sections 3 and 4. It is not safe for concurrent use.
type Planner struct {
	options    PlannerOptions
	graph      *graph
	forecaster forecaster
	sites      []siteState
	links      []damper
	audiences  map[audienceKey]*audience
	outlook    []prospect
	steps      int
	// reviewed is the step of the last reconfiguration, and peak the highest demand since.
	reviewed int
	peak     float64
	// recovered names a site that has just stopped being stalled.
	recovered string
	decisions []Decision
}

type siteState struct {
	damper
	load SiteLoad
	// waiting counts the periods for which fewer servers were up than planned.
	waiting int
	// carried is the expected bandwidth of the groups that are sent here.
	carried int64
}

// damper holds a number of servers or connections, and lowers it only after a run of periods that needed fewer.
type damper struct{ size, spare, most int }

func (d *damper) lower(need, calm int) {
	if need >= d.size {
		d.spare, d.most = 0, 0
		return
	}
	if d.spare, d.most = d.spare+1, max(d.most, need); d.spare >= calm {
		*d = damper{size: d.most}
	}
}

// NewPlanner returns a planner without history. To change the topology, make a new one and Restore the old one's state.
func NewPlanner(topology Topology, options PlannerOptions) (*Planner, error) {
	g, err := newGraph(topology)
	if err != nil {
		return nil, err
	}
	if options, err = options.withDefaults(); err != nil {
		return nil, err
	}
	return &Planner{
		options: options, graph: g, audiences: map[audienceKey]*audience{},
		sites: make([]siteState, len(g.sites)), links: make([]damper, len(g.links)),
	}, nil
}

// Step takes the measurements of the period that ends now and returns the plan.
// It fails, and changes nothing, only if they are out of range.
func (p *Planner) Step(now time.Time, m Measurements) (Plan, error) {
	if err := m.validate(); err != nil {
		return Plan{}, err
	}
	capacity := p.observe(m)
	asked, delivered := m.totals()
	forecast := Forecast{Current: max(asked, delivered)}
	if !p.options.Reactive {
		forecast = p.forecaster.step(p.options, now, forecast.Current, capacity, m.Guide)
	}
	a, stranded := p.allocate(p.lookAhead(now, m, forecast))
	p.decide(a, forecast.Current)
	plan := Plan{Time: now, Forecast: forecast, Assignments: p.assign(a)}
	plan.Sites, plan.Links = p.sizeSites(a), p.sizeLinks(a)
	plan.Shortfall = p.shortfall(a, stranded)
	plan.Decisions = p.decisions
	return plan, nil
}

// observe notes each site's load and returns the capacity that is up.
func (p *Planner) observe(m Measurements) (capacity float64) {
	p.steps, p.decisions, p.recovered = p.steps+1, []Decision{}, ""
	for s := range p.sites {
		state, site := &p.sites[s], &p.graph.sites[s]
		wasUp, wasStalled := state.load.Servers > 0, p.stalled(s)
		state.load = m.Sites[site.Name]
		if state.load.ServerCapacity >= 1 {
			site.ServerCapacity = state.load.ServerCapacity
		}
		// A planner that has just started takes the fleet as it finds it.
		if p.steps == 1 && state.size == 0 {
			state.size = min(state.load.Servers, site.MaxServers)
		}
		if state.waiting++; state.load.Servers >= state.size {
			state.waiting = 0
		} else if wasUp && state.load.Servers == 0 {
			state.waiting += p.patience()
		}
		if wasStalled && !p.stalled(s) && state.load.Servers > 0 {
			p.recovered = site.Name
		}
		capacity += p.capacityUp(s)
	}
	return capacity
}

func (p *Planner) capacityUp(s int) float64 {
	return float64(p.sites[s].load.Servers) * p.graph.sites[s].ServerCapacity
}

// stalled reports that a site has lost all its servers, or has long lacked some
// that it was told to start, so that only those that are up can be counted on.
func (p *Planner) stalled(s int) bool { return p.sites[s].waiting > p.patience() }

func (p *Planner) patience() int { return 2*p.options.Lead + p.options.Calm }

func (p *Planner) note(action Action, site, format string, args ...any) {
	p.decisions = append(p.decisions, Decision{action, site, fmt.Sprintf(format, args...)})
}

// decide is the threshold rule of the paper's table 2: under strain, move groups
// if the present servers suffice, and otherwise reconfigure the whole fleet.
func (p *Planner) decide(a *allocation, demand float64) {
	p.peak = max(p.peak, demand)
	cause := p.strain(a)
	if cause != "" && p.rebalance(a) {
		p.note(ActionRebalance, "", "%s; moving %d of %d viewer groups relieves it without new servers", cause, a.moved(), len(a.members))
		return
	}
	strained := cause != ""
	switch {
	case strained:
	case p.recovered != "":
		cause = p.recovered + " has its planned servers again"
	// Shrinking alone would never close a temporary site, nor gather what is left.
	case demand < p.peak/2 && p.steps-p.reviewed >= p.options.Calm:
		cause = fmt.Sprintf("demand fell from %s to %s", bitrate(p.peak), bitrate(demand))
	default:
		return
	}
	a.optimise(p.random(), p.options.Effort)
	p.reviewed, p.peak = p.steps, demand
	grows := false
	for s := range p.sites {
		grows = grows || a.need(s) > p.sites[s].size
	}
	if moved := a.moved(); moved > 0 || grows && strained {
		p.note(ActionReconfigure, "", "%s; the cheapest fleet found moves %d of %d viewer groups", cause, moved, len(a.members))
		for s := range p.sites {
			p.grow(a, s)
		}
	}
}

func (p *Planner) random() *rand.Rand { return rand.New(rand.NewPCG(p.options.Seed, uint64(p.steps))) }

// strain describes the first site or link that needs relief, or is empty.
func (p *Planner) strain(a *allocation) string {
	for s := range p.sites {
		state, site := &p.sites[s], &a.sites[s]
		servers := min(float64(state.size), a.servers[s].utmost)
		expected, quality := float64(a.servers[s].load), state.load.Quality
		switch {
		case expected > p.options.High*servers*site.ServerCapacity:
			return fmt.Sprintf("%s expects %s, over %.0f%% of its %s", site.Name, bitrate(expected), 100*p.options.High, bitrate(servers*site.ServerCapacity))
		// Poor quality at an idle site has a cause that servers do not cure.
		case quality != Summary{} && quality.Min < p.options.MinQuality && state.waiting == 0 && state.load.Bandwidth.Max > p.options.Target*p.capacityUp(s):
			return fmt.Sprintf("quality at %s fell to %.1f%%, below %.1f%%", site.Name, 100*quality.Min, 100*p.options.MinQuality)
		}
	}
	for l := range a.lines {
		if link := &a.links[l]; float64(a.lines[l].load) > p.options.High*link.Capacity {
			return fmt.Sprintf("the link from %s to %s expects %s, over %.0f%% of its limit", link.From, link.To, bitrate(float64(a.lines[l].load)), 100*p.options.High)
		}
	}
	return ""
}

// rebalance looks for an allocation that fits the servers already planned, which cost nothing more.
// If it finds none, it leaves a as it was.
func (p *Planner) rebalance(a *allocation) bool {
	room := 0.0
	for s, servers := range a.servers {
		room += min(float64(p.sites[s].size), servers.utmost)/servers.perBit - float64(servers.load)
	}
	if room < 0 {
		return false
	}
	pools, seats := append([]pool(nil), a.servers...), make([]seat, len(a.members))
	for u := range seats {
		seats[u] = a.seatOf(u)
	}
	for s := range a.servers {
		a.servers[s].price, a.servers[s].utmost = 0, min(float64(p.sites[s].size), pools[s].utmost)
	}
	a.optimise(p.random(), p.options.Effort/2)
	ok := a.fits() && a.moved() > 0
	for s := range a.servers {
		a.servers[s].price, a.servers[s].utmost = pools[s].price, pools[s].utmost
	}
	if !ok {
		for u := range seats {
			a.remove(u)
		}
		for _, seat := range seats {
			a.add(seat)
		}
	}
	return ok
}

func (p *Planner) grow(a *allocation, s int) {
	if state, need := &p.sites[s], a.need(s); need > state.size {
		p.note(ActionGrow, a.sites[s].Name, "from %d to %d servers, to carry %s at %.0f%% use", state.size, need, bitrate(float64(a.servers[s].load)), 100*p.options.Target)
		state.damper = damper{size: need}
	}
}

// sizeSites shrinks each site towards the target utilisation: the paper's equation 20.
// A site keeps the servers for groups that are still waiting to leave it.
func (p *Planner) sizeSites(a *allocation) []SitePlan {
	plans := make([]SitePlan, len(p.sites))
	for s := range p.sites {
		state, site := &p.sites[s], &a.sites[s]
		if state.size < site.MinServers {
			p.grow(a, s)
		}
		busiest := max(float64(state.carried), state.load.Bandwidth.Current, state.load.Bandwidth.Max*p.options.Target/p.options.High)
		before := state.size
		state.lower(max(a.need(s), int(roundUp(busiest*a.servers[s].perBit))), p.options.Calm)
		if state.size > 0 {
			state.size = max(state.size, site.MinServers)
		}
		if state.size < before {
			p.note(ActionShrink, site.Name, "from %d to %d servers, which were enough for the last %d periods; it delivers %s", before, state.size, p.options.Calm, bitrate(state.load.Bandwidth.Current))
		}
		plans[s] = SitePlan{site.Name, state.size, float64(a.servers[s].load)}
	}
	return plans
}

func (p *Planner) sizeLinks(a *allocation) []LinkPlan {
	// A group that waits for its new site still needs the link from its old one.
	for u, row := range p.outlook {
		if m := &a.members[u]; row.At != row.Bound {
			if l := m.routes[m.routeTo(p.siteNamed(row.At))].link; l != none {
				a.lines[l].load += m.bandwidth
			}
		}
	}
	plans := make([]LinkPlan, len(p.links))
	for l := range p.links {
		state, link, need := &p.links[l], &a.links[l], a.connections(l)
		state.size = max(state.size, need)
		state.lower(need, p.options.Calm)
		plans[l] = LinkPlan{link.From, link.To, state.size, float64(state.size) * link.Connection}
	}
	return plans
}

func (p *Planner) shortfall(a *allocation, stranded []prospect) (total float64) {
	for _, row := range stranded {
		total += row.expected
	}
	if len(stranded) > 0 {
		p.note(ActionLimit, "", "no site may serve %d viewer groups, such as %q in %q: add a link, or allow the content", len(stranded), stranded[0].Content, stranded[0].Area)
	}
	for s := range a.sites {
		site := &a.sites[s]
		if over := float64(a.servers[s].load) - float64(site.MaxServers)*site.ServerCapacity; over > 0 {
			total += over
			p.note(ActionLimit, site.Name, "short of %s at its limit of %d servers: raise the limit or add a site", bitrate(over), site.MaxServers)
		}
	}
	return total
}

func bitrate(v float64) string { return humanize.SIWithDigits(v, 1, "bit/s") }
