package fleet

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"playahead/internal/testkit"
)

// problemKind describes random problems. Slots are a multiple of the titles,
// streams of the wants.
type problemKind struct {
	name           string
	slots, streams float64
	push           float64
	whole, plane   bool
}

var problemKinds = []problemKind{
	{"loose", 2, 1.2, 30, true, true},
	{"loose-uniform", 3, 2, 100, false, false},
	{"few-slots", 1.34, 1.5, 30, false, true},
	{"few-streams", 2, 1, 30, true, false},
	{"tight", 1.34, 1.04, 100, false, true},
	{"one-copy", 1, 2.5, 30, true, false},
}

// generate draws Zipf wants, and costs that are distances on a plane or uniform.
func (k problemKind) generate(seed uint64, servers, titles, clients, wants int) (p PlacementProblem) {
	r := rand.New(rand.NewPCG(seed, 1))
	round := func(v float64) float64 {
		if k.whole {
			return math.Ceil(v)
		}
		return v
	}
	var x, y []float64
	for range servers {
		s := PlacementServer{Slots: int(k.slots * float64(titles) / float64(servers)), Streams: int(k.streams * float64(clients*wants) / float64(servers))}
		for range titles {
			s.PushCost = append(s.PushCost, round(k.push*(0.2+0.8*r.Float64())))
		}
		p.Servers, x, y = append(p.Servers, s), append(x, r.Float64()), append(y, r.Float64())
	}
	zipf := rand.NewZipf(r, 1.01, 3, uint64(titles-1))
	for range clients {
		var c PlacementClient
		for len(c.Wants) < wants {
			if t := int(zipf.Uint64()); !slices.Contains(c.Wants, t) {
				c.Wants = append(c.Wants, t)
			}
		}
		cx, cy := r.Float64(), r.Float64()
		for s := range servers {
			distance := r.Float64()
			if k.plane {
				distance = math.Hypot(cx-x[s], cy-y[s])
			}
			c.Cost = append(c.Cost, round(20*distance))
		}
		p.Clients = append(p.Clients, c)
	}
	return p
}

// integerProgram writes a problem in the LP file format.
func integerProgram(p PlacementProblem) string {
	var goal, rules, binary strings.Builder
	streams := make([]string, len(p.Servers))
	for c, client := range p.Clients {
		for w, t := range client.Wants {
			once := ""
			for s, cost := range client.Cost {
				y := fmt.Sprintf("y%d_%d_%d", c, w, s)
				fmt.Fprintf(&goal, " + %.9f %s\n", cost, y)
				fmt.Fprintf(&rules, " %s - x%d_%d <= 0\n", y, s, t)
				once, streams[s] = once+" + "+y, streams[s]+" + "+y+"\n"
			}
			fmt.Fprintf(&rules, "%s = 1\n", once)
		}
	}
	for s, server := range p.Servers {
		for t, cost := range server.PushCost {
			fmt.Fprintf(&goal, " + %.9f x%d_%d\n", cost, s, t)
			fmt.Fprintf(&rules, " + x%d_%d\n", s, t)
			fmt.Fprintf(&binary, " x%d_%d\n", s, t)
		}
		fmt.Fprintf(&rules, " <= %d\n%s <= %d\n", server.Slots, streams[s], server.Streams)
	}
	return fmt.Sprintf("Minimize\n obj:%sSubject To\n%sBinary\n%sEnd\n", &goal, &rules, &binary)
}

// cbcCost returns the best cost that CBC finds in so many nodes, and whether it is optimal.
func cbcCost(t testing.TB, p PlacementProblem, nodes int) (cost float64, optimal bool) {
	cbc, dir := testkit.Program(t, "cbc"), t.TempDir()
	model, solution := filepath.Join(dir, "p.lp"), filepath.Join(dir, "p.sol")
	if err := os.WriteFile(model, []byte(integerProgram(p)), 0o644); err != nil {
		t.Fatal(err)
	}
	if out, err := exec.Command(cbc, model, "cuts", "off", "heuristics", "off", "preprocess", "off", "maxNodes", fmt.Sprint(nodes), "solve", "solution", solution).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	text, err := os.ReadFile(solution)
	if err != nil {
		t.Fatal(err)
	}
	status, value, _ := strings.Cut(string(text), "objective value")
	if _, err := fmt.Sscan(value, &cost); err != nil {
		t.Fatalf("%v: %.200s", err, text)
	}
	return cost, strings.HasPrefix(status, "Optimal")
}

func TestPlacementIsNearTheOptimumOfCBC(t *testing.T) {
	for _, kind := range problemKinds {
		if kind.name == "few-streams" {
			continue // CBC takes minutes to prove its optimum.
		}
		p := kind.generate(1, 10, 30, 100, 3)
		optimum, optimal := cbcCost(t, p, 200)
		got := placed(t, p, PlaceOptions{Effort: 0.2})
		if !optimal || got.Cost > 1.02*optimum || got.Cost < optimum-1e-3 || got.LowerBound > optimum+1e-3 {
			t.Errorf("%s: cost %g and bound %g; CBC has %g, optimal: %v", kind.name, got.Cost, got.LowerBound, optimum, optimal)
		}
	}
}

// BenchmarkPlaceSmall reports how far costs are above CBC's, also without local search.
func BenchmarkPlaceSmall(b *testing.B) {
	for _, kind := range problemKinds {
		for seed := uint64(2); seed <= 3; seed++ {
			b.Run(fmt.Sprint(kind.name, "/", seed), func(b *testing.B) {
				p := kind.generate(seed, 10, 30, 100, 3)
				var got Placement
				for b.Loop() {
					got = placed(b, p, PlaceOptions{Seed: 1})
				}
				optimum, optimal := cbcCost(b, p, 100)
				if !optimal {
					b.Log("CBC has not proved its cost optimal")
				}
				plain := newPlacer(b.Context(), p, PlaceOptions{Seed: 1})
				plain.descend = false
				plain.relax()
				b.ReportMetric(100*(got.Cost/optimum-1), "%gap")
				b.ReportMetric(100*(plain.evolve().cost/optimum-1), "%gap-genetic-only")
			})
		}
	}
}

func BenchmarkPlaceLarge(b *testing.B) {
	for _, kind := range []problemKind{{"loose", 8, 1.2, 30, true, true}, {"uniform", 8, 1.2, 30, false, false}, {"tight", 2, 1, 100, false, true}} {
		b.Run(kind.name, func(b *testing.B) {
			p := kind.generate(1, 200, 500, 10000, 5)
			for b.Loop() {
				got := placed(b, p, PlaceOptions{Seed: 1})
				b.ReportMetric(100*(got.Cost/got.LowerBound-1), "%above-bound")
				b.ReportMetric(got.Cost, "cost")
			}
		})
	}
}
