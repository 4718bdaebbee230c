package replay

import (
	"iter"
	"time"

	"playahead/internal/workload"
	"playahead/predictor"
)

// catalogue is a trace's objects, and the segments that were prefetched though
// the trace never asks for them. Their numbers follow the trace's.
type catalogue struct {
	trace     *workload.Trace
	unasked   []workload.Object
	unaskedAt map[workload.Place]uint32
}

func newCatalogue(trace *workload.Trace) catalogue {
	return catalogue{trace: trace, unaskedAt: map[workload.Place]uint32{}}
}

func (c *catalogue) object(id uint32) *workload.Object {
	if known := uint32(len(c.trace.Objects)); id >= known {
		return &c.unasked[id-known]
	}
	return &c.trace.Objects[id]
}

// objectAt returns the object at a place. If the trace has none, one of the guessed
// size stands in for it: a node cannot know that nobody will ask.
func (c *catalogue) objectAt(p workload.Place, guess int64) uint32 {
	id := c.trace.Find(p)
	if id == 0 {
		id = c.unaskedAt[p]
	}
	if id == 0 {
		id = uint32(len(c.trace.Objects) + len(c.unasked))
		c.unaskedAt[p], c.unasked = id, append(c.unasked, workload.Object{Place: p, Size: guess})
	}
	return id
}

// after returns the segment that follows an object, or 0 at the title's end.
func (c *catalogue) after(object uint32) uint32 {
	o := c.object(object)
	switch {
	case o.Number+1 == c.trace.Streams[o.Stream].Segments:
		return 0
	case o.Next != 0:
		return o.Next
	}
	return c.objectAt(workload.Place{Stream: o.Stream, Number: o.Number + 1}, o.Size)
}

// openings yields the objects that a model would preload.
func (c *catalogue) openings(m *predictor.Model) iter.Seq[uint32] {
	return func(yield func(uint32) bool) {
		for _, s := range m.Openings() {
			guess := int64(min(workload.MaxSize, float64(s.Bandwidth)/8*s.Duration.Seconds()))
			if p := c.trace.Locate(&s); p.Stream != 0 && !yield(c.objectAt(p, guess)) {
				return
			}
		}
	}
}

// ticker paces what a node does by the clock. It holds the time of the next tick.
type ticker int64

// due returns the next tick's time, if that is not after now. A long quiet time is skipped.
func (t *ticker) due(now int64, window time.Duration, ticked int) (at int64, ok bool) {
	if at = int64(*t); at > now {
		return 0, false
	}
	if at == 0 || ticked == quietWindows*ticks {
		at = now
	}
	*t = ticker(at + max(1, int64(window)/ticks))
	return at, true
}
