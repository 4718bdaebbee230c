package fleet

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"playahead/internal/testkit"
)

// region adds areas, two permanent sites and some temporary ones, all linked at a cost by distance.
func region(r *rand.Rand, t *Topology, name string, areas, sites int) {
	at := make([]complex128, areas)
	for a := range at {
		at[a] = complex(r.Float64(), r.Float64())
		t.Areas = append(t.Areas, fmt.Sprint(name, "a", a))
	}
	for s := range sites {
		site := Site{
			Name: fmt.Sprint(name, "s", s), ServerCapacity: 10e9, MinServers: 1, MaxServers: 1000, HitRatio: 0.7,
			ServerCost: 1 + r.Float64(), PackagerCost: 0.3, Temporary: s >= 2, OpenCost: 1,
		}
		t.Sites = append(t.Sites, site)
		for _, i := range t.Intermediates {
			t.Links = append(t.Links, Link{From: i.Name, To: site.Name, Connection: 1e9, Cost: 0.2 + 0.3*r.Float64(), Capacity: 1e12})
		}
		for a := range at {
			d := at[a] - at[s]
			t.Links = append(t.Links, Link{From: site.Name, To: fmt.Sprint(name, "a", a), Connection: 2e9, Cost: 0.1 + math.Hypot(real(d), imag(d)), Capacity: 1e12})
		}
	}
}

func smallInstance(seed uint64) (t Topology, groups []Group) {
	r := rand.New(rand.NewPCG(seed, 1))
	t.Intermediates = []Intermediate{{Name: "i0"}, {Name: "i1", Contents: []string{"c0", "c2"}}}
	region(r, &t, "", 5, 4)
	// Half of the instances have limits that bind.
	if seed%2 == 0 {
		t.Sites[0].MaxServers = 1
		for l := range t.Links {
			if t.Links[l].Connection == 2e9 {
				t.Links[l].Capacity = 8e9
			}
		}
	}
	for _, area := range t.Areas {
		for c := range 3 {
			groups = append(groups, Group{Area: area, Content: fmt.Sprint("c", c), Live: c > 0, Bandwidth: float64(3+r.IntN(40)) * 1e8, Feed: 1e8})
		}
	}
	return t, groups
}

// reconfigurationProgram states equations 1 to 13 of Ruiz et al. in LP format, in Gbit/s.
// It shares no code with the search. An on-demand content's feed grows with its viewers.
func reconfigurationProgram(t Topology, groups []Group) string {
	var cost, rules, whole, binary strings.Builder
	linkAt := map[[2]string]int{}
	for l, link := range t.Links {
		linkAt[[2]string{link.From, link.To}] = l
		fmt.Fprintf(&cost, " + %g w%d", link.Cost, l)
		fmt.Fprintf(&whole, " w%d", l)
		fmt.Fprintf(&rules, "%g w%d <= %g\n", link.Connection/1e9, l, link.Capacity/1e9)
	}
	onLink, served := make([]string, len(t.Links)), make([]string, len(groups))
	for s, site := range t.Sites {
		fmt.Fprintf(&cost, " + %g n%d", site.ServerCost, s)
		fmt.Fprintf(&whole, " n%d", s)
		fmt.Fprintf(&binary, " z%d", s)
		fmt.Fprintf(&rules, "n%d - %d z%d <= 0\nn%d - %d z%d >= 0\n", s, min(site.MaxServers, 10), s, s, site.MinServers, s)
		if site.Temporary {
			fmt.Fprintf(&cost, " + %g z%d", site.OpenCost, s)
		} else {
			fmt.Fprintf(&rules, "z%d = 1\n", s)
		}
		load, sources := "", map[string]string{}
		for u, g := range groups {
			if site.Temporary && !g.Live {
				continue
			}
			_, known := sources[g.Content]
			least := ""
			for _, i := range t.Intermediates {
				if !permits(i.Contents, g.Content) {
					continue
				}
				x, y := fmt.Sprintf("x%d_%d%s", u, s, i.Name), fmt.Sprintf("y%d%s%s", s, g.Content, i.Name)
				feed := &onLink[linkAt[[2]string{i.Name, site.Name}]]
				if !known {
					sources[g.Content] += " + " + y
					binary.WriteString(" " + y)
				}
				if !g.Live {
					*feed += fmt.Sprintf(" + %g %s", g.Bandwidth/1e9*(1-site.HitRatio), x)
				} else if !known {
					*feed += fmt.Sprintf(" + %g %s", g.Feed/1e9, y)
					fmt.Fprintf(&cost, " + %g %s", site.PackagerCost, y)
				}
				term := fmt.Sprintf(" + %g %s", g.Bandwidth/1e9, x)
				onLink[linkAt[[2]string{site.Name, g.Area}]] += term
				load, served[u] = load+term, served[u]+" + "+x
				least += fmt.Sprintf(" + %g %s", math.Ceil(g.Bandwidth/t.Links[linkAt[[2]string{site.Name, g.Area}]].Connection), x)
				binary.WriteString(" " + x)
				fmt.Fprintf(&rules, "%s - %s <= 0\n", x, y)
			}
			// Implied by the link's own rule, but it shortens the solver's proof.
			l := linkAt[[2]string{site.Name, g.Area}]
			fmt.Fprintf(&rules, "%s - w%d <= 0\n", least, l)
			if !known {
				fmt.Fprintf(&rules, "%s - z%d <= 0\n", sources[g.Content], s)
			}
		}
		fmt.Fprintf(&rules, "%s - %g n%d <= 0\n", load, site.ServerCapacity/1e9, s)
	}
	for l, load := range onLink {
		fmt.Fprintf(&rules, "%s - %g w%d <= 0\n", load, t.Links[l].Connection/1e9, l)
	}
	return fmt.Sprintf("Minimize\ncost: %s\nSubject To\n%s%s = 1\nGeneral\n%s\nBinary\n%s\nEnd\n", &cost, &rules, strings.Join(served, " = 1\n"), &whole, &binary)
}

