package predictor

import (
	"math"
	"slices"
	"time"
)

const (
	// minChance is how likely a segment must be to be asked for, to be prefetched.
	minChance = 0.5
	// An opening is preloaded when it is expected to be asked for openingHits times in the next window.
	openingHits = 2
	// risingBy is how far a title's share of the next window must exceed its share of the long past.
	risingBy    = 1.25
	maxOpenings = 256
)

// Advice says how far to prefetch for the viewer of one request.
type Advice struct {
	chance float64 // that the viewer asks for the next segment of this representation
	onward float64 // that one who does so asks for the one after it
	gap    float64 // the time until the next request
}

// Ahead returns how many of the following segments to have stored, up to limit.
// That is one, unless a fetch that takes so long would be late; and none that
// the viewer is more likely than not to skip.
func (a Advice) Ahead(limit int, fetch time.Duration) (n int) {
	for chance := a.chance; n < limit && chance >= minChance; chance *= a.onward {
		// The margin of two allows for fetches that are slower than the mean.
		if n++; float64(n)*a.gap >= 2*fetch.Seconds() {
			break
		}
	}
	return n
}

func (m *Model) advise(t *title, p *playhead) Advice {
	h := &m.habits
	class, segment := t.locate(p.start)
	goesOn := math.Exp(-h.impatience(t) * h.Retention.curves[class][stepOf(segment)].hazard)
	stays := &h.Stays[t.Representations[p.rep].Track]
	a := Advice{chance: goesOn * stays[p.footing()].or(0.95, 32), onward: goesOn * stays[onUsual].or(0.95, 32), gap: p.gap}
	if p.asked == 1 {
		a.gap = h.FirstGap.or(0, 4)
	}
	a.gap = min(a.gap, t.Unit*max(1, h.pace(t)))
	return a
}

// Openings lists the first segments of titles that are on the rise: one, two or
// three of them by the title's rank, in the representations that enough of the
// next window's viewers will ask for. Call it once a window.
func (m *Model) Openings() (segments []Segment) {
	m.mu.Lock()
	defer m.mu.Unlock()
	d := &m.demand
	var seen []*title
	for i := range min(len(d.recent), int(d.All.Last.Views+d.All.This.Views), maxSample) {
		t := d.recent[(d.next-1-i+2*len(d.recent))%len(d.recent)]
		views := m.outlookOf(t).short * m.nextWindowViews()
		usual := t.Audience.Decayed[3] / (d.All.Decayed[3] + 1) * m.nextWindowViews()
		if views < risingBy*usual+openingHits || t.Live || t.Untimed || t.Unit == 0 || slices.Contains(seen, t) {
			continue
		}
		seen = append(seen, t)
		if segments = m.appendOpening(segments, t, views); len(segments) >= maxOpenings {
			break
		}
	}
	return segments
}

func (m *Model) appendOpening(segments []Segment, t *title, views float64) []Segment {
	for i := range int(m.rank(t)) {
		position := float64(i) * t.Unit
		_, reach := m.habits.Retention.at(t, position)
		for rep, r := range t.Representations {
			if (t.Length == 0 || position < t.Length) && views*reach*m.habits.share(t, uint8(rep), min(i, playing)) >= openingHits {
				segments = append(segments, Segment{
					Title: t.Name, Representation: r.ID, Kind: r.Track.kind(), Bandwidth: r.Bandwidth,
					Start: duration(position), Duration: duration(t.Unit), Length: duration(t.Length),
				})
			}
		}
	}
	return segments
}

func duration(seconds float64) time.Duration { return time.Duration(math.Round(seconds * 1e9)) }
