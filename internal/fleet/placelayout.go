package fleet

import "slices"

// layout is an individual of the search: a placement and its cheapest flow.
type layout struct {
	titles  [][]int // by server
	holders [][]int // by title
	// server serves each want. The index past the last server means nobody.
	server []int
	// price is what one more stream on each server would save.
	price    []float64
	cost     float64 // with the penalty for each unserved want
	unserved int
}

func (p *placer) newLayout() *layout {
	return &layout{
		titles:  make([][]int, len(p.servers)),
		holders: make([][]int, p.titles),
		server:  make([]int, len(p.wants)),
		price:   slices.Clone(p.relaxed.price),
	}
}

func (l *layout) copyFrom(from *layout) {
	for s, titles := range from.titles {
		l.titles[s] = append(l.titles[s][:0], titles...)
	}
	for t, holders := range from.holders {
		l.holders[t] = append(l.holders[t][:0], holders...)
	}
	copy(l.server, from.server)
	copy(l.price, from.price)
	l.cost, l.unserved = from.cost, from.unserved
}

func (l *layout) holds(s, t int) bool { return slices.Contains(l.holders[t], s) }

func (l *layout) add(s, t int) {
	l.titles[s] = append(l.titles[s], t)
	l.holders[t] = append(l.holders[t], s)
}

func (l *layout) drop(s, t int) {
	l.titles[s] = without(l.titles[s], t)
	l.holders[t] = without(l.holders[t], s)
}

// beats puts serving everybody before cost.
func (l *layout) beats(other *layout) bool {
	if l.unserved != other.unserved {
		return l.unserved < other.unserved
	}
	return l.cost < other.toBeat()
}

// toBeat leaves a margin, so that rounding never passes for progress.
func (l *layout) toBeat() float64 { return l.cost * (1 - 1e-11) }

func without(list []int, value int) []int {
	last := len(list) - 1
	list[slices.Index(list, value)] = list[last]
	return list[:last]
}
