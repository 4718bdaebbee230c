package dash

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode/utf8"
	"unsafe"
)

var (
	errLongURL = fmt.Errorf("a URL is over %d KiB; shorten it", maxURL>>10)
	errTooBig  = fmt.Errorf("the MPD's index would take over %d MiB; use SegmentTemplate, or fewer BaseURLs", maxIndexSize>>20)
)

// builder turns the element tree into a Manifest.
type builder struct {
	manifest  *Manifest
	self      link
	timelines map[timelineKey]timelineResult
	work      int64 // bytes made on the way that the manifest does not keep
	usable    int
	problem   error // of the first representation that is not usable
}

// scope is what an element inherits from those around it.
type scope struct {
	levels []*element
	bases  []link
	early  time.Duration // availabilityTimeOffset of the BaseURLs, which adds up
	low    bool          // a BaseURL has availabilityTimeComplete="false"
	err    error
}

func newBuilder(self link) *builder {
	return &builder{
		manifest:  &Manifest{routes: map[string][]route{}, size: 512},
		self:      self,
		timelines: map[timelineKey]timelineResult{},
	}
}

func (b *builder) keep(bytes int) { b.manifest.size += int64(bytes) }

func (b *builder) full() bool { return b.manifest.size+b.work > maxIndexSize }

func (b *builder) warn(err error) {
	m := b.manifest
	if err != nil && len(m.Warnings) < maxWarnings && !slices.Contains(m.Warnings, err.Error()) {
		m.Warnings = append(m.Warnings, err.Error())
	}
}

func (b *builder) build(root *element) error {
	m := b.manifest
	var err error
	m.Timing, err = readTiming(root)
	b.warn(err)
	b.readTimeSources(root)
	elements := root.children["Period"]
	if len(elements) == 0 {
		b.warn(errors.New("the MPD has no Period"))
	}
	top := b.enter(scope{bases: []link{b.self}}, root)
	var previous *period
	for i, p := range b.placePeriods(elements) {
		if err := b.addPeriod(b.enter(top, elements[i]), p, i); err != nil {
			return err
		}
		if len(p.representations) > 0 {
			if previous != nil {
				previous.next = p
			}
			previous = p
		}
	}
	if b.usable == 0 && b.problem != nil {
		return b.problem
	}
	m.finishRoutes()
	return nil
}

func (b *builder) readTimeSources(root *element) {
	m := b.manifest
	for _, e := range root.children["UTCTiming"] {
		if !strings.Contains(e.attr("schemeIdUri"), ":utc:http-") {
			continue
		}
		for ref := range strings.FieldsSeq(e.attr("value")) {
			if len(m.TimeSources) == maxTimeSources || b.full() {
				return
			}
			if l, err := b.resolve(b.self, ref); err == nil && strings.HasPrefix(l.origin, "http") {
				m.TimeSources = append(m.TimeSources, l.String())
				b.keep(l.size())
			}
		}
	}
}

// placePeriods works out each period's start and duration (ISO/IEC 23009-1, 5.3.2.1).
func (b *builder) placePeriods(elements []*element) []*period {
	timing := b.manifest.Timing
	periods := make([]*period, len(elements))
	var end time.Duration
	known := true // whether end is exact
	for i, e := range elements {
		v := values{levels: []*element{e}}
		start, stated := v.duration("start")
		duration, bounded := v.duration("duration")
		b.warn(v.err)
		if !stated {
			start = end
		} else if i > 0 {
			periods[i-1].endBy(start)
		}
		known = known || stated
		p := &period{timing: timing, start: start, duration: -1, announced: timing.Live && !known}
		if bounded {
			p.duration = duration
		} else if i == len(elements)-1 && known && timing.Duration > start {
			p.duration = timing.Duration - start
		}
		periods[i], end, known = p, min(start+duration, maxValue), known && bounded
	}
	return periods
}

func (p *period) endBy(end time.Duration) {
	if d := end - p.start; d >= 0 && (p.duration < 0 || d > 0 && d < p.duration) {
		p.duration = d
	}
}

