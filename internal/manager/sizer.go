package manager

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap"

	"playahead/internal/bus"
	"playahead/internal/fleet"
	"playahead/internal/token"
)

const (
	fleetBlob = "fleet"
	// The API shows so many of the latest periods and decisions.
	keptPeriods, keptDecisions = 240, 100
)

// FleetConfig tunes steering and the sizing of the fleet. Zero values get defaults, where there is one.
type FleetConfig struct {
	Topology Topology
	Planner  fleet.PlannerOptions // Period defaults to a minute

	// EntryURL is how players reach the entry. Without it nobody is steered.
	EntryURL       string
	SteeringTTL    time.Duration // default 5 seconds
	TrustedProxies []netip.Prefix
	Links          *token.Keys

	Webhook, WebhookToken string
}

// sizer runs the planner on what the leaves report.
type sizer struct {
	cfg    FleetConfig
	bus    *bus.Bus
	log    *zap.Logger
	now    func() time.Time
	leaves *leaves
	guide  atomic.Pointer[guide]

	admissions, steered, deliveries *prometheus.CounterVec

	// These belong to the loop of run. learnt is the planner's exported state.
	planner *fleet.Planner
	sites   []string
	period  map[string]fleet.SiteLoad
	learnt  json.RawMessage
	resumed bool

	mu     sync.Mutex
	latest outlook
	saving sync.Mutex
}

// outlook is what the planner last saw and said. Its parts are replaced, never changed.
type outlook struct {
	Plan      fleet.Plan `json:"plan"`
	History   []moment   `json:"history"`
	Decisions []decision `json:"decisions"` // the latest first
	loads     map[string]fleet.SiteLoad
}

type moment struct {
	Time     time.Time `json:"time"`
	Load     float64   `json:"load_bps"`
	Capacity float64   `json:"capacity_bps"`
}

type decision struct {
	Time time.Time `json:"time"`
	fleet.Decision
}

type storedFleet struct {
	outlook
	Planner json.RawMessage        `json:"planner,omitempty"`
	Drains  map[string]storedDrain `json:"drains"` // by pathway
}

// storedDrain holds for one run of a node.
type storedDrain struct {
	By      string    `json:"by"`
	Started time.Time `json:"started"`
}

func openSizer(ctx context.Context, m *Manager) (*sizer, error) {
	cfg := m.cfg.Fleet
	cfg.Planner.Period, cfg.SteeringTTL = cmp.Or(cfg.Planner.Period, time.Minute), cmp.Or(cfg.SteeringTTL, 5*time.Second)
	var stored storedFleet
	if _, err := load(ctx, m.bus, fleetBlob, &stored); err != nil {
		return nil, err
	}
	s := &sizer{
		cfg: cfg, bus: m.bus, log: m.cfg.Log, now: m.cfg.Now, period: map[string]fleet.SiteLoad{},
		latest: stored.outlook, learnt: stored.Planner, resumed: stored.Planner != nil,
		leaves: &leaves{
			cfg: cfg, atlas: newAtlas(cfg.Topology), every: min(m.checkInEvery(), cfg.Planner.Period, cfg.SteeringTTL), opened: m.cfg.Now(),
			byPathway: map[string]*leaf{}, assigned: map[group]string{}, restored: stored.Drains,
		},
	}
	var g guide
	if _, err := load(ctx, m.bus, guideBlob, &g); err != nil {
		return nil, err
	}
	s.guide.Store(&g)
	s.leaves.follow(stored.Plan, s.now())
	s.register(m.metrics.registry)
	if len(cfg.Topology.Sites) == 0 {
		return s, nil
	}
	return s, s.replan(cfg.Topology.Topology)
}

func (s *sizer) replan(topology fleet.Topology) error {
	planner, err := fleet.NewPlanner(topology, s.cfg.Planner)
	if err == nil && s.learnt != nil {
		err = planner.Restore(s.learnt)
	}
	if err == nil {
		s.planner = planner
	}
	return err
}

func (s *sizer) run(ctx context.Context) {
	readings, periods := time.NewTicker(s.leaves.every), time.NewTicker(s.cfg.Planner.Period)
	defer readings.Stop()
	defer periods.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-readings.C:
			s.sample()
		case <-periods.C:
			if err := s.step(ctx); err != nil && ctx.Err() == nil {
				s.log.Warn("cannot plan the fleet; trying again next period", zap.Error(err))
			}
		}
	}
}

