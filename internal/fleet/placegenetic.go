package fleet

import (
	"cmp"
	"math"
	"slices"
)

const (
	populationSize = 24
	// patience is how many children in a row may fail to beat the best.
	patience = 3000
	// closeEnough is the distance from the lower bound at which the search ends.
	closeEnough = 1e-4
)

// evolve runs a steady-state genetic algorithm and returns the best layout, or
// nil if it was cancelled before the first.
func (p *placer) evolve() *layout {
	best := p.firstLayout()
	if best == nil {
		return nil
	}
	population := []*layout{best}
	for born, stale := 1, 0; stale < patience && !p.spent(); born++ {
		if best.unserved == 0 && best.cost <= p.relaxed.bound*(1+closeEnough) {
			break
		}
		var child *layout
		if born < populationSize {
			child = p.rounded(0.5)
		} else {
			child = p.cross(p.tournament(population), p.tournament(population))
			p.mutate(child)
		}
		if !p.grow(child) {
			break
		}
		if stale++; child.beats(best) {
			best, stale = child, 0
		}
		population = admit(population, child)
	}
	return best
}

// firstLayout rounds the relaxation. Where that leaves wants unserved, and cannot
// be repaired, it falls back on a packing that ignores costs.
func (p *placer) firstLayout() *layout {
	first, budget := p.rounded(0), p.budget
	packed := p.pack()
	if !p.flow.solve(first, math.Inf(1)) {
		return nil
	}
	if first.unserved > 0 && packed != nil {
		// Keep work in hand for improving the packing.
		p.budget = (p.work + budget) / 2
		p.repair(first)
		p.improve(first)
		p.budget = budget
		if first.unserved > 0 {
			first = packed
		}
	}
	if !p.grow(first) {
		return nil
	}
	return first
}

// grow scores and improves a new layout. It fails only when cancelled.
func (p *placer) grow(l *layout) bool {
	if !p.flow.solve(l, math.Inf(1)) {
		return false
	}
	p.improve(l)
	return true
}

// admit puts a child in place of the worst member. It refuses twins, which
// would soon be the whole population.
func admit(population []*layout, child *layout) []*layout {
	worst := 0
	for i, l := range population {
		if !l.beats(child) && !child.beats(l) {
			population[i] = child
			return population
		}
		if population[worst].beats(l) {
			worst = i
		}
	}
	if len(population) < populationSize {
		return append(population, child)
	}
	if child.beats(population[worst]) {
		population[worst] = child
	}
	return population
}

func (p *placer) tournament(population []*layout) *layout {
	a, b := population[p.rand.IntN(len(population))], population[p.rand.IntN(len(population))]
	if b.beats(a) {
		return b
	}
	return a
}

// gene is a copy of a title on a server, with its claim to a slot.
type gene struct {
	server, title int
	weight        float64
}

// rounded makes a layout of the relaxation's shares, each moved by up to noise.
func (p *placer) rounded(noise float64) *layout {
	var genes []gene
	for i, share := range p.relaxed.share {
		if share > 0.01 {
			genes = append(genes, gene{i % len(p.servers), i / len(p.servers), share + noise*(2*p.rand.Float64()-1)})
		}
	}
	return p.express(genes, 0.3)
}

// cross merges two parents server by server. Copies that both have come first,
// and the others draw lots for the slots that remain.
func (p *placer) cross(a, b *layout) *layout {
	var genes []gene
	for s := range p.servers {
		for _, t := range a.titles[s] {
			weight := p.rand.Float64()
			if b.holds(s, t) {
				weight++
			}
			genes = append(genes, gene{s, t, weight})
		}
		for _, t := range b.titles[s] {
			if !a.holds(s, t) {
				genes = append(genes, gene{s, t, p.rand.Float64()})
			}
		}
	}
	child := p.express(genes, 0.4)
	copy(child.price, a.price)
	copy(child.server, a.server)
	return child
}

// express gives every title one copy, and then places the other genes of at
// least the given weight, heaviest first.
func (p *placer) express(genes []gene, least float64) *layout {
	l := p.newLayout()
	slices.SortFunc(genes, func(a, b gene) int { return cmp.Compare(b.weight, a.weight) })
	for _, g := range genes {
		if len(l.holders[g.title]) == 0 && p.hasRoom(l, g.server) {
			l.add(g.server, g.title)
		}
	}
	for _, t := range p.wanted {
		for s := p.rand.IntN(len(p.servers)); len(l.holders[t]) == 0; s = (s + 1) % len(p.servers) {
			if p.hasRoom(l, s) {
				l.add(s, t)
			}
		}
	}
	for _, g := range genes {
		if g.weight >= least && p.hasRoom(l, g.server) && !l.holds(g.server, g.title) {
			l.add(g.server, g.title)
		}
	}
	p.work += int64(50*len(genes) + 10*p.titles)
	return l
}

func (p *placer) hasRoom(l *layout, s int) bool { return len(l.titles[s]) < p.servers[s].Slots }

// mutate forces a few random titles onto random servers. A title that loses
// its only copy to one takes a slot of the newcomer in exchange.
func (p *placer) mutate(l *layout) {
	for range 1 + p.rand.IntN(3) {
		s, t := p.rand.IntN(len(p.servers)), p.wanted[p.rand.IntN(len(p.wanted))]
		if p.servers[s].Slots == 0 || l.holds(s, t) {
			continue
		}
		if !p.hasRoom(l, s) {
			p.displace(l, s, l.titles[s][p.rand.IntN(len(l.titles[s]))], t)
		}
		l.add(s, t)
	}
}
