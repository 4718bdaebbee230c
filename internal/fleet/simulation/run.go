package simulation

import (
	"math"
	"time"

	"playahead/internal/fleet"
)

// searchEffort is low because a run makes hundreds of searches.
const searchEffort = 0.004

// Result is what one strategy used and delivered over the scored days.
type Result struct {
	Strategy string `json:"strategy"`
	// ServerHours counts servers from when they are ordered.
	ServerHours float64 `json:"server_hours"`
	// DegradedShare is the share of viewing time served below the quality asked for.
	DegradedShare float64 `json:"degraded_share"`
	PeakServers   int     `json:"peak_servers"`
	// NetworkCost is link capacity held, in Gbit/s × km × hours. EventNetworkCost is the part during hot events.
	NetworkCost      float64 `json:"network_cost"`
	EventNetworkCost float64 `json:"event_network_cost"`
	// ForecastError is the absolute error one period ahead, as a share of demand.
	ForecastError      float64 `json:"forecast_error,omitempty"`
	PeakTemporarySites int     `json:"peak_temporary_sites,omitempty"`

	// The curves have a value for each period.
	servers, demand, degraded []float64
}

// site is the simulated state of a fleet.Site.
type site struct {
	up int
	// starting holds, for each server that was ordered, the minute at whose end it is up.
	starting []int
	asked    float64
	load     fleet.SiteLoad
}

func (s *site) resize(servers, ready int) {
	s.up = min(s.up, servers)
	s.starting = s.starting[:min(len(s.starting), servers-s.up)]
	for s.up+len(s.starting) < servers {
		s.starting = append(s.starting, ready)
	}
}

// world is a fleet that serves the scenario's viewers minute by minute.
type world struct {
	*scenario
	fleet.Topology
	sites          []site
	siteAt, areaAt map[string]int
	servedBy       [areas][contents]int
	asked          [areas][contents]float64
	linkKm         float64 // Gbit/s × km held now
	watched, worse float64
	result         Result
}

func newWorld(s *scenario, name string, temporary bool) *world {
	w := &world{scenario: s, Topology: s.topology(temporary), siteAt: map[string]int{}, areaAt: map[string]int{}, result: Result{Strategy: name}}
	w.sites = make([]site, len(w.Sites))
	for i, site := range w.Sites {
		w.siteAt[site.Name] = i
	}
	nearest := make([]float64, areas)
	for i, name := range w.Areas {
		w.areaAt[name], nearest[i] = i, math.Inf(1)
	}
	for _, l := range w.Links {
		if a, ok := w.areaAt[l.To]; ok && l.Cost < nearest[a] && !w.Sites[w.siteAt[l.From]].Temporary {
			at := w.siteAt[l.From]
			nearest[a], w.servedBy[a] = l.Cost, [contents]int{at, at, at}
		}
	}
	return w
}

// spread works out what each site is asked for, and reports whether an event is on.
func (w *world) spread(minute int) bool {
	hot := w.demand(minute, &w.asked)
	for i := range w.sites {
		w.sites[i].asked = 0
	}
	for a := range w.asked {
		for c, asked := range w.asked[a] {
			w.sites[w.servedBy[a][c]].asked += asked
		}
	}
	return hot
}

func (w *world) serve(minute int) {
	hot := w.spread(minute)
	var servers, temporary int
	var watched, worse float64
	for i := range w.sites {
		s := &w.sites[i]
		capacity := float64(s.up) * serverCapacity
		degraded := degradedShare(s.asked, capacity)
		for len(s.starting) > 0 && s.starting[0] <= minute {
			s.up, s.starting = s.up+1, s.starting[1:]
		}
		s.load.Servers = s.up
		summarise(&s.load.Bandwidth, min(s.asked, capacity), minute)
		summarise(&s.load.Quality, 1-degraded, minute)
		servers, watched, worse = servers+s.up+len(s.starting), watched+s.asked, worse+s.asked*degraded
		if w.Sites[i].Temporary && s.up > 0 {
			temporary++
		}
	}
	if minute < w.from {
		return
	}
	r := &w.result
	r.ServerHours, r.NetworkCost = r.ServerHours+float64(servers)/60, r.NetworkCost+w.linkKm/60
	if hot {
		r.EventNetworkCost += w.linkKm / 60
	}
	r.PeakServers, r.PeakTemporarySites = max(r.PeakServers, servers), max(r.PeakTemporarySites, temporary)
	w.watched, w.worse = w.watched+watched, w.worse+worse
	r.DegradedShare = w.worse / w.watched
	if minute%period == 0 {
		r.servers, r.demand, r.degraded = append(r.servers, float64(servers)), append(r.demand, watched/serverCapacity), append(r.degraded, 0)
	}
	r.degraded[len(r.degraded)-1] += 100 * worse / watched / period
}