// sample adds the present to each site's summaries.
func (s *sizer) sample() {
	readings := s.leaves.readings(s.now())
	maps.DeleteFunc(s.period, func(site string, _ fleet.SiteLoad) bool { _, up := readings[site]; return !up })
	for site, r := range readings {
		sum, begun := s.period[site]
		sum.Servers, sum.ServerCapacity = r.servers, r.capacity/float64(max(r.servers, 1))
		sum.Bandwidth = summarise(sum.Bandwidth, r.bandwidth, begun)
		sum.Quality = summarise(sum.Quality, 1-r.poor/max(r.responses, 1), begun)
		s.period[site] = sum
	}
}

func summarise(s fleet.Summary, v float64, begun bool) fleet.Summary {
	if !begun {
		return fleet.Summary{Current: v, Min: v, Max: v}
	}
	return fleet.Summary{Current: v, Min: min(s.Min, v), Max: max(s.Max, v)}
}

// step ends a period.
func (s *sizer) step(ctx context.Context) error {
	s.sample()
	now, loads := s.now(), s.period
	s.period = map[string]fleet.SiteLoad{}
	if s.resumed && now.Sub(s.leaves.opened) < returnTime {
		return nil // nodes that have not found the manager yet would look dead
	}
	if err := s.discover(loads); err != nil || s.planner == nil {
		return err
	}
	plan, err := s.planner.Step(now, fleet.Measurements{Sites: loads, Demand: s.leaves.demand(now), Guide: s.programmes()})
	if err != nil {
		return err
	}
	s.leaves.follow(plan, now)
	learnt, err := s.planner.Export()
	if err != nil {
		return err
	}
	s.publish(plan, loads, learnt)
	return s.save(ctx)
}

// discover keeps the default topology at the sites that nodes name.
func (s *sizer) discover(loads map[string]fleet.SiteLoad) error {
	names := slices.Sorted(maps.Keys(loads))
	if len(s.cfg.Topology.Sites) > 0 || len(names) == 0 || slices.Equal(names, s.sites) {
		return nil
	}
	topology := s.cfg.Topology.Topology
	for _, name := range names {
		topology.Sites = append(topology.Sites, fleet.Site{Name: name})
	}
	if err := s.replan(topology); err != nil {
		return fmt.Errorf("the sites that nodes name: %w", err)
	}
	s.sites = names
	return nil
}

func (s *sizer) publish(plan fleet.Plan, loads map[string]fleet.SiteLoad, learnt []byte) {
	present := moment{Time: plan.Time, Load: plan.Forecast.Current}
	for _, l := range loads {
		present.Capacity += float64(l.Servers) * l.ServerCapacity
	}
	var decisions []decision
	for _, d := range plan.Decisions {
		s.log.Info("fleet plan", zap.String("action", string(d.Action)), zap.String("site", d.Site), zap.String("reason", d.Reason))
		decisions = append(decisions, decision{plan.Time, d})
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	history := slices.Concat(s.latest.History, []moment{present})
	decisions = append(decisions, s.latest.Decisions...)
	s.latest = outlook{plan, history[max(0, len(history)-keptPeriods):], decisions[:min(len(decisions), keptDecisions)], loads}
	s.learnt = learnt
}

func (s *sizer) save(ctx context.Context) error {
	s.saving.Lock()
	defer s.saving.Unlock()
	s.mu.Lock()
	stored := storedFleet{outlook: s.latest, Planner: s.learnt, Drains: map[string]storedDrain{}}
	s.mu.Unlock()
	s.leaves.mu.Lock()
	if s.now().Sub(s.leaves.opened) < forgetLeaf {
		maps.Copy(stored.Drains, s.leaves.restored)
	}
	for pathway, l := range s.leaves.byPathway {
		if l.drainedBy != "" {
			stored.Drains[pathway] = storedDrain{l.drainedBy, l.Started}
		}
	}
	s.leaves.mu.Unlock()
	ctx, cancel := context.WithTimeout(ctx, farewell) // planning goes on without the bus
	defer cancel()
	return save(ctx, s.bus, fleetBlob, stored)
}
