package fleet

import (
	"math"
	"slices"
)

// repairRounds bounds the flows that repair solves.
const repairRounds = 30

// repair gives servers with idle streams the titles whose wants go unserved. The
// local search is slow at this: at the penalty's prices, nearly every move looks good.
func (p *placer) repair(l *layout) {
	trial := p.newLayout()
	trial.copyFrom(l)
	for round := 0; round < repairRounds && l.unserved > 0 && !p.spent(); round++ {
		p.fillIdle(trial)
		if !p.flow.solve(trial, math.Inf(1)) {
			return
		}
		if trial.beats(l) {
			l.copyFrom(trial)
		}
	}
}

// fillIdle changes one title on each server that has idle streams, until those cover the unserved wants.
func (p *placer) fillIdle(l *layout) {
	m := len(p.servers)
	load, served := make([]int, m+1), make([]int, p.titles*(m+1))
	for i, w := range p.wants {
		load[l.server[i]]++
		served[w.title*(m+1)+l.server[i]]++
	}
	p.work += int64(len(p.wants) + 2*len(served))
	perCopy := func(t int) float64 { return float64(len(p.wantsOf[t])) / float64(len(l.holders[t])+1) }
	left := l.unserved
	for _, s := range p.rand.Perm(m) {
		idle, add := p.servers[s].Streams-load[s], noTitle
		if idle == 0 || left <= 0 {
			continue
		}
		for _, t := range p.wanted {
			if served[t*(m+1)+m] > 0 && !l.holds(s, t) && (add == noTitle || perCopy(t) > perCopy(add)) {
				add = t
			}
		}
		if add == noTitle {
			continue
		}
		// Noise keeps two servers from handing one title back and forth.
		for _, t := range l.titles[s] {
			served[t*(m+1)+s] += p.rand.IntN(p.servers[s].Streams)
		}
		p.force(l, s, add, func(t int) int { return served[t*(m+1)+s] })
		left -= idle
	}
}

// force puts a title on a server. If that is full, a little used title goes, for choice
// one that has another copy.
func (p *placer) force(l *layout, s, t int, use func(title int) int) {
	if !p.hasRoom(l, s) {
		loss := func(t int) int {
			if len(l.holders[t]) == 1 {
				return use(t) + p.servers[s].Streams/2
			}
			return use(t)
		}
		old := slices.MinFunc(l.titles[s], func(a, b int) int { return loss(a) - loss(b) })
		p.displace(l, s, old, t)
	}
	l.add(s, t)
}

// displace frees old's slot on s for t. An only copy moves to a slot of t's.
func (p *placer) displace(l *layout, s, old, t int) {
	l.drop(s, old)
	if len(l.holders[old]) == 0 && len(l.holders[t]) > 0 {
		other := l.holders[t][p.rand.IntN(len(l.holders[t]))]
		l.drop(other, t)
		l.add(other, old)
	}
}
