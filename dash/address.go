package dash

import (
	"cmp"
	"maps"
	"slices"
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
