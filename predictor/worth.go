package predictor

import "math"

const (
	// maxHeads is how many of the nearest playheads count towards a segment's
	// worth. It makes the cost of an eviction independent of the audience.
	maxHeads = 12
	// requestCost is the bytes that a request is worth for its own sake, which favours small objects.
	requestCost = 8 << 10
	// firstUse is the further requests that a header is credited with at its first.
	firstUse = 0.1
)

// item is a stored object, or one about to be.
type item struct {
	key  uint64
	size int64
	// title is nil for an object that is judged by its own requests alone.
	title *title
	// position is the segment's start; without a title, it is when the object was first asked for.
	position float64
	// due is the time until which a prefetched object waits for its viewer.
	due    float64
	uses   float32
	rep    uint8
	header bool
}

// worth is the hits that an item can expect for each second that it is held.
func (m *Model) worth(it *item) float64 {
	var worth float64
	switch t := it.title; {
	case m.now < it.due:
		return math.MaxFloat32 / (1 + it.due - m.now)
	case t == nil:
		// A first request counts as far as first requests have been followed by a second, so a scan counts for nothing.
		again := m.secondUses.or(0.4, 8)
		worth = (max(0, float64(it.uses)-1) + again*again) / (m.now - it.position + m.window/10)
	case it.header || t.Unit == 0:
		// Its first viewer has the header before the title has any views.
		worth = m.viewRate(t) + (float64(t.viewers)+firstUse)/(m.window+m.now-max(t.Born, t.Starts[0]))
	default:
		worth = m.segmentWorth(t, it.rep, it.position)
	}
	return worth * (1 + requestCost/float64(it.size+1))
}

// viewRate is the views a second that a title can expect while a segment is held.
func (m *Model) viewRate(t *title) float64 {
	o := m.outlookOf(t)
	return m.withPrior(t, (o.short+3*o.long)/4*m.demand.level) / m.window
}

func (m *Model) segmentWorth(t *title, rep uint8, position float64) float64 {
	h := &m.habits
	phase := playing
	if position < t.Unit/2 {
		phase = starting
	}
	share, impatience := h.share(t, rep, phase), h.impatience(t)
	hazard, reach := h.Retention.at(t, position)
	var coming float64
	if t.Live { // newcomers join near the live edge
		lag := max(0, t.edge-position) / t.Unit
		coming = m.viewRate(t) * share / (1 + lag*lag/16)
	} else {
		coming = m.viewRate(t) * share * reach * roughExp(min(hazard, 4)*(1-impatience))
	}
	if len(t.heads) == 0 || m.without&Playheads != 0 {
		return coming
	}

	// Holding the segment until the nth viewer behind it arrives earns the sum of
	// their chances in that time. The best such stretch is their part of its worth.
	keeps, pace, own := h.Keeps.or(0.8, 16), h.pace(t), t.Representations[rep].Track
	var best, hits float64
	last := t.behind(position)
	for i := last - 1; i >= max(0, last-maxHeads); i-- {
		v := &t.heads[i]
		if t.Representations[v.rep].Track != own {
			continue
		}
		silence := m.now - v.last
		before, _ := h.Retention.at(t, v.position)
		chance := float64(v.weight) * h.alive[silenceClass(silence/(t.Unit*pace))] * roughExp(impatience*(before-hazard))
		switch {
		case !v.settled:
			chance *= share
		case v.rep == rep:
			chance *= keeps + (1-keeps)*share
		default:
			chance *= (1 - keeps) * share
		}
		hits += chance
		best = max(best, hits/((position-v.position)*pace+max(0, silence-t.Unit*pace)))
	}
	return best + coming
}

// roughExp is (1 + x/32)^32: close to e^x for the small x that matter, at a fifth of the cost.
func roughExp(x float64) float64 {
	y := max(0, 1+x/32)
	for range 5 {
		y *= y
	}
	return y
}
