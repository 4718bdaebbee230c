package fleet

import (
	"cmp"
	"math"
	"slices"
)

// noTitle fills the unused parts of a move.
const noTitle = -1

// move changes up to two servers: each may drop a title and add one.
type move struct {
	steps [2]moveStep
	// change is the change in cost if stream prices stayed as they are. By
	// duality the true change is no better, so only negative ones need a flow.
	change float64
}

type moveStep struct{ server, drop, add int }

// moveScan holds the changes in cost, at fixed prices, that moves are made of.
type moveScan struct {
	// toggle is for adding a title to a server, or dropping it if it is there;
	// by title and server.
	toggle []float64
	// shift is for moving a copy to each other server. It starts at row[title and server].
	shift []float64
	row   []int
	held  []bool
	moves []move
	// cutoff is the change that a move must beat to be listed.
	cutoff float64
	trial  *layout
}

// improve makes moves until none helps. A flow over a large layout is dear, so
// moves that touch different servers and titles are tried in batches.
func (p *placer) improve(l *layout) {
	size := max(1, len(p.servers)/8)
	for improved := p.descend; improved && !p.spent(); {
		improved = false
		moves := p.listMoves(l)
		touched := make([]bool, len(p.servers)+p.titles)
		for len(moves) > 0 && !p.spent() {
			var batch []move
			batch, moves = p.nextBatch(moves, touched, size)
			if len(batch) > 0 && p.try(l, batch) {
				improved = true
				size = min(size+1, max(1, len(p.servers)/8))
				continue
			}
			for _, m := range batch {
				p.touch(touched, m, false)
			}
			size = max(1, size/2)
		}
	}
}

// nextBatch takes up to size moves that touch nothing already touched.
func (p *placer) nextBatch(moves []move, touched []bool, size int) (batch, rest []move) {
	batch = moves[:0]
	for ; len(moves) > 0 && len(batch) < size; moves = moves[1:] {
		m, free := moves[0], true
		for _, step := range m.steps {
			free = free && !touched[step.server] &&
				(step.drop == noTitle || !touched[len(p.servers)+step.drop]) &&
				(step.add == noTitle || !touched[len(p.servers)+step.add])
		}
		if free {
			p.touch(touched, m, true)
			batch = append(batch, m)
		}
	}
	return batch, moves
}

func (p *placer) touch(touched []bool, m move, value bool) {
	for _, step := range m.steps {
		touched[step.server] = value
		for _, t := range [...]int{step.drop, step.add} {
			if t != noTitle {
				touched[len(p.servers)+t] = value
			}
		}
	}
}

// try keeps a batch if its flow is cheaper.
func (p *placer) try(l *layout, batch []move) bool {
	trial := p.scan.trial
	trial.copyFrom(l)
	p.work += int64(4 * p.titles)
	for _, m := range batch {
		for _, step := range m.steps {
			// An earlier flow may have dropped the copy as idle.
			if step.drop != noTitle && trial.holds(step.server, step.drop) {
				trial.drop(step.server, step.drop)
			}
			if step.add != noTitle {
				trial.add(step.server, step.add)
			}
		}
	}
	if !p.flow.solve(trial, l.toBeat()) || !trial.beats(l) {
		return false
	}
	*l, *trial = *trial, *l
	return true
}

// listMoves returns the most promising moves, best first.
func (p *placer) listMoves(l *layout) []move {
	c, m := &p.scan, len(p.servers)
	if c.trial == nil {
		c.toggle, c.row, c.held = make([]float64, p.titles*m), make([]int, p.titles*m), make([]bool, p.titles*m)
		c.trial = p.newLayout()
	}
	c.shift, c.moves, c.cutoff = c.shift[:0], c.moves[:0], l.toBeat()-l.cost
	for _, t := range p.wanted {
		p.priceTitle(l, t)
	}
	for s := range p.servers {
		refill := p.listAt(l, s)
		for _, t := range l.titles[s] {
			p.listShifts(l, s, t, refill)
		}
	}
	p.trimMoves()
	return c.moves
}

