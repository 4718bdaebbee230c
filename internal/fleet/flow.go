package fleet

import "math"

// flow assigns wants to holders at the least cost, by successive shortest paths.
//
// Servers are few and wants many, so the graph has only the servers, a server
// "nobody" that takes any want at the penalty, and a sink. The arc from a to b
// moves the want of a that is cheapest to move to b. Starting from the prices of
// a similar layout leaves only a few paths to find.
type flow struct {
	p            *placer
	l            *layout
	nobody, sink int
	held         []bool  // by title and server, nobody included
	members      [][]int // each server's wants
	position     []int   // of each want among the members
	out          []int   // flow from each server to the sink
	excess       []int
	price        []float64

	// A server's arcs are built when a path first reaches it.
	arcs  [][]flowArc
	built []bool

	distance []float64
	previous []int
	open     []int
}

type flowArc struct {
	cost float64
	want int
}

func (f *flow) init(p *placer) {
	m := len(p.servers)
	*f = flow{
		p: p, nobody: m, sink: m + 1,
		held: make([]bool, p.titles*(m+1)), members: make([][]int, m+1), position: make([]int, len(p.wants)),
		out: make([]int, m+1), excess: make([]int, m+2), price: make([]float64, m+2),
		arcs: make([][]flowArc, m+1), built: make([]bool, m+1),
		distance: make([]float64, m+2), previous: make([]int, m+2),
	}
	for s := range f.arcs {
		f.arcs[s] = make([]flowArc, m+1)
	}
}

// solve gives l its cheapest assignment, prices and cost. It gives up, leaving
// l unusable, once the cost is sure to reach limit or the search is cancelled.
func (f *flow) solve(l *layout, limit float64) bool {
	f.l = l
	f.mark(true)
	floor := f.start()
	for floor < limit && f.p.ctx.Err() == nil {
		end := f.shortestPath()
		if end < 0 {
			f.mark(false)
			f.finish()
			return true
		}
		floor += f.distance[end]
		f.augment(end)
	}
	f.mark(false)
	return false
}

func (f *flow) mark(held bool) {
	for _, t := range f.p.wanted {
		row := f.held[t*f.sink:]
		row[f.nobody] = held
		for _, s := range f.l.holders[t] {
			row[s] = held
		}
	}
}

func (f *flow) cost(w *want, s int) float64 {
	if s == f.nobody {
		return f.p.penalty
	}
	return w.cost[s]
}

func (f *flow) capacity(s int) int {
	if s == f.nobody {
		return math.MaxInt
	}
	return f.p.servers[s].Streams
}

// start sends each want to its cheapest holder at the layout's prices, whatever
// the load. It returns the dual value of those prices, a floor under the cost.
func (f *flow) start() (floor float64) {
	l := f.l
	clear(f.built)
	clear(f.price)
	copy(f.price, l.price)
	for s := range f.members {
		f.members[s] = f.members[s][:0]
	}
	for i := range f.p.wants {
		w := &f.p.wants[i]
		best, least := f.nobody, f.p.penalty
		for _, s := range l.holders[w.title] {
			// In a tie a want stays where it was, which keeps the loads balanced.
			if v := w.cost[s] + f.price[s]; v < least || v == least && s == l.server[i] {
				best, least = s, v
			}
		}
		f.p.work += int64(4 + len(l.holders[w.title]))
		f.join(i, best)
		floor += least
	}
	f.excess[f.sink] = -len(f.p.wants)
	for s, members := range f.members {
		f.out[s] = min(len(members), f.capacity(s))
		if f.price[s] > 0 {
			f.out[s] = f.capacity(s)
			floor -= f.price[s] * float64(f.out[s])
		}
		f.excess[s] = len(members) - f.out[s]
		f.excess[f.sink] += f.out[s]
	}
	for s, titles := range l.titles {
		for _, t := range titles {
			floor += f.p.servers[s].PushCost[t]
		}
	}
	return floor
}

// finish writes the prices and the cost, and drops copies that serve nobody.
func (f *flow) finish() {
	l := f.l
	l.unserved = len(f.members[f.nobody])
	l.cost = float64(l.unserved) * f.p.penalty
	for s, server := range f.p.servers {
		l.price[s] = max(0, f.price[s]-f.price[f.sink])
		for _, i := range f.members[s] {
			w := &f.p.wants[i]
			l.cost += w.cost[s]
			f.held[w.title*f.sink+s] = true
		}
		for i := len(l.titles[s]) - 1; i >= 0; i-- {
			t := l.titles[s][i]
			if f.held[t*f.sink+s] {
				l.cost += server.PushCost[t]
			} else {
				l.drop(s, t)
			}
			f.held[t*f.sink+s] = false
		}
	}
}

