package dash

import (
	"slices"
	"time"
)

// Segment is something that a player fetches with one request.
type Segment struct {
	Representation *Representation
	Init           bool // an initialization segment or an index, not media

	// Index counts a representation's media segments from 0, in one copy of the MPD.
	// It is -1 for somewhere in a file whose index is not loaded.
	Index int

	// Start is presentation time, the period's start included. Unlike Index it is the same in
	// every update of a live MPD.
	Start, Duration time.Duration

	URL            string // absolute, escaped as a browser would send it
	Offset, Length int64  // a Length of 0 means up to the end of the resource

	// Available is the earliest time to ask for a live segment, availabilityTimeOffset applied.
	Available time.Time

	skew int64 // ticks by which a segment newer than the MPD is off the extrapolated timeline
}

// Next returns what a player asks for after s. After Init that is segment 0. At the end of a period
// it is the first media segment of the closest representation in the next, or that one's Init if
// its index is not loaded. In a live stream it extrapolates past the end of the timeline.
func (s Segment) Next() (Segment, bool) {
	r := s.Representation
	switch {
	case r == nil || s.Index < 0:
		return Segment{}, false
	case s.Init:
		return r.Segment(0)
	}
	next, ok := r.segment(int64(s.Index)+1, s.skew)
	p := r.period
	if p.next == nil || ok && (p.duration < 0 || next.Start < p.start+p.duration) {
		return next, ok
	}
	successor := r.closest(p.next.representations)
	if successor == nil {
		return Segment{}, false
	}
	if successor.limit == 0 {
		return successor.Init()
	}
	// Segments that end before their period starts are not played.
	return successor.segment(min(successor.timeline.endedBy(successor.timeOffset), successor.limit-1), 0)
}

// closest picks the representation that a player of r is likeliest to go on with.
func (r *Representation) closest(candidates []*Representation) *Representation {
	var best *Representation
	var bestDistance [4]int64
	for _, c := range candidates {
		distance := [4]int64{
			oneIf(c.language != r.language),
			max(c.Bandwidth-r.Bandwidth, r.Bandwidth-c.Bandwidth),
			oneIf(c.ID != r.ID),
			oneIf(c.Track != r.Track),
		}
		if c.Kind == r.Kind && (best == nil || slices.Compare(distance[:], bestDistance[:]) < 0) {
			best, bestDistance = c, distance
		}
	}
	return best
}

func oneIf(b bool) int64 {
	if b {
		return 1
	}
	return 0
}
