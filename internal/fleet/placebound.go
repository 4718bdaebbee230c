package fleet

import (
	"cmp"
	"math"
	"slices"
)

// relaxation is what the problem looks like once "serve each want once" and
// the stream limits are prices rather than rules. Each server then picks its
// most profitable titles alone, and the total is a lower bound.
type relaxation struct {
	bound float64
	price []float64 // of a stream on each server
	// share is how often each server picked each title, by title and server. It
	// approaches the solution of the linear program.
	share []float64
}

// relaxer evaluates the relaxation. Its vectors hold a number for each want
// (what serving it earns) and then one for each server (the price of a stream).
type relaxer struct {
	*placer
	nearest [][]int32 // each client's servers, cheapest first
	value   []float64 // by title and server
	picked  []bool
	slope   []float64
	choice  []int
}

// relax raises the bound with the volume algorithm of Barahona and Anbil: a
// subgradient method that steps along an average of past slopes.
func (p *placer) relax() {
	r, best := newRelaxer(p)
	n := len(p.wants)
	bound := r.evaluate(best)
	direction, trial := slices.Clone(r.slope), slices.Clone(best)
	share := make([]float64, len(r.picked))
	r.blend(share, direction, 1)
	// A server's slope sums over its wants; unscaled, it would drown theirs.
	damping := 1 / max(1, float64(n)/float64(len(p.servers))/4)
	scale := func(i int) float64 {
		switch {
		case i < n:
			return 1
		case best[i] == 0 && direction[i] < 0:
			return 0
		}
		return damping
	}
	pace, failures := 0.1, 0
	for round := 0; round < 3000 && pace > 1e-5 && p.work < p.budget/3 && !p.spent(); round++ {
		var norm float64
		for i, d := range direction {
			norm += d * d * scale(i)
		}
		if norm < 1e-12 {
			break
		}
		step := pace * cmp.Or(bound, p.penalty/1e3) / norm
		for i, d := range direction {
			trial[i] = min(max(0, best[i]+step*d*scale(i)), p.penalty)
		}
		value := r.evaluate(trial)
		r.blend(share, direction, max(0.02, 1/float64(round/4+5)))
		if value > bound {
			best, trial, bound = trial, best, value
			pace, failures = min(pace*1.1, 1), 0
		} else if failures++; failures%10 == 0 {
			pace *= 0.66
		}
	}
	p.relaxed = relaxation{bound, best[n:], share}
}

// newRelaxer also returns a first vector: each want earns its cheapest service.
func newRelaxer(p *placer) (*relaxer, []float64) {
	m := len(p.servers)
	r := &relaxer{
		placer: p, nearest: make([][]int32, len(p.wants)), slope: make([]float64, len(p.wants)+m),
		value: make([]float64, p.titles*m), picked: make([]bool, p.titles*m),
	}
	start := make([]float64, len(r.slope))
	for i, w := range p.wants {
		start[i] = math.Inf(1)
		for s, server := range p.servers {
			start[i] = min(start[i], w.cost[s]+server.PushCost[w.title]/float64(len(p.wantsOf[w.title])))
		}
		if i > 0 && p.wants[i-1].client == w.client {
			r.nearest[i] = r.nearest[i-1]
			continue
		}
		r.nearest[i] = make([]int32, m)
		for s := range m {
			r.nearest[i][s] = int32(s)
		}
		slices.SortFunc(r.nearest[i], func(a, b int32) int { return cmp.Compare(w.cost[a], w.cost[b]) })
	}
	return r, start
}

func (r *relaxer) blend(share, direction []float64, weight float64) {
	for i, picked := range r.picked {
		share[i] *= 1 - weight
		if picked {
			share[i] += weight
		}
	}
	for i, slope := range r.slope {
		direction[i] += weight * (slope - direction[i])
	}
}

// evaluate returns the bound that a vector gives, and sets picked and slope.
func (r *relaxer) evaluate(vector []float64) (bound float64) {
	n, m := len(r.wants), len(r.servers)
	price, load := vector[n:], r.slope[n:]
	clear(r.value)
	clear(r.picked)
	for i, w := range r.wants {
		earns, value := vector[i], r.value[w.title*m:]
		bound += earns
		seen := 0
		for _, s := range r.nearest[i] {
			if w.cost[s] >= earns {
				break
			}
			if profit := earns - w.cost[s] - price[s]; profit > 0 {
				value[s] -= profit
			}
			seen++
		}
		r.work += int64(16 + 2*seen)
	}
	for s, server := range r.servers {
		load[s] = -float64(server.Streams)
		bound += r.pick(s) + price[s]*load[s]
	}
	for i, w := range r.wants {
		earns, picked := vector[i], r.picked[w.title*m:]
		r.slope[i] = 1
		for _, s := range r.nearest[i] {
			if w.cost[s] >= earns {
				break
			}
			if picked[s] && earns-w.cost[s]-price[s] > 0 {
				r.slope[i]--
				load[s]++
			}
		}
	}
	r.work += int64(3 * len(r.value))
	return bound
}

// pick fills a server with its most profitable titles and returns their value.
func (r *relaxer) pick(s int) (total float64) {
	m, server := len(r.servers), r.servers[s]
	r.choice = r.choice[:0]
	for _, t := range r.wanted {
		if r.value[t*m+s] += server.PushCost[t]; r.value[t*m+s] < 0 {
			r.choice = append(r.choice, t)
		}
	}
	if len(r.choice) > server.Slots {
		slices.SortFunc(r.choice, func(a, b int) int { return cmp.Compare(r.value[a*m+s], r.value[b*m+s]) })
		r.work += int64(16 * len(r.choice))
		r.choice = r.choice[:server.Slots]
	}
	for _, t := range r.choice {
		r.picked[t*m+s] = true
		total += r.value[t*m+s]
	}
	return total
}
