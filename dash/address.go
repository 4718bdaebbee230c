package dash

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"unsafe"
)

// addresser reads the SegmentTemplate, SegmentList or SegmentBase of one representation.
// Its routes reach the manifest only if all went well.
type addresser struct {
	*builder
	values
	rep      *Representation
	bases    []link
	routes   map[string][]route
	prefixes []string
	listed   []string // the common prefix of the parts under each base
}

// Representations share the timelines that they inherit.
type (
	timelineKey struct {
		element     *element
		startNumber int64
	}
	timelineResult struct {
		timeline timeline
		err      error
	}
)

func (b *builder) address(r *Representation, s scope) error {
	kind, levels := segmentInformation(s.levels[1:])
	a := addresser{builder: b, values: values{levels: levels}, rep: r, bases: s.bases, routes: map[string][]route{}}
	r.timescale = max(a.integer("timescale", 1, 0), 1)
	r.timeOffset = a.integer("presentationTimeOffset", 0, -maxValue)
	r.early = min(s.early+a.seconds("availabilityTimeOffset"), maxValue)
	r.LowLatency = s.low || isFalse(a.text("availabilityTimeComplete"))
	a.readInit()
	switch urls := a.children("SegmentURL"); {
	case kind == "SegmentTemplate" && a.text("media") != "":
		a.readTimes(1)
		r.pattern = a.add(a.compile("media"), route{kind: routeTemplate})
	case len(urls) > 0:
		a.readTimes(len(urls))
		a.readList(urls)
	case kind != "SegmentList":
		a.readFile()
	}
	if a.err != nil {
		return a.err
	}
	for head, routes := range a.routes {
		b.manifest.routes[head] = append(b.manifest.routes[head], routes...)
	}
	b.manifest.prefixes = append(append(b.manifest.prefixes, a.prefixes...), a.listed...)
	return nil
}

// segmentInformation returns the way of addressing that the lowest level names, and the elements
// of that name on all levels.
func segmentInformation(levels []*element) (kind string, found []*element) {
	for _, level := range levels {
		for _, name := range [...]string{"SegmentBase", "SegmentList", "SegmentTemplate"} {
			if level.child(name) != nil {
				kind = name
			}
		}
	}
	for _, level := range levels {
		if e := level.child(kind); e != nil {
			found = append(found, e)
		}
	}
	return kind, found
}

func (a *addresser) compile(name string) string {
	template := a.text(name)
	if len(template) > maxURL {
		a.err = cmp.Or(a.err, errLongURL)
		return ""
	}
	a.work += int64(len(template))
	pattern, err := compile(template, a.rep)
	a.err = cmp.Or(a.err, err)
	return pattern
}

// add routes a reference under every base, and returns its URL under the first.
func (a *addresser) add(ref string, rt route) (url string) {
	var seen []link
	for _, base := range a.bases {
		l, err := a.resolve(base, ref)
		if a.err = cmp.Or(a.err, err); a.err != nil {
			return ""
		}
		if url == "" {
			url = l.String()
		}
		if !slices.ContainsFunc(seen, l.sameTarget) && l != a.self {
			seen = append(seen, l)
			a.addRoute(l, rt, len(seen)-1)
		}
	}
	a.keep(len(url))
	return url
}

func (a *addresser) addRoute(l link, rt route, alternative int) {
	head, _, _ := strings.Cut(l.path, marker)
	rt.rep, rt.tail, rt.query = a.rep, l.path[len(head):], strings.TrimPrefix(l.query, "?")
	a.routes[head] = append(a.routes[head], rt)
	a.keep(int(unsafe.Sizeof(rt)) + len(l.path) + len(l.query) + 64)
	switch {
	case rt.kind != routeParts:
		a.prefixes = append(a.prefixes, head)
	case alternative < len(a.listed):
		a.listed[alternative] = commonPrefix(a.listed[alternative], head)
	default:
		a.listed = append(a.listed, head)
	}
}

func (a *addresser) readInit() {
	ref, p, found := a.urlElement("Initialization")
	if a.text("initialization") != "" {
		ref, p, found = a.compile("initialization"), part{}, true
		if strings.Contains(ref, marker) {
			a.fail("initialization", "a URL without $Number$ and $Time$")
		}
	}
	// A data: URL carries the segment itself, so nobody asks for it.
	if found && !strings.HasPrefix(ref, "data:") && (ref != "" || p.length > 0) {
		p.url = a.add(ref, route{kind: routeInit})
		a.rep.init = p
	}
}

func (a *addresser) urlElement(name string) (ref string, p part, found bool) {
	all := a.children(name)
	if len(all) == 0 {
		return "", p, false
	}
	v := values{levels: all[:1]}
	p.offset, p.length = v.byteRange("range")
	a.err = cmp.Or(a.err, v.err)
	return v.text("sourceURL"), p, true
}

// readFile reads a representation that is one file, with or without an index.
func (a *addresser) readFile() {
	r := a.rep
	ref, index, indexed := a.urlElement("RepresentationIndex")
	if offset, length := a.byteRange("indexRange"); length > 0 {
		ref, index, indexed = "", part{offset: offset, length: length}, true
	}
	if !indexed || ref == "" && index.length == 0 {
		a.dividePeriod(1)
		r.parts = []part{{url: a.add("", route{kind: routeParts, to: 1})}}
		return
	}
	r.file = a.add("", route{kind: routeFile})
	index.url = a.add(ref, route{kind: routeIndex})
	r.index = index
	if r.init.url == "" && index.url == r.file && index.offset > 0 {
		r.init = part{url: a.add("", route{kind: routeInit}), length: index.offset}
	}
}

func (a *addresser) readList(urls []*element) {
	r := a.rep
	if a.err != nil || r.limit == 0 {
		return
	}
	n := int64(len(urls))
	r.count, r.limit = n, n
	r.growing = r.period.timing.Live && r.period.duration < 0
	a.keep(len(urls) * int(unsafe.Sizeof(part{})))
	if a.full() {
		a.err = errTooBig
		return
	}
	r.parts = make([]part, n)
	for i := range urls {
		v := values{levels: urls[i : i+1]}
		r.parts[i].offset, r.parts[i].length = v.byteRange("mediaRange")
		a.err = cmp.Or(a.err, v.err)
	}
	// Ascending ranges of one file share a route.
	for from, to := 0, 0; from < len(urls) && a.err == nil; from = to {
		ref := urls[from].attr("media")
		to++
		for to < len(urls) && urls[to].attr("media") == ref && r.parts[to].offset > r.parts[to-1].offset {
			to++
		}
		url := a.add(ref, route{kind: routeParts, from: from, to: to})
		for i := from; i < to; i++ {
			r.parts[i].url = url
		}
	}
}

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

// finishRoutes prepares the routes and prefixes for lookups.
func (m *Manifest) finishRoutes() {
	lengths := map[int]bool{}
	for head := range m.routes {
		lengths[len(head)] = true
	}
	m.headLengths = slices.Sorted(maps.Keys(lengths))
	all := m.prefixes
	slices.Sort(all)
	m.prefixes = nil
	for _, p := range all {
		if n := len(m.prefixes); n == 0 || !strings.HasPrefix(p, m.prefixes[n-1]) {
			m.prefixes = append(m.prefixes, p)
		}
	}
}
