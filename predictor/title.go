package predictor

import (
	"math"
	"strings"

	"github.com/cespare/xxhash/v2"
)

const (
	maxTitles = 200_000
	// maxRepresentations bounds those told apart in one title; further ones count as the last.
	maxRepresentations = 48
	scales             = 6
)

// scale is the time constant of a decayed view count, in windows.
func scale(i int) float64 { return [scales]float64{1, 6, 36, 144, 432, 1728}[i] }

// audience is what viewers did with a title, or with all titles together.
// Its fields are exported for storage.
type audience struct {
	// Decayed holds view counts that fade over each scale, as of At.
	Decayed [scales]float64
	// Spread is like the counts of 36 and 432 windows, but a view counts less the
	// more came shortly before it. Views spread over days foretell more than as many in one burst.
	Spread [2]float64
	At     float64
	// Total is every view so far, by the weight that its client deserves.
	Total float64
	// This is the window numbered Window, and Last the one before.
	This, Last activity
	Window     int64
}

type activity struct {
	Views, Watch, Shares, Subscribers, Reactions float32
}

func (a *audience) fade(now, window float64) {
	if now <= a.At {
		return
	}
	var keep [scales]float64
	for i := range a.Decayed {
		keep[i] = math.Exp((a.At - now) / (scale(i) * window))
		a.Decayed[i] *= keep[i]
	}
	a.Spread[0], a.Spread[1] = a.Spread[0]*keep[2], a.Spread[1]*keep[4]
	a.At = now
}

// in returns the activity of the numbered window, which must be the present one.
func (a *audience) in(window int64) *activity {
	if a.Window != window {
		if a.Last = a.This; a.Window != window-1 {
			a.Last = activity{}
		}
		a.This, a.Window = activity{}, window
	}
	return &a.This
}

// facts are what is stored of a title.
type facts struct {
	Name     string
	Audience audience
	Born     float64
	// Views, Watched (in seconds), Shares and Subscribers are totals for the operator.
	Views, Shares, Subscribers int64
	Watched                    float64
	// Starts holds the times of the last views, newest first.
	Starts [5]float64

	// Unit is the usual segment duration; Length is 0 if unknown.
	Unit, Length    float64
	Live, Untimed   bool
	Representations []representation
	// Exits is how many viewers left early, and Expected how many would have in the usual title.
	Exits, Expected float32
}

type title struct {
	facts
	slot    int32 // in titles.all
	viewers int32
	heads   []head
	edge    float64 // the furthest position asked for
	outlook outlook
	prior   float64   // views a window, by a forecast from outside
	hash    uint64    // of the name, and so the same on every node
	unsent  *activity // since the last summary
}

type representation struct {
	ID        string
	Bandwidth int64
	Track     track
	// Chosen counts the viewers who started on it, and those who mostly stayed on it.
	Chosen [phases]float32
}

// track is the kind of a representation. A viewer plays one of each at a time.
type track uint8

const (
	video track = iota
	audio
	otherTrack
	tracks
)

func trackOf(kind string) track {
	switch kind {
	case "video", "":
		return video
	case "audio":
		return audio
	}
	return otherTrack
}

func (t track) kind() string { return [tracks]string{"video", "audio", "text"}[t] }

// representation returns the index of the segment's representation, adding it if it is new.
func (t *title) representation(s *Segment) uint8 {
	for i := range t.Representations {
		if r := &t.Representations[i]; r.Bandwidth == s.Bandwidth && r.ID == s.Representation {
			return uint8(i)
		}
	}
	if len(t.Representations) < maxRepresentations {
		t.Representations = append(t.Representations, representation{ID: strings.Clone(s.Representation), Bandwidth: s.Bandwidth, Track: trackOf(s.Kind)})
	}
	return uint8(len(t.Representations) - 1)
}

// describe takes the title's shape from one of its segments.
func (t *title) describe(s *Segment) {
	if s.Header || s.Duration <= 0 {
		return
	}
	// The last segment may be short, so the longest one sets the unit.
	t.Unit, t.Length = max(t.Unit, s.Duration.Seconds()), s.Length.Seconds()
	t.Live, t.Untimed = s.Live, s.Untimed
}

type titles struct {
	byName map[string]*title
	all    []*title
}

// title returns the named title. A new one in a full table replaces the least viewed of a few.
func (m *Model) title(name string) *title {
	ts := &m.titles
	if t := ts.byName[name]; t != nil {
		return t
	}
	t := &title{facts: facts{Name: strings.Clone(name), Born: m.now}, slot: int32(len(ts.all)), hash: xxhash.Sum64String(name)}
	t.Audience.At, t.Audience.Window = m.now, m.demand.All.Window
	if len(ts.all) < maxTitles {
		ts.all = append(ts.all, t)
	} else {
		old := m.coldTitle()
		delete(ts.byName, old.Name)
		t.slot, ts.all[old.slot] = old.slot, t
	}
	ts.byName[t.Name] = t
	return t
}

func (m *Model) coldTitle() (coldest *title) {
	least := math.Inf(1)
	for range 8 {
		t := m.titles.all[m.rng.IntN(len(m.titles.all))]
		t.Audience.fade(m.now, m.window)
		if warmth := t.Audience.Decayed[scales-2] + float64(t.viewers); warmth < least || coldest == nil {
			coldest, least = t, warmth
		}
	}
	return coldest
}

// record adds activity to a title and to the whole.
func (m *Model) record(t *title, add activity) {
	window := m.demand.All.Window
	for _, a := range [...]*audience{&t.Audience, &m.demand.All} {
		now := a.in(window)
		now.Watch += add.Watch
		now.Shares += add.Shares
		now.Subscribers += add.Subscribers
		now.Reactions += add.Reactions
		if add.Views == 0 {
			continue
		}
		now.Views += add.Views
		a.fade(m.now, m.window)
		spread := math.Log1p(float64(add.Views) / (a.Decayed[2] + 0.5))
		a.Spread[0], a.Spread[1] = a.Spread[0]+spread, a.Spread[1]+spread
		a.Total += float64(add.Views)
		for i := range a.Decayed {
			a.Decayed[i] += float64(add.Views)
		}
	}
	if add.Views >= 0.5 {
		copy(t.Starts[1:], t.Starts[:])
		t.Starts[0] = m.now
		t.outlook.until, t.outlook.rankedUntil = 0, 0
		m.demand.viewed(t)
	}
}
