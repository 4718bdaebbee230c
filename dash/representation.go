package dash

import (
	"sort"
	"time"
)

// Representation is one encoding of one track in one period. It must not be changed.
type Representation struct {
	Period     int // counted from 0
	ID         string
	Bandwidth  int64  // bits per second
	Kind       string // "video", "audio", "text", "image" or ""
	Track      int    // the place of its adaptation set in the period, from 0
	LowLatency bool   // availabilityTimeComplete="false": segments are sent while they are made

	period   *period
	language string

	init, index part   // an empty url means none
	pattern     string // the URLs of a SegmentTemplate
	parts       []part // or else the segments one by one
	file        string // the URL that index describes

	timeline   timeline
	timescale  int64
	timeOffset int64         // presentationTimeOffset
	early      time.Duration // availabilityTimeOffset; maxValue for INF
	count      int64         // segments that the MPD vouches for
	limit      int64         // those and the ones that can be extrapolated
	growing    bool          // a live SegmentList, which gains URLs that cannot be extrapolated
}

// part is a resource, or a byte range of one.
type part struct {
	url            string
	offset, length int64
}

func (p part) holds(offset int64) bool {
	return offset >= p.offset && (p.length == 0 || offset-p.offset < p.length)
}

// period places representations on the presentation's time line.
type period struct {
	timing          Timing
	start, duration time.Duration // a duration below 0 is unknown
	announced       bool          // live, and without a start time yet
	representations []*Representation
	next            *period // the next that has representations
}

// Init returns the initialization segment, if there is one.
func (r *Representation) Init() (Segment, bool) { return r.header(r.init) }

// IndexRange returns the URL and bytes of the segment index of a SegmentBase, for [Representation.WithIndex].
func (r *Representation) IndexRange() (Segment, bool) { return r.header(r.index) }

func (r *Representation) header(p part) (Segment, bool) {
	if p.url == "" {
		return Segment{}, false
	}
	s := Segment{Representation: r, Init: true, Start: r.period.start, URL: p.url, Offset: p.offset, Length: p.length}
	if t := r.period.timing; t.Live {
		s.Available = t.AvailabilityStart.Add(r.period.start)
	}
	return s, true
}

// Count returns the number of media segments. It reports false if the MPD does not settle it: the
// stream is still growing, has no stated end, or its index is not loaded. The number is then that
// of the segments listed so far, which may be 0.
func (r *Representation) Count() (int, bool) {
	if r.count == unbounded {
		return 0, false
	}
	return int(r.count), r.count == r.limit && !r.growing && r.timeline.runs != nil
}

// Segment returns media segment i, counted from 0 in this copy of the MPD. Past the end of a live
// timeline it extrapolates from the last duration.
func (r *Representation) Segment(i int) (Segment, bool) { return r.segment(int64(i), 0) }

// segment returns segment i, moved by skew ticks.
func (r *Representation) segment(i, skew int64) (Segment, bool) {
	if i < 0 || i >= r.limit {
		return Segment{}, false
	}
	at, ok := r.timeline.at(i)
	if !ok || skew > maxValue-at.end() {
		return Segment{}, false
	}
	at.time += skew
	s := Segment{Representation: r, Index: int(i), Start: r.presentationTime(at.time), skew: skew}
	end := r.presentationTime(at.end())
	s.Duration = end - s.Start
	if r.parts != nil {
		s.URL, s.Offset, s.Length = r.parts[i].url, r.parts[i].offset, r.parts[i].length
	} else {
		s.URL = expand(r.pattern, position{at.number, at.time})
	}
	if t := r.period.timing; t.Live {
		s.Available = t.AvailabilityStart.Add(max(end-r.early, r.period.start))
	}
	return s, end < maxValue
}

func (r *Representation) presentationTime(ticks int64) time.Duration {
	return min(r.period.start+time.Duration(scale(ticks-r.timeOffset, int64(time.Second), r.timescale, true)), maxValue)
}

// ticks converts a time since the start of the period to media time.
func (r *Representation) ticks(d time.Duration, up bool) int64 {
	return min(r.timeOffset+scale(int64(d), r.timescale, int64(time.Second), up), maxValue)
}

// Newest returns the latest segment of a live stream that is available at now. After the period has
// ended that is its last. With availabilityTimeOffset="INF" it is the latest that has ended.
func (r *Representation) Newest(now time.Time) (Segment, bool) {
	t := r.period.timing
	if !t.Live || t.AvailabilityStart.IsZero() || r.limit == 0 {
		return Segment{}, false
	}
	elapsed := now.Sub(t.AvailabilityStart.Add(r.period.start))
	if elapsed < 0 || elapsed > maxValue {
		return Segment{}, false
	}
	if r.early != maxValue {
		elapsed += r.early
	}
	return r.segment(min(r.timeline.endedBy(r.ticks(elapsed, false)), r.limit)-1, 0)
}

// At returns the segment that holds a byte of a representation that is one file. The header and
// the index count as the initialization segment. While the index is not loaded, any other byte
// gives the whole file with Index -1.
func (r *Representation) At(offset int64) (Segment, bool) {
	file := r.file
	if n := len(r.parts); n > 0 && r.parts[0].url == r.parts[n-1].url {
		file = r.parts[0].url
	}
	switch {
	case file == "" || offset < 0:
		return Segment{}, false
	case r.init.url == file && r.init.holds(offset):
		return r.Init()
	case r.index.url == file && r.index.holds(offset):
		return r.indexAsInit()
	case r.parts == nil:
		return r.wholeFile(), true
	}
	return r.segment(r.partAt(0, len(r.parts), offset), 0)
}

func (r *Representation) indexAsInit() (Segment, bool) {
	if s, ok := r.Init(); ok {
		return s, true
	}
	return r.IndexRange()
}

func (r *Representation) wholeFile() Segment {
	return Segment{Representation: r, Index: -1, Start: r.period.start, URL: r.file}
}

// partAt returns which of parts[from:to], ascending ranges of one file, holds a byte; or -1.
func (r *Representation) partAt(from, to int, offset int64) int64 {
	i := from + sort.Search(to-from, func(i int) bool { return r.parts[from+i].offset > offset }) - 1
	if i < from || !r.parts[i].holds(offset) {
		return -1
	}
	return int64(i)
}