// shortestPath runs Dijkstra's algorithm from the nodes with excess to the
// nearest one that lacks flow, and returns that node, or -1 if there is none.
func (f *flow) shortestPath() int {
	f.open = f.open[:0]
	next := -1
	for v, excess := range f.excess {
		f.distance[v], f.previous[v] = math.Inf(1), -1
		if excess > 0 {
			f.distance[v], next = 0, v
		}
		f.open = append(f.open, v)
	}
	if next < 0 {
		return -1
	}
	for {
		a := f.open[next]
		if f.excess[a] < 0 {
			return a
		}
		f.open[next] = f.open[len(f.open)-1]
		f.open = f.open[:len(f.open)-1]
		next = f.expand(a)
	}
}

// expand follows the arcs from a, and returns the place of the nearest open node.
func (f *flow) expand(a int) (nearest int) {
	var arcs []flowArc
	if a != f.sink {
		arcs = f.arcsFrom(a)
	}
	base, least := f.distance[a], math.Inf(1)
	for i, b := range f.open {
		cost := math.Inf(1)
		switch {
		case a == f.sink:
			if f.out[b] > 0 {
				cost = 0
			}
		case b != f.sink:
			cost = arcs[b].cost
		case f.out[a] < f.capacity(a):
			cost = 0
		}
		if d := base + cost + f.price[b] - f.price[a]; d < f.distance[b] {
			f.distance[b], f.previous[b] = max(d, base), a
		}
		if d := f.distance[b]; d < least || d == least && f.excess[b] < 0 {
			nearest, least = i, d
		}
	}
	f.p.work += int64(4 + len(f.open))
	return nearest
}

// augment sends one unit along the path to end. Going backwards, each server
// gives up its want before it takes one, so the arcs yet to be used stay as found.
func (f *flow) augment(end int) {
	for v, d := range f.distance {
		f.price[v] += max(0, f.distance[end]-d)
	}
	f.excess[end]++
	b := end
	for a := f.previous[b]; a >= 0; b, a = a, f.previous[a] {
		switch f.sink {
		case a:
			f.out[b]--
		case b:
			f.out[a]++
		default:
			i := f.arcs[a][b].want
			f.leave(i, a)
			f.join(i, b)
		}
	}
	f.excess[b]--
}

func (f *flow) arcsFrom(a int) []flowArc {
	if !f.built[a] {
		f.built[a] = true
		for b := range f.arcs[a] {
			f.arcs[a][b] = flowArc{math.Inf(1), -1}
		}
		for _, i := range f.members[a] {
			f.offer(i, a)
		}
	}
	return f.arcs[a]
}

// offer lets want i, served by a, lower the arcs from a.
func (f *flow) offer(i, a int) {
	w, arcs := &f.p.wants[i], f.arcs[a]
	here := f.cost(w, a)
	for _, b := range f.l.holders[w.title] {
		if cost := w.cost[b] - here; cost < arcs[b].cost && b != a {
			arcs[b] = flowArc{cost, i}
		}
	}
	if cost := f.p.penalty - here; cost < arcs[f.nobody].cost {
		arcs[f.nobody] = flowArc{cost, i}
	}
	f.p.work += int64(4 + len(f.l.holders[w.title]))
}

func (f *flow) join(i, s int) {
	f.l.server[i], f.position[i] = s, len(f.members[s])
	f.members[s] = append(f.members[s], i)
	if f.built[s] {
		f.offer(i, s)
	}
}

func (f *flow) leave(i, a int) {
	members := f.members[a]
	last := members[len(members)-1]
	members[f.position[i]], f.position[last] = last, f.position[i]
	f.members[a] = members[:len(members)-1]
	for b, arc := range f.arcs[a] {
		if arc.want == i {
			f.arcs[a][b] = f.nextArc(a, b, arc.cost)
		}
	}
}

// nextArc finds the cheapest arc from a to b, which costs floor or more.
func (f *flow) nextArc(a, b int, floor float64) flowArc {
	best := flowArc{math.Inf(1), -1}
	for _, i := range f.members[a] {
		f.p.work++
		w := &f.p.wants[i]
		if !f.held[w.title*f.sink+b] {
			continue
		}
		if cost := f.cost(w, b) - f.cost(w, a); cost < best.cost {
			best = flowArc{cost, i}
			if cost <= floor {
				break
			}
		}
	}
	return best
}