// priceTitle fills in toggle and shift for one title.
func (p *placer) priceTitle(l *layout, t int) {
	c, m := &p.scan, len(p.servers)
	toggle, held, row := c.toggle[t*m:][:m], c.held[t*m:][:m], c.row[t*m:][:m]
	clear(held)
	for s, server := range p.servers {
		toggle[s] = server.PushCost[t]
	}
	for _, s := range l.holders[t] {
		toggle[s], held[s], row[s] = -toggle[s], true, len(c.shift)
		c.shift = append(c.shift, make([]float64, m)...)
	}
	for _, i := range p.wantsOf[t] {
		cost, home := p.wants[i].cost, l.server[i]
		first, second := p.penalty, p.penalty
		var shift []float64
		if home < m {
			for _, s := range l.holders[t] {
				if v := cost[s] + l.price[s]; v < second && s != home {
					second = v
				}
			}
			first, shift = cost[home]+l.price[home], c.shift[row[home]:]
			toggle[home] += second - first
		}
		for s, price := range l.price {
			if v := cost[s] + price; v < second && !held[s] {
				toggle[s] -= max(0, first-v)
				if shift != nil {
					shift[s] -= second - max(v, first)
				}
			}
		}
	}
	for _, from := range l.holders[t] {
		for to := range m {
			c.shift[row[from]+to] += toggle[from] + toggle[to]
		}
	}
	p.work += int64((len(p.wantsOf[t]) + len(l.holders[t]) + 1) * (m + len(l.holders[t]) + 4))
}

// listAt lists the adds, drops and swaps on one server. It returns the title
// that would gain most from a free slot there, if any would.
func (p *placer) listAt(l *layout, s int) (refill int) {
	c, m := &p.scan, len(p.servers)
	idle := moveStep{s, noTitle, noTitle}
	refill = noTitle
	for _, t := range p.wanted {
		change := c.toggle[t*m+s]
		switch {
		case change >= 0:
			continue
		case c.held[t*m+s]:
			p.list(change, moveStep{s, t, noTitle}, idle)
			continue
		case p.hasRoom(l, s):
			p.list(change, moveStep{s, noTitle, t}, idle)
		}
		for _, old := range l.titles[s] {
			p.list(change+c.toggle[old*m+s], moveStep{s, old, t}, idle)
		}
		p.work += int64(len(l.titles[s]))
		if refill == noTitle || change < c.toggle[refill*m+s] {
			refill = t
		}
	}
	return refill
}

// listShifts lists the moves of title t from server s to another: into a free
// slot, over a title there, or in exchange for one.
func (p *placer) listShifts(l *layout, s, t, refill int) {
	c, m := &p.scan, len(p.servers)
	for to, change := range c.shift[c.row[t*m+s]:][:m] {
		if c.held[t*m+to] {
			continue
		}
		if p.hasRoom(l, to) {
			p.list(change, moveStep{s, t, noTitle}, moveStep{to, noTitle, t})
		}
		p.work += int64(1 + 2*len(l.titles[to]))
		for _, old := range l.titles[to] {
			over, step := change+c.toggle[old*m+to], moveStep{to, old, t}
			p.list(over, moveStep{s, t, noTitle}, step)
			if refill != noTitle && refill != old && refill != t {
				p.list(over+c.toggle[refill*m+s], moveStep{s, t, refill}, step)
			}
			if s < to && !c.held[old*m+s] {
				p.list(change+c.shift[c.row[old*m+to]+s], moveStep{s, t, old}, step)
			}
		}
	}
}

func (p *placer) list(change float64, a, b moveStep) {
	if change < p.scan.cutoff {
		p.keep(move{[2]moveStep{a, b}, change})
	}
}

func (p *placer) keep(m move) {
	if p.scan.moves = append(p.scan.moves, m); len(p.scan.moves) >= 2*p.maxMoves() {
		p.trimMoves()
	}
}

func (p *placer) maxMoves() int { return 100 + 20*len(p.servers) }

func (p *placer) trimMoves() {
	c := &p.scan
	slices.SortFunc(c.moves, func(a, b move) int { return cmp.Compare(a.change, b.change) })
	p.work += int64(float64(4*len(c.moves)) * math.Log2(float64(len(c.moves)+1)))
	if most := p.maxMoves(); len(c.moves) > most {
		c.moves, c.cutoff = c.moves[:most], c.moves[most].change
	}
}
