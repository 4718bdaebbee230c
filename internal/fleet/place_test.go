package fleet

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
)

// placed solves a problem and checks the result from first principles.
func placed(t testing.TB, p PlacementProblem, options PlaceOptions) Placement {
	t.Helper()
	got, err := Place(t.Context(), p, options)
	if err != nil {
		t.Fatal(err)
	}
	var cost float64
	load := make([]int, len(p.Servers))
	for c, client := range p.Clients {
		for w, title := range client.Wants {
			s := got.Assignment[c][w]
			if !slices.Contains(got.Titles[s], title) {
				t.Fatalf("client %d gets title %d from server %d, which lacks it", c, title, s)
			}
			load[s]++
			cost += client.Cost[s]
		}
	}
	for s, server := range p.Servers {
		if len(got.Titles[s]) > server.Slots || load[s] > server.Streams {
			t.Fatalf("server %d has titles %v and %d streams", s, got.Titles[s], load[s])
		}
		for _, title := range got.Titles[s] {
			cost += server.PushCost[title]
		}
	}
	if math.Abs(cost-got.Cost) > 1e-9*cost {
		t.Fatalf("cost is %g, reported as %g", cost, got.Cost)
	}
	return got
}

// sized makes a problem of servers' {slots, streams} and titles' wants, with random costs.
func sized(r *rand.Rand, servers [][2]int, demands ...int) (p PlacementProblem) {
	costs := func(n int) (list []float64) {
		for range n {
			list = append(list, float64(r.IntN(10)))
		}
		return list
	}
	for _, s := range servers {
		p.Servers = append(p.Servers, PlacementServer{s[0], s[1], costs(len(demands))})
	}
	for title, wants := range demands {
		for range wants {
			p.Clients = append(p.Clients, PlacementClient{[]int{title}, costs(len(servers))})
		}
	}
	return p
}

// exhaustive tries every assignment of clients with one want each.
func exhaustive(p PlacementProblem, c int, served [][]int) float64 {
	if c == len(p.Clients) {
		return 0
	}
	best, title := math.Inf(1), p.Clients[c].Wants[0]
	for s, server := range p.Servers {
		before, cost := served[s], p.Clients[c].Cost[s]
		if !slices.Contains(before, title) {
			cost += server.PushCost[title]
		}
		served[s] = append(slices.Clone(before), title)
		if len(served[s]) <= server.Streams && len(slices.Compact(slices.Clone(served[s]))) <= server.Slots {
			best = min(best, cost+exhaustive(p, c+1, served))
		}
		served[s] = before
	}
	return best
}

func TestTinyProblemsMatchExhaustiveSearch(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for range 200 {
		server := func() [2]int { return [2]int{r.IntN(4), r.IntN(6)} }
		p := sized(r, [][2]int{server(), server(), server()}, r.IntN(5), r.IntN(3), r.IntN(3), r.IntN(2))
		options := PlaceOptions{Effort: 0.002}
		if want := exhaustive(p, 0, make([][]int, 3)); math.IsInf(want, 1) {
			if _, err := Place(t.Context(), p, options); !errors.As(err, new(*ShortageError)) {
				t.Fatalf("%v: error %v", p, err)
			}
		} else if got := placed(t, p, options); got.Cost != want {
			t.Fatalf("%v: cost %g, want %g", p, got.Cost, want)
		}
	}
}

// The limits are those that a hidden placement uses, so nothing is spare.
func TestProblemsWithNothingSpareAreSolved(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 2))
	for round := range 24 {
		servers, demands := make([][2]int, 10), make([]int, 30)
		for i := range 30 + round%4*3 {
			s, wants := r.IntN(10), 1+r.IntN(18)
			servers[s][0]++
			servers[s][1] += wants
			demands[i%30] += wants
		}
		placed(t, sized(r, servers, demands...), PlaceOptions{Effort: 0.05})
	}
}

func TestShortagesAreNamed(t *testing.T) {
	for _, c := range []struct {
		servers [][2]int
		demands []int
		want    string
	}{
		{[][2]int{{1, 9}, {1, 9}}, []int{1, 1, 1}, "infeasible, short of slots: 3 titles"},
		{[][2]int{{0, 9}}, []int{1}, "infeasible, short of slots: "},
		{[][2]int{{3, 2}, {3, 2}}, []int{3, 2}, "infeasible, short of streams: there are 5 wants"},
		{[][2]int{{3, 1}, {3, 1}}, []int{1, 1, 1}, "infeasible, short of streams: "},
		{[][2]int{{1, 1}}, []int{1, 1}, "infeasible, short of slots and streams: 2 wanted"},
		{[][2]int{{1, 3}, {1, 3}}, []int{4, 1}, "need 3 copies"},
		{[][2]int{{1, 9}, {3, 3}}, []int{2, 2, 2}, "at most 5 streams"},
		{[][2]int{{2, 5}, {2, 5}}, []int{3, 3, 3, 1}, "no feasible placement found, short of slots and streams"},
	} {
		_, err := Place(t.Context(), sized(rand.New(rand.NewPCG(1, 1)), c.servers, c.demands...), PlaceOptions{Effort: 0.002})
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%v %v: got %v, want %q", c.servers, c.demands, err, c.want)
		}
	}
}

func TestASeedGivesOneResult(t *testing.T) {
	p, options := problemKinds[4].generate(1, 20, 60, 200, 3), PlaceOptions{Seed: 7, Effort: 0.03}
	if a, b := placed(t, p, options), placed(t, p, options); !reflect.DeepEqual(a, b) {
		t.Errorf("costs %g and %g", a.Cost, b.Cost)
	}
}

func TestCancellingEndsTheSearch(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	go cancel()
	if _, err := Place(ctx, problemKinds[4].generate(1, 50, 150, 1000, 3), PlaceOptions{Effort: MaxEffort}); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
