// Package fleet plans for a fleet of servers. It opens no socket or file and
// reads no clock.
package fleet

import (
	"cmp"
	"context"
	"math/rand/v2"
	"slices"
)

// PlacementProblem asks which titles to put on which servers. Titles and
// servers are indexes from 0.
type PlacementProblem struct {
	Servers []PlacementServer `json:"servers"`
	Clients []PlacementClient `json:"clients"`
}

// PlacementServer holds at most Slots titles and serves at most Streams wants.
type PlacementServer struct {
	Slots   int `json:"slots"`
	Streams int `json:"streams"`
	// PushCost is what it costs to put each title here.
	PushCost []float64 `json:"push_cost"`
}

// PlacementClient needs one stream for each entry of Wants.
type PlacementClient struct {
	Wants []int `json:"wants"`
	// Cost is what one stream from each server costs.
	Cost []float64 `json:"cost"`
}

// Placement serves every want within the limits of every server.
type Placement struct {
	Cost float64 `json:"cost"`
	// Titles lists each server's titles in rising order.
	Titles [][]int `json:"placement"`
	// Assignment names the server for each want of each client.
	Assignment [][]int `json:"assignment"`
	// LowerBound is a cost that no placement can beat.
	LowerBound float64 `json:"-"`
}

// PlaceOptions steer the search. The zero value is the default.
type PlaceOptions struct {
	Seed uint64
	// Effort scales the work that the search may do; 0 means 1.
	Effort float64
}

// Place finds a cheap placement, the same one for the same problem and options.
// If it cannot serve every want, the error is a *ShortageError.
//
// The method is that of VIPEER deliverable 4.3, section 4: a genetic algorithm
// over placements, each scored by a min-cost flow. Here a Lagrangian relaxation
// seeds the population and a local search improves each child.
func Place(ctx context.Context, problem PlacementProblem, options PlaceOptions) (Placement, error) {
	if err := problem.Validate(); err != nil {
		return Placement{}, err
	}
	p := newPlacer(ctx, problem, options)
	if err := p.shortage(problem.Servers); err != nil {
		return Placement{}, err
	}
	p.relax()
	best := p.evolve()
	if err := ctx.Err(); err != nil {
		return Placement{}, err
	}
	if best.unserved > 0 {
		return Placement{}, p.notFound(best.unserved)
	}
	return p.result(best, problem), nil
}

// want is one stream to serve, with its client's cost for each server.
type want struct {
	title  int
	client int
	cost   []float64
}

// placer is one search.
type placer struct {
	ctx     context.Context
	rand    *rand.Rand
	servers []PlacementServer
	titles  int
	wants   []want
	wantsOf [][]int // by title
	wanted  []int   // the titles with wants
	// penalty is the cost of leaving a want unserved. It exceeds that of any
	// chain of reassignments, so a flow serves all that it can.
	penalty float64

	// work counts inner-loop steps. It stands in for a clock, which would make
	// the result depend on the machine.
	work, budget int64

	relaxed relaxation
	flow    flow
	scan    moveScan
	// descend turns the local search on. Only measurements turn it off.
	descend bool
}

func newPlacer(ctx context.Context, problem PlacementProblem, options PlaceOptions) *placer {
	p := &placer{ctx: ctx, rand: rand.New(rand.NewPCG(options.Seed, 0)), descend: true}
	p.titles = len(problem.Servers[0].PushCost)
	p.wantsOf = make([][]int, p.titles)
	var dearest float64
	for c, client := range problem.Clients {
		dearest = max(dearest, slices.Max(client.Cost))
		for _, t := range client.Wants {
			p.wantsOf[t] = append(p.wantsOf[t], len(p.wants))
			p.wants = append(p.wants, want{t, c, client.Cost})
		}
	}
	for t, wants := range p.wantsOf {
		if len(wants) > 0 {
			p.wanted = append(p.wanted, t)
		}
	}
	for _, s := range problem.Servers {
		// A slot without a stream is of no use, nor a stream without a slot.
		s.Slots = min(s.Slots, s.Streams, len(p.wanted))
		s.Streams = min(s.Streams, len(p.wants)*min(s.Slots, 1))
		p.servers = append(p.servers, s)
		for _, t := range p.wanted {
			dearest = max(dearest, s.PushCost[t])
		}
	}
	p.penalty = float64(2*len(p.servers)+2) * cmp.Or(dearest, 1)
	size := float64(len(p.wants) * len(p.servers))
	p.budget = int64(min(cmp.Or(options.Effort, 1), MaxEffort) * min(3e8+1e4*size, 3e9))
	p.flow.init(p)
	return p
}

func (p *placer) spent() bool { return p.work >= p.budget || p.ctx.Err() != nil }

func (p *placer) result(l *layout, problem PlacementProblem) Placement {
	out := Placement{Titles: make([][]int, len(p.servers)), Assignment: make([][]int, len(problem.Clients))}
	for s, server := range p.servers {
		out.Titles[s] = append([]int{}, l.titles[s]...)
		slices.Sort(out.Titles[s])
		for _, t := range out.Titles[s] {
			out.Cost += server.PushCost[t]
		}
	}
	w := 0
	for c, client := range problem.Clients {
		out.Assignment[c] = append([]int{}, l.server[w:w+len(client.Wants)]...)
		w += len(client.Wants)
		for _, s := range out.Assignment[c] {
			out.Cost += client.Cost[s]
		}
	}
	out.LowerBound = min(p.relaxed.bound, out.Cost)
	return out
}
