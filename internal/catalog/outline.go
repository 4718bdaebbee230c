package catalog

import (
	"strings"
	"time"

	"playahead/dash"
)

// Rendition is one representation in one period of a title.
type Rendition struct {
	*dash.Representation
	catalog  *Catalog
	title    *Title
	manifest *dash.Manifest
}

// Renditions lists a title's representations in the manifest's order, or nil if that is not at hand.
func (c *Catalog) Renditions(name string) (all []Rendition) {
	t, m := c.named(name)
	if m == nil {
		return nil
	}
	for _, rep := range m.Representations {
		all = append(all, Rendition{rep, c, t, m})
	}
	return all
}

// Live reports whether the title is a live stream.
func (r Rendition) Live() bool { return r.manifest.Live }

// ServedBy reports whether a player that got the manifest from host asks there for the segments too.
func (r Rendition) ServedBy(host string) bool {
	s, ok := r.IndexRange()
	if !ok {
		s, ok = r.Segment(0)
	}
	h, _ := splitURL(s.URL)
	return ok && (h == ownHost || strings.EqualFold(h, host))
}

// Headers returns the init segment and the sidx, where there are such.
func (r Rendition) Headers() (places []Place) {
	for _, get := range []func() (dash.Segment, bool){r.Init, r.IndexRange} {
		if s, ok := get(); ok {
			places = append(places, placeOf(r.title, r.manifest, s))
		}
	}
	return places
}

// Indexed returns r with its sidx, if it has one and that is stored. It waits for the reading.
func (r Rendition) Indexed() Rendition {
	if index, ok := r.IndexRange(); ok && index.Length <= maxIndexBytes {
		scope, _ := split(r.title.Name)
		_, target := splitURL(index.URL)
		if loaded, err := r.WithIndex(r.catalog.read(scope+target, index.Offset, index.Length)); err == nil {
			r.Representation = loaded
		}
	}
	return r
}

// Range returns the first segment that a player can ask for at now, and the one after
// the last. Of a live stream it covers the time-shift window, up to limit segments.
func (r Rendition) Range(now time.Time, limit int) (from, to int) {
	if !r.Live() {
		to, _ = r.Count()
		return 0, to
	}
	newest, ok := r.Newest(now)
	if !ok || newest.Duration <= 0 {
		return 0, 0
	}
	if window := r.manifest.TimeShift; window > 0 {
		limit = int(min(int64(limit), int64(window/newest.Duration)+1))
	}
	return max(0, newest.Index+1-limit), newest.Index + 1
}

// Place returns media segment i.
func (r Rendition) Place(i int) (Place, bool) {
	s, ok := r.Segment(i)
	if !ok {
		return Place{}, false
	}
	return placeOf(r.title, r.manifest, s), true
}
