package catalog

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cespare/xxhash/v2"

	"playahead/dash"
)

const (
	maxOpening    = 16 // representations whose opening is listed
	maxIndexBytes = 4 << 20
	// lateSegments is how long a live segment outlasts its window, for players that lag.
	lateSegments = 2
)

// Place is what is known of one segment. It refers to no parsed manifest, so
// keeping it costs only its own size.
type Place struct {
	// Title is nil for a URL that no manifest names.
	Title *Title
	// Target is the path and query to ask the node for.
	Target string
	// Offset and Length give the bytes within Target; Length 0 is all of it.
	Offset, Length int64

	Representation string
	Kind           string
	Track          int
	Bandwidth      int64
	Init, Live     bool
	// Index is -1 while the representation's sidx is not at hand. Count is 0 if unknown.
	Index, Count    int
	Start, Duration time.Duration
	Available       time.Time
	// Expires is when a live segment has been out of the time-shift window for a
	// while. It is zero if it never will be, or if it shares its file with others.
	Expires time.Time
	// TitleLength is the presentation's duration, or 0 if unknown.
	TitleLength time.Duration
	// OtherQuery is set if Target's query is not the one in the manifest.
	OtherQuery bool
	// CMSD is the value of CMSD-Static, if any.
	CMSD string

	// version is that of the title, or for an unknown URL the catalog's generation.
	version uint64
	// near is a title that may come to list an unknown URL, as it was at nearVersion.
	near        *Title
	nearVersion uint64
}

// Current reports whether Locate would still give p.
func (c *Catalog) Current(p *Place) bool {
	if p.Title == nil {
		return p.version == c.generation.Load() && (p.near == nil || p.nearVersion == p.near.version.Load())
	}
	return p.version == p.Title.version.Load()
}

// Locate returns the place of name, at a byte offset or else -1, and up to
// ahead of the segments that follow it.
func (c *Catalog) Locate(name string, offset int64, ahead int) (Place, []Place) {
	unknown := Place{version: c.generation.Load()}
	scope, target := split(name)
	for _, t := range c.candidates(name) {
		version := t.version.Load()
		if unknown.near == nil {
			// The title may list other bytes of the URL, so the answer holds for this offset alone.
			unknown.near, unknown.nearVersion, unknown.Offset, unknown.Length = t, version, offset, 1
		}
		m := c.manifest(t)
		if m == nil {
			continue
		}
		s, ok := m.Locate(target, offset)
		if !ok {
			continue
		}
		if indexed := c.indexed(t, m, s.Representation, scope+target); indexed != nil && !s.Init {
			if at, ok := indexed.At(offset); ok {
				s = at
			}
		}
		return placesFrom(t, version, m, s, target, ahead)
	}
	return unknown, nil
}

// candidates lists the titles that have a prefix of name, longest prefix first.
func (c *Catalog) candidates(name string) (titles []*Title) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	for _, n := range slices.Backward(c.lengths) {
		if n <= len(name) {
			titles = append(titles, c.byPrefix[prefix{xxhash.Sum64String(name[:n]), n}]...)
		}
	}
	return titles
}

// manifest returns the parsed manifest of t, or nil while it is read again.
func (c *Catalog) manifest(t *Title) *dash.Manifest {
	if m, ok := c.parsed.Get(t.Name); ok {
		return m.(*dash.Manifest)
	}
	c.mu.RLock()
	key, source := t.Name, t.source
	if t.large {
		key = "large" // one at a time, or their texts would pile up before the parser
	}
	c.mu.RUnlock()
	c.reload(key, func() {
		if body := c.read(source, 0, 0); body != nil {
			_, _ = c.Learn(source, body) // reported when it was first read
			c.generation.Add(1)
		}
	})
	return nil
}

var errLongIndex = fmt.Errorf("the index is over %d MiB", maxIndexBytes>>20)

// indexed returns rep with its sidx, or nil if it has none or while that is read.
func (c *Catalog) indexed(t *Title, m *dash.Manifest, rep *dash.Representation, name string) *dash.Representation {
	index, ok := rep.IndexRange()
	if !ok {
		return nil
	} else if index.Length > maxIndexBytes {
		c.BadIndex(name, errLongIndex)
		return nil
	}
	c.mu.RLock()
	key := t.Name + "\x00" + strconv.FormatUint(t.digest, 36) + "\x00" + strconv.Itoa(slices.Index(m.Representations, rep))
	c.mu.RUnlock()
	if loaded, ok := c.parsed.Get(key); ok {
		return loaded.(*dash.Representation)
	}
	c.reload(key, func() {
		sidx := c.read(name, index.Offset, index.Length)
		if sidx == nil {
			return
		}
		// A sidx that cannot be read is kept as nil, so that it is tried once.
		loaded, err := rep.WithIndex(sidx)
		if err != nil {
			c.BadIndex(name, err)
		}
		c.keep(key, loaded, 4*index.Length+m.Size())
		t.version.Add(1)
	})
	return nil
}

