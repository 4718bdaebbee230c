package dash

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"unsafe"
)

// dividePeriod times n segments for which the MPD gives no durations.
func (a *addresser) dividePeriod(n int) {
	r := a.rep
	r.timeOffset, r.timescale = 0, 1e9
	r.timeline = timeline{runs: []run{{number: a.integer("startNumber", 1, 0), duration: max(int64(r.period.duration)/int64(n), 1), count: int64(n)}}}
	r.count, r.limit = int64(n), int64(n)
}

// readTimes sets the timeline and how far it goes. If there are no durations, there are untimed segments.
func (a *addresser) readTimes(untimed int) {
	r := a.rep
	startNumber := a.integer("startNumber", 1, 0)
	if e := a.timelineElement(); e != nil {
		if len(e.children["S"]) == 0 {
			return // a live stream before its first segment
		}
		r.timeline = a.sharedTimeline(timelineKey{e, startNumber})
	} else if duration := a.segmentDuration(); duration > 0 {
		start := r.timeOffset + a.integer("eptDelta", 0, -maxValue)
		r.timeline = regularTimeline(startNumber, max(min(start, maxValue), -maxValue), duration)
		a.keep(int(unsafe.Sizeof(run{})))
	} else {
		a.dividePeriod(untimed)
		return
	}
	endNumber := a.integer("endNumber", maxValue, 0)
	if a.err == nil {
		r.bound(endNumber)
	}
}

// timelineElement returns the SegmentTimeline in force, unless a lower level gives a duration instead.
func (a *addresser) timelineElement() *element {
	for _, level := range slices.Backward(a.levels) {
		if e := level.child("SegmentTimeline"); e != nil || level.attr("duration") != "" {
			return e
		}
	}
	return nil
}

func (a *addresser) sharedTimeline(key timelineKey) timeline {
	result, ok := a.timelines[key]
	if !ok {
		entries := key.element.children["S"]
		result.timeline, result.err = readTimeline(entries, key.startNumber)
		a.timelines[key] = result
		a.keep(cap(result.timeline.runs) * int(unsafe.Sizeof(run{})))
		a.work += int64(len(entries)) * 16
	}
	a.err = cmp.Or(a.err, result.err)
	return result.timeline
}

// segmentDuration reads @duration. Players accept a fraction there, for which the timescale is made finer.
func (a *addresser) segmentDuration() int64 {
	const finer = 1_000_000
	s, r := a.text("duration"), a.rep
	if _, whole := parseInteger(s); !whole && len(s) <= maxLiteral {
		if f, err := strconv.ParseFloat(s, 64); err == nil && f*finer >= 1 && f < 1e9 {
			r.timescale, r.timeOffset = scale(r.timescale, finer, 1, false), scale(r.timeOffset, finer, 1, false)
			return int64(math.Round(f * finer))
		}
	}
	return a.integer("duration", 0, 0)
}

// bound sets count and limit from the ends of the timeline, the period and the numbers.
func (r *Representation) bound(endNumber int64) {
	t, p := r.timeline, r.period
	r.count, r.limit = t.listed(), unbounded
	switch {
	case p.announced:
		r.count, r.limit = 0, 0
	case t.open && p.duration >= 0:
		r.limit = max(t.startedBy(r.ticks(p.duration, true)-1), t.last().index)
		r.count = r.limit
	case t.open:
		r.count = unbounded
	case !p.timing.Live:
		r.limit = r.count
	case p.duration >= 0:
		// A timeline that stops less than half a segment short of the period's end is complete.
		r.limit = max(t.startedBy(max(r.ticks(p.duration, true)-t.last().duration/2-1, -maxValue)), r.count)
	}
	if endNumber < maxValue {
		r.limit = min(r.limit, t.numberedUpTo(endNumber))
		r.count = min(r.count, r.limit)
	}
}