// planCost prices a plan from its published parts.
func planCost(t Topology, groups []Group, plan Plan) (cost float64) {
	packagers := map[[2]string]bool{}
	for u, g := range groups {
		if g.Live {
			packagers[[2]string{plan.Assignments[u].Site, g.Content}] = true
		}
	}
	for s, site := range t.Sites {
		cost += float64(plan.Sites[s].Servers) * site.ServerCost
		if site.Temporary && plan.Sites[s].Servers > 0 {
			cost += site.OpenCost
		}
	}
	for l, link := range t.Links {
		cost += float64(plan.Links[l].Connections) * link.Cost
	}
	return cost + float64(len(packagers))*t.Sites[0].PackagerCost
}

var cbcInstances = flag.Uint64("instances", 3, "how many reconfigurations to compare with CBC")

func TestReconfigurationIsNearTheOptimumOfCBC(t *testing.T) {
	cbc, dir := testkit.Program(t, "cbc"), t.TempDir()
	model, solution := filepath.Join(dir, "p.lp"), filepath.Join(dir, "p.sol")
	for seed := range *cbcInstances {
		topology, groups := smallInstance(seed)
		if err := os.WriteFile(model, []byte(reconfigurationProgram(topology, groups)), 0o644); err != nil {
			t.Fatal(err)
		}
		out, err := exec.CommandContext(t.Context(), cbc, model, "maxNodes", "3000", "solve", "solution", solution).CombinedOutput()
		text, _ := os.ReadFile(solution)
		var optimum float64
		status, value, _ := strings.Cut(string(text), " - objective value")
		if _, scanErr := fmt.Sscan(value, &optimum); err != nil || scanErr != nil {
			t.Fatalf("seed %d: %v, %v: %s", seed, err, scanErr, out)
		}
		p := newTestPlanner(t, topology, PlannerOptions{Period: time.Minute, Target: 1, Seed: seed})
		cost := planCost(topology, groups, mustStep(t, p, 0, Measurements{Demand: groups}))
		t.Logf("seed %d: %.3f against %.3f, %+.2f%% (%s)", seed, cost, optimum, 100*(cost/optimum-1), status)
		if cost > 1.02*optimum || status == "Optimal" && cost < optimum-1e-6 {
			t.Errorf("seed %d: the plan costs %g and the optimum is %g", seed, cost, optimum)
		}
	}
}

// BenchmarkReconfigure has the paper's size: 150 sites and 48,000 groups, or 7 million pairs of them.
func BenchmarkReconfigure(b *testing.B) {
	r := rand.New(rand.NewPCG(1, 1))
	topology := Topology{Intermediates: []Intermediate{{Name: "i0"}, {Name: "i1"}}}
	for i := range 5 {
		region(r, &topology, fmt.Sprint("r", i), 30, 30)
	}
	var groups []Group
	for _, area := range topology.Areas {
		for c := range 320 {
			groups = append(groups, Group{Area: area, Content: fmt.Sprint("c", c), Live: c < 200, Bandwidth: 4e9 * r.Float64() / float64(c+1), Feed: 25e6})
		}
	}
	for b.Loop() {
		p := newTestPlanner(b, topology, PlannerOptions{Period: time.Minute})
		if plan := mustStep(b, p, 0, Measurements{Demand: groups}); plan.Decisions[0].Action != ActionReconfigure {
			b.Fatal(plan.Decisions[0])
		}
	}
}