func placesFrom(t *Title, version uint64, m *dash.Manifest, s dash.Segment, asked string, ahead int) (Place, []Place) {
	here := placeOf(t, m, s)
	listed := here.Target
	here.Target, here.version = asked, version
	here.OtherQuery = queryOf(asked) != queryOf(listed)
	// CMSD names the next URL. Only a viewer who holds this very manifest may
	// learn it: another's may carry a token.
	if listed == asked && s.Index >= 0 {
		here.CMSD = s.CMSD()
	}
	var next []Place
	for ok := s.Index >= 0 || s.Init; ok && len(next) < ahead; {
		if s, ok = s.Next(); ok {
			p := placeOf(t, m, s)
			p.Target, p.OtherQuery = rebase(p.Target, listed, asked), here.OtherQuery
			next = append(next, p)
		}
	}
	return here, next
}

func placeOf(t *Title, m *dash.Manifest, s dash.Segment) Place {
	_, target := splitURL(s.URL)
	count, _ := s.Representation.Count()
	var expires time.Time
	length := m.Duration
	if m.Live {
		count, length = 0, 0
	} else if last, ok := s.Representation.Segment(count - 1); ok && length == 0 {
		length = last.Start + last.Duration
	}
	if m.Live && m.TimeShift > 0 && !m.AvailabilityStart.IsZero() && !s.Init && s.Index >= 0 && s.Offset == 0 && s.Length == 0 {
		// A segment is available from its end, for the window and its own duration.
		expires = m.AvailabilityStart.Add(s.Start + m.TimeShift + (2+lateSegments)*s.Duration)
	}
	return Place{
		Title: t, Target: target, Offset: s.Offset, Length: s.Length,
		Representation: s.Representation.ID, Kind: s.Representation.Kind, Track: s.Representation.Track, Bandwidth: s.Representation.Bandwidth,
		Init: s.Init, Live: m.Live, Index: s.Index, Count: count,
		Start: s.Start, Duration: s.Duration, Available: s.Available, Expires: expires, TitleLength: length,
	}
}

func queryOf(target string) string { return target[len(withoutQuery(target)):] }

// rebase changes next in the way that a player changed listed into asked: by
// choosing another BaseURL, or by sending a query of its own.
func rebase(next, listed, asked string) string {
	nextPath, query, _ := strings.Cut(next, "?")
	from, listedQuery, _ := strings.Cut(listed, "?")
	to, askedQuery, _ := strings.Cut(asked, "?")
	for from != "" && to != "" && from[len(from)-1] == to[len(to)-1] {
		from, to = from[:len(from)-1], to[:len(to)-1]
	}
	if rest, ok := strings.CutPrefix(nextPath, from); ok {
		nextPath = to + rest
	}
	if listedQuery != askedQuery {
		query = askedQuery
	}
	if query == "" {
		return nextPath
	}
	return nextPath + "?" + query
}

// Opening lists what a player asks for first, having fetched the manifest called
// name from host: for the audio and video of the first period, or of the current
// one if live, the init segment, the sidx and the first segment. URLs on other
// hosts are left out, as the player will not ask this node for them.
func (c *Catalog) Opening(name, host string, now time.Time) (places []Place) {
	t, m := c.named(name)
	if m == nil || len(m.Representations) == 0 {
		return nil
	}
	add := func(s dash.Segment, ok bool) {
		if h, _ := splitURL(s.URL); ok && (h == ownHost || strings.EqualFold(h, host)) {
			places = append(places, placeOf(t, m, s))
		}
	}
	period, listed := openingPeriod(m, now), 0
	for _, rep := range m.Representations {
		if rep.Period != period || rep.Kind == "text" || rep.Kind == "image" || listed == maxOpening {
			continue
		}
		listed++
		add(rep.Init())
		add(rep.IndexRange())
		if !m.Live {
			add(rep.Segment(0))
		}
	}
	return places
}

// Segment returns a media segment of the first period that has the representation.
func (c *Catalog) Segment(title, representation string, index int) (Place, bool) {
	t, m := c.named(title)
	if m == nil {
		return Place{}, false
	}
	i := slices.IndexFunc(m.Representations, func(r *dash.Representation) bool { return r.ID == representation })
	if i < 0 {
		return Place{}, false
	}
	rep := m.Representations[i]
	if sidx, ok := rep.IndexRange(); ok {
		scope, _ := split(title)
		_, target := splitURL(sidx.URL)
		if rep = c.indexed(t, m, rep, scope+target); rep == nil {
			return Place{}, false
		}
	}
	s, ok := rep.Segment(index)
	if !ok {
		return Place{}, false
	}
	return placeOf(t, m, s), true
}

// named returns a title with its manifest, which is nil if it is not at hand.
func (c *Catalog) named(name string) (*Title, *dash.Manifest) {
	c.mu.RLock()
	t := c.titles[withoutQuery(name)]
	c.mu.RUnlock()
	if t == nil {
		return nil, nil
	}
	return t, c.manifest(t)
}

func openingPeriod(m *dash.Manifest, now time.Time) int {
	if m.Live {
		for _, rep := range slices.Backward(m.Representations) {
			if _, ok := rep.Newest(now); ok {
				return rep.Period
			}
		}
	}
	return m.Representations[0].Period
}
