package replay

import (
	"time"

	"playahead/predictor"
)

// SetPriors hands the node's model a forecast from outside. Time must not go back.
func (n *Node) SetPriors(now time.Time, views map[string]float64, until time.Time) {
	if n.model != nil {
		n.advance(now.UnixNano())
		n.model.SetPriors(now, views, until)
	}
}

// Preload prefetches a segment unless it is held. Its bytes count as fetched
// even if the trace knows nothing of its stream: a node cannot tell that nobody will ask.
func (n *Node) Preload(now time.Time, s predictor.Segment) {
	if n.model != nil {
		n.advance(now.UnixNano())
	}
	n.now = now.UnixNano()
	size := int64(float64(s.Bandwidth) / 8 * s.Duration.Seconds())
	if p := n.trace.Locate(&s); p.Stream != 0 {
		n.prefetch(n.objectAt(p, size), 1)
	} else if n.Scoring {
		n.Fetched, n.Wasted = n.Fetched+size, n.Wasted+size
	}
}
