package dash

import (
	"slices"
	"strings"
)

type routeKind uint8

const (
	routeTemplate routeKind = iota
	routeParts
	routeFile
	routeInit
	routeIndex
)

// route leads from a request to a representation.
type route struct {
	rep      *Representation
	tail     string // the path's pattern from its first variable on
	query    string // a pattern, without the ?
	kind     routeKind
	from, to int // for routeParts: the parts that share this URL
}

// candidate is a route that a request matches, and how well; more is better.
type candidate struct {
	route       *route
	index, skew int64
	fit         [2]int // query parameters in common; then confidence
}

// How sure a match is, for URLs that several periods or byte ranges share.
const (
	extrapolated = iota
	outsidePeriod
	listed
	exactRange
)

// Locate finds the segment that a request asks for. The target is the escaped path with its
// optional query, and offset is the first byte of the Range header, or -1.
//
// Every BaseURL matches, whatever its host; the result's URL is always that of the first. The query
// matters only where it tells segments apart. Segments newer than a live MPD are found too. If periods
// repeat the same URLs, the result is in the first of them, or in the last for a live stream.
func (m *Manifest) Locate(target string, offset int64) (Segment, bool) {
	path, query, _ := strings.Cut(target, "?")
	var best candidate
	for _, n := range m.headLengths {
		if n > len(path) {
			break
		}
		routes := m.routes[path[:n]]
		for i := range routes {
			c, ok := routes[i].match(path[n:], query, offset)
			if ok && (best.route == nil || c.beats(best, m.Live)) {
				best = c
			}
		}
	}
	if best.route == nil {
		return Segment{}, false
	}
	switch r := best.route.rep; best.route.kind {
	case routeInit:
		return r.Init()
	case routeIndex:
		return r.indexAsInit()
	case routeFile:
		return r.wholeFile(), true
	default:
		return r.segment(best.index, best.skew)
	}
}

func (c candidate) beats(other candidate, live bool) bool {
	if order := slices.Compare(c.fit[:], other.fit[:]); order != 0 {
		return order > 0
	}
	mine, theirs := c.route.rep.Period, other.route.rep.Period
	return live && mine > theirs || !live && mine < theirs
}

func (rt *route) match(tail, query string, offset int64) (candidate, bool) {
	at, ok := match(rt.tail, tail, position{-1, -1})
	if !ok {
		return candidate{}, false
	}
	c := candidate{route: rt, fit: [2]int{0, listed}}
	if at, c.fit[0], ok = matchQuery(rt.query, query, at); !ok {
		return c, false
	}
	r := rt.rep
	switch rt.kind {
	case routeFile:
		return c, true
	case routeInit, routeIndex:
		p := r.init
		if rt.kind == routeIndex {
			p = r.index
		}
		if p.offset == 0 && p.length == 0 {
			return c, true
		}
		c.fit[1] = exactRange
		// Without a Range, a file that also holds the media is not its header.
		return c, p.holds(offset) || offset < 0 && p.url != r.file && (len(r.parts) == 0 || p.url != r.parts[0].url)
	case routeParts:
		c.index = r.partAt(rt.from, rt.to, max(offset, 0))
	case routeTemplate:
		c.index, c.skew = r.indexOf(at)
	}
	c.fit[1], ok = r.confidence(c.index)
	return c, ok
}

// matchQuery compares parameter by parameter, since players add their own. Those with variables
// must be there. The others only raise or lower the fit, since tokens differ between viewers.
func matchQuery(pattern, query string, at position) (_ position, fit int, ok bool) {
	if pattern == "" {
		return at, 0, true
	}
	for want := range strings.SplitSeq(pattern, "&") {
		at, ok = matchParameter(want, query, at)
		switch {
		case ok:
			fit++
		case strings.Contains(want, marker):
			return at, 0, false
		default:
			fit--
		}
	}
	return at, fit, true
}

func matchParameter(want, query string, at position) (position, bool) {
	for have := range strings.SplitSeq(query, "&") {
		if found, ok := match(want, have, at); ok {
			return found, true
		}
	}
	return at, false
}

// indexOf returns the segment that has the values of a URL, or -1.
func (r *Representation) indexOf(p position) (index, skew int64) {
	t := r.timeline
	switch {
	case r.limit == 0:
		return -1, 0
	case p.number >= 0:
		index = t.numberedUpTo(p.number) - 1
	case p.time >= t.last().end() && !t.open:
		// Durations vary, audio's above all, so a segment newer than the MPD need not be on its grid.
		index = t.startedBy(min(p.time+t.last().duration/2, maxValue)) - 1
	case p.time >= 0:
		index = t.startedBy(p.time) - 1
	}
	at, ok := t.at(max(index, 0))
	if p.time >= 0 {
		skew = p.time - at.time
	}
	if !ok || p.number >= 0 && p.number != at.number || skew != 0 && index < r.count {
		return -1, 0
	}
	return index, skew
}

func (r *Representation) confidence(index int64) (int, bool) {
	if index < 0 || index >= r.limit {
		return 0, false
	}
	at, ok := r.timeline.at(index)
	middle := r.presentationTime(at.time+at.duration/2) - r.period.start
	switch {
	case index >= r.count:
		return extrapolated, ok
	case middle < 0 || r.period.duration >= 0 && middle > r.period.duration:
		return outsidePeriod, ok
	}
	return listed, ok
}
