package dash

import (
	"fmt"
	"math"
	"sort"
)

// unbounded is the segment count of a representation without an end.
const unbounded int64 = min(math.MaxInt, maxValue)

// run is a stretch of consecutive segments of one duration. Times are in ticks.
type run struct {
	index, number, time int64 // of its first segment
	duration, count     int64
}

func (r run) end() int64 { return r.time + r.count*r.duration }

// timeline gives the times and numbers of segments. It has at least one run, and treats the last
// as going on for ever; the representation knows where to stop.
type timeline struct {
	runs []run
	open bool // the last run repeats until the period ends
}

func regularTimeline(number, time, duration int64) timeline {
	return timeline{runs: []run{{number: number, time: time, duration: duration, count: 1}}, open: true}
}

// readTimeline reads S elements, of which there is at least one.
func readTimeline(entries []*element, startNumber int64) (timeline, error) {
	var t timeline
	next := run{number: startNumber}
	for i, e := range entries {
		v := values{levels: entries[i : i+1]}
		r := run{
			index: next.index, number: v.integer("n", next.number, 0), time: v.integer("t", next.time, -maxValue),
			duration: v.integer("d", 0, 0), count: v.integer("r", 0, -maxValue) + 1,
		}
		if v.err != nil {
			return t, v.err
		}
		if r.duration == 0 {
			return t, fmt.Errorf("line %d: S has no duration; give it a d above 0", e.line)
		}
		if t.open = r.count < 1; t.open {
			r.count = repeatsUntil(r, entries[i+1:])
		}
		if r.count > (maxValue-max(r.time, 0))/r.duration || r.count > unbounded-r.index || r.count > maxValue-r.number {
			return t, fmt.Errorf("line %d: S repeats past time or number 2^62; lower its r", e.line)
		}
		if last := len(t.runs) - 1; !t.open && r.duration == next.duration && r.time == next.time && r.number == next.number {
			t.runs[last].count += r.count
		} else {
			t.runs = append(t.runs, r)
		}
		next = run{index: r.index + r.count, number: r.number + r.count, time: r.end(), duration: r.duration}
	}
	return t, nil
}

// repeatsUntil counts the segments of r="-1", which runs up to the next S.
func repeatsUntil(r run, following []*element) int64 {
	if len(following) > 0 {
		if until, ok := parseInteger(following[0].attr("t")); ok && until > r.time {
			return scale(until-r.time, 1, r.duration, true)
		}
	}
	return 1
}

func (t timeline) last() run { return t.runs[len(t.runs)-1] }

func (t timeline) listed() int64 { return t.last().index + t.last().count }

// find returns the last run that is not after, or else the first; and whether it is the final one.
func (t timeline) find(after func(run) bool) (run, bool) {
	i := max(sort.Search(len(t.runs), func(i int) bool { return after(t.runs[i]) })-1, 0)
	return t.runs[i], i == len(t.runs)-1
}

// at returns segment i as a run of one. It fails if the time or number would overflow.
func (t timeline) at(i int64) (run, bool) {
	r, _ := t.find(func(r run) bool { return r.index > i })
	n := i - r.index
	if n >= (maxValue-max(r.time, 0))/r.duration || n > maxValue-r.number {
		return run{}, false
	}
	return run{index: i, number: r.number + n, time: r.time + n*r.duration, duration: r.duration, count: 1}, true
}

// startedBy counts the segments that start at or before a time.
func (t timeline) startedBy(time int64) int64 {
	r, final := t.find(func(r run) bool { return r.time > time })
	if time < r.time {
		return 0
	}
	n := min((time-r.time)/r.duration, maxValue) + 1
	if !final {
		n = min(n, r.count)
	}
	return min(r.index+n, unbounded)
}

// endedBy counts the segments that end at or before a time.
func (t timeline) endedBy(time int64) int64 {
	n := t.startedBy(time)
	if n == 0 {
		return 0
	}
	if r, ok := t.at(n - 1); !ok || r.end() > time {
		n--
	}
	return n
}

// numberedUpTo counts the segments whose number is at most the given one.
func (t timeline) numberedUpTo(number int64) int64 {
	r, final := t.find(func(r run) bool { return r.number > number })
	n := max(number-r.number+1, 0)
	if !final {
		n = min(n, r.count)
	}
	return min(r.index+n, unbounded)
}