// summarise adds a reading to a period, which ends on a multiple of its length.
func summarise(s *fleet.Summary, v float64, minute int) {
	if minute%period == 1 {
		s.Min, s.Max = v, v
	}
	*s = fleet.Summary{Current: v, Min: min(s.Min, v), Max: max(s.Max, v)}
}

func (w *world) measure(m *fleet.Measurements) {
	for i, s := range w.sites {
		m.Sites[w.Sites[i].Name] = s.load
	}
	m.Demand = m.Demand[:0]
	for a := range w.asked {
		for c, asked := range w.asked[a] {
			if asked > 0 {
				feed := [contents]float64{regularTV: channels * channelFeed, hotEvent: channelFeed}[c]
				m.Demand = append(m.Demand, fleet.Group{Area: w.Areas[a], Content: contentName(c), Live: c != onDemand, Bandwidth: asked, Feed: feed})
			}
		}
	}
}

// follow carries out a plan. Viewers of an event that it does not mention go where their area's channels are.
func (w *world) follow(plan fleet.Plan, ready int) {
	for i, s := range plan.Sites {
		w.sites[i].resize(s.Servers, ready)
	}
	w.linkKm = 0
	for i, l := range plan.Links {
		w.linkKm += float64(l.Connections) * w.Links[i].Cost / costPerKm
	}
	for _, g := range plan.Assignments {
		// An area's event comes after its channels in the plan, as it did in the demand.
		served, at := &w.servedBy[w.areaAt[g.Area]], w.siteAt[g.Site]
		switch g.Content {
		case contentName(onDemand):
			served[onDemand] = at
		case contentName(regularTV):
			served[regularTV], served[hotEvent] = at, at
		default:
			served[hotEvent] = at
		}
	}
}

// strategy is a way to set up the planner.
type strategy struct {
	name                       string
	reactive, guide, temporary bool
}

func (s *scenario) runPlanned(how strategy, o Options) (Result, error) {
	w, delay := newWorld(s, how.name, how.temporary), int((o.StartDelay+time.Minute-1)/time.Minute)
	planner, err := fleet.NewPlanner(w.Topology, fleet.PlannerOptions{
		Period: period * time.Minute, Reactive: how.reactive, Lead: 1 + (delay+period-1)/period, Effort: searchEffort, Seed: o.Seed,
	})
	if err != nil {
		return Result{}, err
	}
	m := fleet.Measurements{Sites: map[string]fleet.SiteLoad{}}
	if how.guide {
		m.Guide = s.guide()
	}
	var ahead []float64
	var missed, seen float64
	for minute := range s.minutes {
		if w.serve(minute); minute%period != 0 {
			continue
		}
		w.measure(&m)
		plan, err := planner.Step(clock(minute), m)
		if err != nil {
			return Result{}, err
		}
		w.follow(plan, minute+delay)
		if len(ahead) > 0 && minute >= s.from {
			missed, seen = missed+math.Abs(ahead[0]-plan.Forecast.Current), seen+plan.Forecast.Current
			w.result.ForecastError = missed / seen
		}
		ahead = plan.Forecast.Ahead
	}
	return w.result, nil
}

// runStatic sizes, with hindsight and no headroom, each site and link for its
// busiest minute. Areas are served from their nearest site.
func (s *scenario) runStatic() Result {
	w := newWorld(s, "static", false)
	peaks := map[string]float64{} // into each area and each site
	var intoArea [areas]float64
	for minute := s.from; minute < s.minutes; minute++ {
		w.spread(minute)
		var fed [regions * sitesPerRegion]float64
		for a, asked := range w.asked {
			at := w.servedBy[a][onDemand]
			intoArea[a] = max(intoArea[a], asked[onDemand]+asked[regularTV]+asked[hotEvent])
			fed[at] += asked[onDemand] * (1 - w.Sites[at].HitRatio)
		}
		for i, site := range w.Sites {
			w.sites[i].up = max(w.sites[i].up, int(math.Ceil(w.sites[i].asked/serverCapacity)))
			peaks[site.Name] = max(peaks[site.Name], fed[i]+(channels+1)*channelFeed)
		}
	}
	for a, name := range w.Areas {
		peaks[name] = intoArea[a]
	}
	shortest := map[string]float64{}
	for _, l := range w.Links {
		if cost, ok := shortest[l.To]; !ok || l.Cost < cost {
			shortest[l.To] = l.Cost
		}
	}
	for _, l := range w.Links {
		if cost, ok := shortest[l.To]; ok {
			w.linkKm += math.Ceil(peaks[l.To]/connection) * cost / costPerKm
			delete(shortest, l.To)
		}
	}
	for minute := s.from; minute < s.minutes; minute++ {
		w.serve(minute)
	}
	return w.result
}
