package fleet

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
)

func newTestPlanner(t testing.TB, topology Topology, o PlannerOptions) *Planner {
	t.Helper()
	p, err := NewPlanner(topology, o)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func stepTime(p *Planner, step int) time.Time {
	return time.Unix(1_800_000_000, 0).UTC().Add(time.Duration(step) * p.options.Period)
}

func mustStep(t testing.TB, p *Planner, step int, m Measurements) Plan {
	t.Helper()
	plan, err := p.Step(stepTime(p, step), m)
	if err != nil {
		t.Fatal(err)
	}
	return plan
}

// rig is a fleet that has the planned servers a period later, except at a dead site.
type rig struct {
	t       *testing.T
	planner *Planner
	plan    Plan
	steps   int
	dead    string
	guide   []Programme
	actions []Action
}

func newRig(t *testing.T, topology Topology, o PlannerOptions) *rig {
	return &rig{t: t, planner: newTestPlanner(t, topology, o)}
}

func (r *rig) run(periods int, demand ...Group) {
	for range periods {
		m := Measurements{Sites: map[string]SiteLoad{}, Demand: demand, Guide: r.guide}
		for _, s := range r.plan.Sites {
			if s.Site != r.dead {
				m.Sites[s.Site] = SiteLoad{Servers: s.Servers}
			}
		}
		r.plan = mustStep(r.t, r.planner, r.steps, m)
		r.steps++
		for _, d := range r.plan.Decisions {
			r.actions = append(r.actions, d.Action)
		}
	}
}

// expect compares the servers of each site and the site of each group.
func (r *rig) expect(want string) {
	r.t.Helper()
	var got []string
	for _, s := range r.plan.Sites {
		got = append(got, fmt.Sprint(s.Servers))
	}
	for _, a := range r.plan.Assignments {
		got = append(got, a.Site)
	}
	if strings.Join(got, " ") != want {
		r.t.Fatalf("step %d: %v, want %s; decisions: %v", r.steps, got, want, r.plan.Decisions)
	}
}

func oneSite() Topology { return Topology{Sites: []Site{{Name: "a", MaxServers: 20}}} }

// twoSites has an area near each site.
func twoSites() Topology {
	return Topology{Areas: []string{"x", "y"}, Sites: []Site{{Name: "a"}, {Name: "b"}}, Links: []Link{
		{From: "a", To: "x", Cost: 1}, {From: "a", To: "y", Cost: 3}, {From: "b", To: "x", Cost: 3}, {From: "b", To: "y", Cost: 1},
	}}
}

func TestATinyFleetFollowsItsBandwidthAlone(t *testing.T) {
	p, servers, step := newTestPlanner(t, oneSite(), PlannerOptions{Period: time.Second}), 1, 0
	for _, phase := range []struct {
		asked       float64
		least, most int
	}{{0, 1, 1}, {3e9, 4, 6}, {6e9, 8, 12}, {1e9, 2, 2}, {0, 1, 1}} {
		for range 12 {
			sent := min(phase.asked, float64(servers)*1e9)
			plan := mustStep(t, p, step, Measurements{Sites: map[string]SiteLoad{"a": {Servers: servers, Bandwidth: Summary{sent, sent, sent}}}})
			if plan.Sites[0].Servers != servers && len(plan.Decisions) == 0 {
				t.Errorf("step %d changed the site without a reason", step)
			}
			servers, step = plan.Sites[0].Servers, step+1
		}
		if servers < phase.least || servers > phase.most {
			t.Errorf("%g bit/s: %d servers", phase.asked, servers)
		}
	}
}

func TestNoisyLoadDoesNotFlap(t *testing.T) {
	r, random := newRig(t, oneSite(), PlannerOptions{Period: time.Second}), rand.New(rand.NewPCG(1, 1))
	for step := range 300 {
		if r.run(1, Group{Bandwidth: 3e9 * (0.9 + 0.2*random.Float64())}); step == 50 {
			r.actions = nil
		}
	}
	if len(r.actions) > 0 {
		t.Errorf("decisions under steady load: %v", r.actions)
	}
}

func TestSpareServersAreUsedBeforeNewOnes(t *testing.T) {
	r := newRig(t, twoSites(), PlannerOptions{Period: time.Second, Reactive: true})
	r.run(2, Group{Area: "x", Content: "1", Bandwidth: 0.9e9}, Group{Area: "x", Content: "2", Bandwidth: 0.3e9}, Group{Area: "y", Bandwidth: 1.8e9})
	r.expect("2 3 a a b")
	r.actions = nil
	r.run(1, Group{Area: "x", Content: "1", Bandwidth: 1.1e9}, Group{Area: "x", Content: "2", Bandwidth: 0.6e9}, Group{Area: "y", Bandwidth: 0.6e9})
	r.expect("2 3 a b b")
	if !slices.Equal(r.actions, []Action{ActionRebalance}) {
		t.Errorf("actions: %v", r.actions)
	}
}

func TestPoorQualityGrowsOnlyABusySite(t *testing.T) {
	for sent, want := range map[float64]int{0.7e9: 2, 0.3e9: 1} {
		load := SiteLoad{Servers: 1, Bandwidth: Summary{sent, sent, sent}, Quality: Summary{1, 0.9, 1}}
		plan := mustStep(t, newTestPlanner(t, oneSite(), PlannerOptions{Period: time.Second}), 0, Measurements{Sites: map[string]SiteLoad{"a": load}})
		if plan.Sites[0].Servers != want {
			t.Errorf("%g bit/s: %+v", sent, plan)
		}
	}
}

func TestViewersLeaveADeadSite(t *testing.T) {
	r := newRig(t, twoSites(), PlannerOptions{Period: time.Second, Reactive: true})
	demand := []Group{{Area: "x", Bandwidth: 1.2e9}, {Area: "y", Bandwidth: 1.2e9}}
	r.run(3, demand...)
	r.expect("2 2 a b")
	r.dead = "a"
	r.run(1, demand...)
	if r.plan.Assignments[0].Site != "b" {
		t.Errorf("viewers are still sent to %s", r.plan.Assignments[0].Site)
	}
	r.run(1, demand...)
	if r.plan.Sites[1].Servers != 4 {
		t.Errorf("the site that took them has %d servers", r.plan.Sites[1].Servers)
	}
	r.run(15, demand...)
	r.expect("1 4 b b")
	r.dead = ""
	r.run(20, demand...)
	r.expect("2 2 a b")
}

func TestATemporarySiteOpensBeforeAProgrammeAndClosesAfter(t *testing.T) {
	topology := twoSites()
	topology.Sites[1].Temporary, topology.Sites[1].OpenCost = true, 2
	r := newRig(t, topology, PlannerOptions{Period: time.Minute})
	r.guide = []Programme{{Content: "match", Start: stepTime(r.planner, 6), End: stepTime(r.planner, 10), Bandwidth: 6e9}}
	film := Group{Area: "y", Content: "film", Bandwidth: 0.3e9}
	r.run(4, film)
	r.expect("1 0 a")
	r.run(1, film)
	r.expect("1 10 a a")
	r.run(1, film)
	r.expect("1 10 a b")
	r.run(4, film, Group{Area: "y", Content: "match", Live: true, Bandwidth: 6e9})
	r.expect("1 10 a b")
	r.run(4, film)
	r.expect("1 0 a")
}

func TestDemandThatCannotBeMetIsReported(t *testing.T) {
	topology := oneSite()
	topology.Sites[0].Contents = []string{"film"}
	r := newRig(t, topology, PlannerOptions{Period: time.Second})
	r.run(1, Group{Content: "film", Bandwidth: 25e9}, Group{Content: "other", Bandwidth: 1e9})
	r.expect("20 a")
	if r.plan.Shortfall != 6e9 || !slices.Contains(r.actions, ActionLimit) {
		t.Errorf("%+v", r.plan)
	}
}

func dailyDemand(step int) Group {
	return Group{Area: "x", Content: "film", Bandwidth: 1e9 * (3 + 2*math.Sin(3*2*math.Pi*float64(step)/48))}
}

func TestTheForecastLearnsTheDayAndRefitsWhenItChanges(t *testing.T) {
	r := newRig(t, oneSite(), PlannerOptions{Period: 30 * time.Minute, Window: 96})
	for _, shift := range []int{0, 8} {
		fits, worst := r.plan.Forecast.Fits, 0.0
		for range 5 * 48 {
			r.run(1, dailyDemand(r.steps+shift))
			worst = max(worst, r.plan.Forecast.Error)
		}
		if f := r.plan.Forecast; worst < refitError || f.Error > refitError || f.Fits == fits {
			t.Errorf("shift %d: worst error %g, then %+v", shift, worst, f)
		}
	}
}

func TestTheNetworkLearnsWhatTheLineCannot(t *testing.T) {
	var f forecaster
	var forecast Forecast
	o := PlannerOptions{Period: time.Second, Lead: 1, Window: 300}
	for step := range 300 {
		forecast = f.step(o, time.Unix(int64(step), 0), 1e9*float64(1+step%4), 1e10, nil)
	}
	if f.Network == nil || len(f.Network.Weights) != 71 || forecast.Error > 0.02 {
		t.Errorf("a sawtooth is forecast as %+v", forecast)
	}
}

func TestARestoredPlannerCarriesOn(t *testing.T) {
	o := PlannerOptions{Period: 30 * time.Minute}
	r := newRig(t, twoSites(), o)
	for range 131 {
		r.run(1, dailyDemand(r.steps))
	}
	state, err := r.planner.Export()
	other := *r
	other.planner = newTestPlanner(t, twoSites(), o)
	if err != nil || other.planner.Restore(state) != nil {
		t.Fatalf("%v: %.200s", err, state)
	}
	r.run(1, dailyDemand(r.steps))
	if other.run(1, dailyDemand(other.steps)); !reflect.DeepEqual(r.plan.Forecast, other.plan.Forecast) || !reflect.DeepEqual(r.plan.Sites, other.plan.Sites) {
		t.Errorf("%+v\nwant %+v", other.plan, r.plan)
	}
}

func storedState(t testing.TB) string {
	state, err := os.ReadFile("testdata/planner-v1.json")
	if err != nil {
		t.Fatal(err)
	}
	return string(state)
}

func TestStoredStates(t *testing.T) {
	r, state := newRig(t, twoSites(), PlannerOptions{Period: time.Second}), storedState(t)
	for text, want := range map[string]string{
		strings.Replace(state, `"version": 1`, `"version": 2`, 1): "version 2",
		strings.Replace(state, `"inputs": 5`, `"inputs": 6`, 1):   "damaged",
		state[:100]: "damaged",
	} {
		if err := r.planner.Restore([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v, want %q", err, want)
		}
	}
	if err := r.planner.Restore([]byte(state)); err != nil {
		t.Fatal(err)
	}
	r.run(1, Group{Area: "x", Content: "film", Bandwidth: 1e9})
	if r.expect("1 3 b"); r.plan.Forecast.Fits != 2 || r.plan.Forecast.Ahead[0] != 1.1e9 {
		t.Errorf("%+v", r.plan.Forecast)
	}
}

func FuzzRestore(f *testing.F) {
	f.Add(storedState(f))
	f.Fuzz(func(t *testing.T, state string) {
		r := newRig(t, twoSites(), PlannerOptions{Period: time.Second, Effort: 0.01})
		if r.planner.Restore([]byte(state)) == nil {
			if r.run(2, dailyDemand(0)); !validBandwidths(r.plan.Forecast.Ahead...) {
				t.Errorf("%+v", r.plan.Forecast)
			}
		}
	})
}

func TestBadPlannerInputNamesTheCause(t *testing.T) {
	for want, spoil := range map[string]func(*Topology, *PlannerOptions, *Group){
		"not temporary":   func(t *Topology, _ *PlannerOptions, _ *Group) { t.Sites = nil },
		"no other site":   func(t *Topology, _ *PlannerOptions, _ *Group) { t.Sites[1].Name = "a" },
		"5 to 2 servers":  func(t *Topology, _ *PlannerOptions, _ *Group) { t.Sites[0].MinServers, t.Sites[0].MaxServers = 5, 2 },
		"listed area":     func(t *Topology, _ *PlannerOptions, _ *Group) { t.Links[0].To = "z" },
		"listed twice":    func(t *Topology, _ *PlannerOptions, _ *Group) { t.Links[0] = t.Links[1] },
		"planning period": func(_ *Topology, o *PlannerOptions, _ *Group) { o.Period = 0 },
		"utilisation":     func(_ *Topology, o *PlannerOptions, _ *Group) { o.Target = 60 },
		"bandwidths must": func(_ *Topology, _ *PlannerOptions, g *Group) { g.Bandwidth = math.NaN() },
	} {
		topology, o, g := twoSites(), PlannerOptions{Period: time.Second}, Group{}
		spoil(&topology, &o, &g)
		p, err := NewPlanner(topology, o)
		if err == nil {
			_, err = p.Step(time.Time{}, Measurements{Demand: []Group{g}})
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v, want %q", err, want)
		}
	}
}

// A programme may name a content that is otherwise watched on demand.
func TestContentThatIsBothLiveAndOnDemandLoadsItsFeedWithBoth(t *testing.T) {
	topology := oneSite()
	topology.Intermediates = []Intermediate{{Name: "i"}}
	topology.Links = []Link{{From: "i", To: "a", Cost: 1}}
	for _, first := range []bool{false, true} {
		demand := []Group{{Area: "x", Content: "c", Bandwidth: 3e9}, {Area: "y", Content: "c", Live: true, Bandwidth: 1e9, Feed: 1.2e9}}
		if first {
			slices.Reverse(demand)
		}
		r := newRig(t, topology, PlannerOptions{Period: time.Minute, Reactive: true})
		for range 5 {
			// 4.2 Gbit/s at 60% use.
			if r.run(1, demand...); r.plan.Links[0].Connections != 7 {
				t.Fatalf("live first %t, step %d: %d connections, want 7", first, r.steps, r.plan.Links[0].Connections)
			}
		}
	}
}

func TestFullGuideIsSpreadByAreaNotByGroup(t *testing.T) {
	p := newTestPlanner(t, twoSites(), PlannerOptions{Period: time.Minute})
	now := stepTime(p, 0)
	m := Measurements{
		Guide:  slices.Repeat([]Programme{{Content: "final", Start: now, Bandwidth: 1}}, MaxProgrammes),
		Demand: slices.Repeat([]Group{{Area: "x", Bandwidth: 3}, {Area: "y", Bandwidth: 1}}, MaxGroups/2),
	}
	p.observe(m)
	p.expectProgrammes(now, m, 400)
	if o := p.outlook; len(o) != 2 || math.Round(o[0].expected) != 300 || math.Round(o[1].expected) != 100 {
		t.Errorf("outlook %+v, want 300 in x and 100 in y", o)
	}
}
