package edge

import (
	"strconv"
	"strings"
	"time"

	"playahead/internal/catalog"
	"playahead/internal/store"
	"playahead/predictor"
)

// shapeMark starts the name of a title that is only a shape of URLs. No manifest's name starts with it.
const shapeMark = "#"

// label is what a manifest says of a segment, in the model's terms. It is immutable.
type label struct {
	predictor.Segment
	// offset and length are the segment's bytes in its resource; length 0 is all.
	offset, length int64
	// common is set if the title's other viewers ask for this very object. A copy
	// under a query of its own must earn its room by its own hits: otherwise one
	// client could fill the store with copies of a hot segment.
	common bool
	// expires is when a live segment has left the time-shift window.
	expires time.Time
}

func labelOf(p *catalog.Place) label {
	if p.Title == nil || p.Index < 0 && !p.Init {
		return label{}
	}
	return label{
		Segment: predictor.Segment{
			Title: p.Title.Name, Representation: p.Representation, Kind: p.Kind, Bandwidth: p.Bandwidth,
			Start: p.Start, Duration: p.Duration, Length: p.TitleLength, Live: p.Live, Header: p.Init,
		},
		offset: p.Offset, length: p.Length, common: !p.OtherQuery, expires: p.Expires,
	}
}

// covers reports whether the label speaks for a stored object, which is the given slice of its resource.
func (l *label) covers(slice int64) bool {
	return l.common && (slice == whole || l.length == 0 ||
		l.offset/sliceSize <= slice && slice <= (l.offset+l.length-1)/sliceSize)
}

// intent says why an object is fetched.
type intent struct {
	// label is nil if no manifest lists the object.
	label *label
	// ahead is how many segments short of it its viewer is, or 0 if the viewer is waiting.
	ahead int
}

func (x *exchange) intent() intent {
	switch {
	case x.speculative() && x.place != nil:
		// The viewer is another node's, and unknown to the model. The object is judged by its own hits.
		return intent{label: &label{expires: x.place.Expires}}
	case x.place != nil && x.place.Title != nil:
		return intent{label: &x.place.label}
	}
	return intent{}
}

// introduce tells the policy what e is, before the store asks whether to admit
// it. The watcher catches up first, so that the playhead of the viewer who
// waits for e has moved on and does not count as one still to come.
func (n *Node) introduce(j *job, e *entry) {
	l := j.intent.label
	if l != nil && e.status/100 == 2 && l.expires.After(n.now()) {
		n.expiry.add(j.name, l.expires)
	}
	if !n.predictive {
		return
	}
	w := n.watcher
	w.working.Lock()
	defer w.working.Unlock()
	w.drain()
	var s predictor.Segment
	switch {
	case e.status/100 != 2 || e.variant != "":
	case e.kind == kindManifest:
		s = n.manifestSegment(j.name)
	case l == nil:
		s = w.shapeSegment(w.shapes.Known(j.name))
	case l.covers(e.slice):
		s = l.Segment
	}
	if j.intent.ahead == 0 || !n.cache.Expect(e.key, &s, j.intent.ahead) {
		n.cache.Describe(e.key, &s)
	}
}

// affords reports whether the prefetch budget has room for one more object.
func (n *Node) affords(name string, why intent) bool {
	return !n.predictive || n.cache.Expect(store.KeyOf(name), &predictor.Segment{}, why.ahead)
}

// fetchSliceAhead starts on a slice that the response will come to.
func (x *exchange) fetchSliceAhead(slice int64) {
	j := x.job(slice, "")
	if j.intent.ahead = 1; x.node.affords(j.nameOf(slice), j.intent) {
		x.node.refresh(j)
	}
}

func (n *Node) manifestSegment(name string) predictor.Segment {
	if strings.Contains(name, "?") || !n.catalog.Knows(site(name)) {
		return predictor.Segment{}
	}
	return predictor.Segment{Title: site(name), Header: true}
}

// shapeSegment makes each shape of URL a title of its own. The title's name is
// valid until the next call.
func (w *watcher) shapeSegment(c catalog.Counter) predictor.Segment {
	const maxNumber = 1 << 33 // its seconds fit a Duration
	if c.Before == "" {
		return predictor.Segment{}
	}
	w.shapeName = append(append(append(append(w.shapeName[:0], shapeMark...), site(c.Before)...), shapeMark...), c.After...)
	return predictor.Segment{Title: view(w.shapeName), Start: time.Duration(c.Number%maxNumber) * time.Second, Duration: time.Second, Untimed: true}
}

// relabel tells the policy what the objects from before a restart are.
func (n *Node) relabel() {
	for name := range n.store.Names() {
		if n.ctx.Err() != nil {
			return
		}
		base, slice, plain := parseName(name)
		offset := int64(-1)
		if slice != whole {
			offset = slice * sliceSize
		}
		here, _ := n.catalog.Locate(site(base), offset, 0)
		l := labelOf(&here)
		if !l.expires.IsZero() {
			n.expiry.add(base, l.expires)
		}
		if !l.covers(slice) {
			l.Segment = n.manifestSegment(base)
		}
		// A title without views is one that only nodes further down ask for, or the model is cold.
		if t, _ := n.model.Title(l.Title); n.predictive && plain && t.Views > 0 {
			n.cache.Describe(store.KeyOf(name), &l.Segment)
		}
	}
}

// parseName takes a stored name apart. plain is false for a further variant.
func parseName(name string) (base string, slice int64, plain bool) {
	base, suffix, found := strings.Cut(name, "\x00")
	if !found {
		return base, whole, true
	}
	slice, err := strconv.ParseInt(strings.TrimPrefix(suffix, "s"), 10, 64)
	if err != nil {
		return base, whole, false
	}
	return base, slice, true
}
