package viewlog

import "time"

const (
	// Players fetch a few segments in parallel and retry, so a step this small
	// in either direction is no seek.
	reorderSegments = 2
	// After a switch, players replace buffered segments up to this far back.
	refillSegments = 16
	// seenSegments is the width of playhead.seen.
	seenSegments = 64

	// assumedLength stands in for a segment length that no manifest gave.
	assumedLength = 4 * time.Second
)

// role orders a session's tracks: the highest says where the viewer is.
type role uint8

const (
	roleOther role = iota // subtitles and thumbnails, fetched at their own pace
	roleAudio
	roleUnknown
	roleVideo
)

func roleOf(kind string) role {
	switch kind {
	case "video":
		return roleVideo
	case "audio":
		return roleAudio
	case "":
		return roleUnknown
	}
	return roleOther
}

// playhead follows one track of a session.
type playhead struct {
	role  role
	track int

	// The latest segment.
	representation, kind string
	bandwidth            int64
	index, count         int
	position, length     time.Duration
	at                   instant

	front   int           // the furthest segment since the last seek
	seen    uint64        // bit i is set once segment front-i is fetched
	watched time.Duration // media fetched, repeats aside
}

// advance moves to the requested segment and reports whether that was a seek.
func (p *playhead) advance(r *Request, now instant, first, switched bool) (seek bool) {
	switch {
	case first:
		p.front, p.seen = r.Index, 0
	case r.Index != p.index+1 && p.adjoins(r):
		p.front, p.seen = r.Index, 0 // a new period or representation numbers afresh
	case !p.near(r, switched):
		p.front, p.seen, seek = r.Index, 0, true
	case r.Index > p.front:
		p.front, p.seen = r.Index, p.seen<<uint(r.Index-p.front)
	}
	if bit := uint64(1) << uint(p.front-r.Index); p.seen&bit == 0 {
		p.seen |= bit
		if r.Duration > 0 {
			p.watched += r.Duration
		} else if !first {
			p.watched += min(now.since(p.at), 3*assumedLength) // players fetch about as fast as they play
		}
	}
	p.bandwidth, p.index, p.count = r.Bandwidth, r.Index, r.Count
	p.position, p.length, p.at = r.Position, r.Duration, now
	return seek
}

// adjoins reports whether the segment starts where the latest one ended.
func (p *playhead) adjoins(r *Request) bool {
	return p.length > 0 && (r.Position-p.position-p.length).Abs() < p.length/2
}

// near reports whether ordinary playback explains the request.
func (p *playhead) near(r *Request, switched bool) bool {
	step, behind := abs(r.Index-p.index), p.front-r.Index
	if behind >= seenSegments {
		return false
	}
	if step > reorderSegments && abs(behind) > reorderSegments && (!switched || behind < 0 || behind > refillSegments) {
		return false
	}
	// Close numbers can still be far apart in time, in two periods.
	length := max(p.length, r.Duration)
	return length == 0 || (r.Position-p.position).Abs() <= 2*time.Duration(step+reorderSegments)*length
}

func abs(n int) int { return max(n, -n) }

// segmentLength is the unit of the session's time limits.
func (p *playhead) segmentLength() time.Duration {
	if p.length > 0 {
		return p.length
	}
	return assumedLength
}