// enter returns the scope inside e.
func (b *builder) enter(s scope, e *element) scope {
	s.levels = append(slices.Clip(s.levels), e)
	if href := e.attr("href"); href != "" && href != "urn:mpeg:dash:resolve-to-zero:2013" {
		b.warn(fmt.Errorf("line %d: the xlink:href of this %s is not followed", e.line, e.name))
	}
	own := e.children["BaseURL"]
	if len(own) == 0 || s.err != nil {
		return s
	}
	v := values{levels: own[:1]}
	s.early = min(s.early+v.seconds("availabilityTimeOffset"), maxValue)
	s.low = s.low || isFalse(v.text("availabilityTimeComplete"))
	b.warn(v.err)
	s.bases, s.err = b.combine(s.bases, own[:min(len(own), maxBaseURLs)])
	return s
}

// combine resolves each BaseURL against each outer one. Of those that differ only in host, the first will do.
func (b *builder) combine(outer []link, own []*element) ([]link, error) {
	var bases []link
	var first error
	for _, base := range outer {
		for _, e := range own {
			l, err := b.resolve(base, e.text)
			if err != nil {
				first = cmp.Or(first, fmt.Errorf("line %d: BaseURL: %w", e.line, err))
			} else if len(bases) < maxBaseURLs && !slices.ContainsFunc(bases, l.sameTarget) {
				bases = append(bases, l)
			}
		}
	}
	if len(bases) == 0 {
		return nil, first
	}
	return bases, nil
}

func (l link) sameTarget(other link) bool { return l.path == other.path && l.query == other.query }

// resolve is link.resolve within the limits.
func (b *builder) resolve(base link, ref string) (link, error) {
	switch {
	case b.full():
		return link{}, errTooBig
	case len(ref) > maxURL:
		return link{}, errLongURL
	}
	l := base.resolve(ref)
	b.work += int64(len(ref) + base.size() + 16)
	switch {
	case strings.Contains(ref, string(utf8.RuneError)):
		return l, fmt.Errorf("%.60q has bytes that are not UTF-8 text; save the MPD as UTF-8", ref)
	case !l.absolute():
		return l, fmt.Errorf("%.60q is not a URL that a server can be asked for", ref)
	case l.size() > maxURL:
		return l, errLongURL
	}
	return l, nil
}

func (b *builder) addPeriod(s scope, p *period, ordinal int) error {
	m := b.manifest
	for track, set := range s.levels[len(s.levels)-1].children["AdaptationSet"] {
		inSet := b.enter(s, set)
		for _, e := range set.children["Representation"] {
			if len(m.Representations) == maxRepresentations {
				return fmt.Errorf("the MPD has over %d representations; split it or drop old periods", maxRepresentations)
			}
			r := b.representation(b.enter(inSet, e), &Representation{Period: ordinal, Track: track, period: p})
			if b.full() {
				return errTooBig
			}
			m.Representations = append(m.Representations, r)
			p.representations = append(p.representations, r)
		}
	}
	return nil
}

func (b *builder) representation(s scope, r *Representation) *Representation {
	set, e := s.levels[2], s.levels[3]
	v := values{levels: s.levels[2:]}
	r.ID, r.language, r.Kind = e.attr("id"), v.text("lang"), kindOf(set, &v)
	r.Bandwidth = v.integer("bandwidth", 0, 0)
	b.warn(v.err)
	b.keep(int(unsafe.Sizeof(*r)) + len(r.ID) + len(r.language) + 64)

	bare := *r
	err := s.err
	if err == nil {
		err = b.address(r, s)
	}
	if err != nil {
		*r = bare
		err = fmt.Errorf("representation %.40q on line %d: %w", r.ID, e.line, err)
		b.problem = cmp.Or(b.problem, err)
		b.warn(err)
		return r
	}
	b.usable++
	return r
}

func kindOf(set *element, v *values) string {
	mime, codecs := v.text("mimeType"), v.text("codecs")
	hints := []string{v.text("contentType"), mime}
	if component := set.child("ContentComponent"); component != nil {
		hints = append(hints, component.attr("contentType"))
	}
	for _, hint := range hints {
		for _, kind := range [...]string{"video", "audio", "text", "image"} {
			if len(hint) >= len(kind) && strings.EqualFold(hint[:len(kind)], kind) {
				return kind
			}
		}
	}
	if strings.HasPrefix(mime, "application/ttml") || strings.HasPrefix(codecs, "stpp") || strings.HasPrefix(codecs, "wvtt") {
		return "text"
	}
	return ""
}

func isFalse(s string) bool { return s == "0" || strings.EqualFold(s, "false") }
