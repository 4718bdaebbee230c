package predictor

import (
	"math"
	"math/bits"
)

// A viewer's first segment, and all the later ones, differ in their representations.
const (
	starting = iota
	playing
	phases
)

const (
	// habitWindows is the time over which habits fade.
	habitWindows = 1000
	// Bandwidths are told apart in half octaves, and silences in octaves of the segment length.
	bandwidthClasses = 64
	silenceClasses   = 7
)

// Where a playhead stands with its representation.
const (
	onFirst = iota
	justSwitched
	offUsual
	onUsual
	footings
)

// habits is what viewers do, whatever the title. Its fields are exported for storage.
type habits struct {
	Retention retention
	// Chosen counts the viewers' choices of representation, and Choices their sum.
	Chosen  [tracks][phases][bandwidthClasses]float64
	Choices [tracks][phases]float64
	// Stays is how often the next segment is of the same representation, and
	// Keeps how often a much later one is.
	Stays [tracks][footings]ratio
	Keeps ratio
	// Returns counts the silences after which a viewer went on, and Gone the viewers who never did.
	Returns [silenceClasses]float64
	Gone    float64
	// Pace is the time that viewers take for a second of media: timed, and untimed.
	Pace [2]ratio
	// FirstGap is the time from a viewer's first request to the second.
	FirstGap ratio
	// How much a title's own viewers count against those of all titles.
	ChoiceTrust, ExitTrust trust

	alive [silenceClasses]float64
	news  int // observations since the derived tables were made
}

// ratio is Part ÷ Whole.
type ratio struct{ Part, Whole float64 }

func (r *ratio) add(part, whole float64) { r.Part, r.Whole = r.Part+part, r.Whole+whole }

// or returns the ratio, taking it that strength of the whole had been at prior.
func (r ratio) or(prior, strength float64) float64 {
	return (r.Part + prior*strength) / (r.Whole + strength)
}

func (r *ratio) fade(keep float64) { r.Part, r.Whole = r.Part*keep, r.Whole*keep }

func one(b bool) float64 {
	if b {
		return 1
	}
	return 0
}

// trust learns how many viewers' worth of the general habit a title starts
// with, by scoring several strengths on each viewer before counting them.
type trust struct {
	Loss [5]float64
	Best int
}

func strength(i int) float64 { return [...]float64{8, 2, 32, 128, 1024}[i] }

func (t *trust) strength() float64 { return strength(t.Best) }

func (t *trust) score(loss func(strength float64) float64) {
	for i := range t.Loss {
		t.Loss[i] = t.Loss[i]*(1-1.0/20_000) + loss(strength(i))
	}
	for i, l := range t.Loss {
		if l < t.Loss[t.Best] {
			t.Best = i
		}
	}
}

// halfOctave is twice the base-2 logarithm of n, roughly.
func halfOctave(n uint64) int {
	if n < 2 {
		return 0
	}
	top := bits.Len64(n) - 1
	return 2*top + int(n>>(top-1)&1) - 1
}

func bandwidthClass(r *representation) int {
	return min(bandwidthClasses-1, halfOctave(uint64(max(0, r.Bandwidth))))
}

// share is the part of a title's viewers who play rep in a phase.
func (h *habits) share(t *title, rep uint8, phase int) float64 {
	own, general := h.evidence(t, rep, phase)
	return own.or(general, h.ChoiceTrust.strength())
}

func (h *habits) evidence(t *title, rep uint8, phase int) (own ratio, general float64) {
	r := &t.Representations[rep]
	for i := range t.Representations {
		if other := &t.Representations[i]; other.Track == r.Track {
			own.Whole += float64(other.Chosen[phase])
		}
	}
	own.Part = float64(r.Chosen[phase])
	return own, ratio{h.Chosen[r.Track][phase][bandwidthClass(r)], h.Choices[r.Track][phase]}.or(0.5, 4)
}

func (h *habits) chose(t *title, rep uint8, phase int, weight float64) {
	r := &t.Representations[rep]
	if own, general := h.evidence(t, rep, phase); phase == playing && own.Whole > 0 {
		h.ChoiceTrust.score(func(strength float64) float64 { return -weight * math.Log(own.or(general, strength)) })
	}
	r.Chosen[phase] += float32(weight)
	h.Chosen[r.Track][phase][bandwidthClass(r)] += weight
	h.Choices[r.Track][phase] += weight
}

func (p *playhead) footing() int {
	switch {
	case p.asked == 1:
		return onFirst
	case p.rep == p.usual:
		return onUsual
	case p.run == 1:
		return justSwitched
	}
	return offUsual
}

// stepped learns from a playhead that is about to move on to the next segment, in rep.
func (h *habits) stepped(t *title, p *playhead, rep uint8, weight float64) {
	h.Stays[t.Representations[rep].Track][p.footing()].add(weight*one(rep == p.rep), weight)
	if p.asked == 1 {
		h.FirstGap.add(weight*min(p.gap, t.Unit), weight)
	} else {
		h.Keeps.add(weight*one(rep == p.early), weight)
	}
	duration, pace := p.end-p.start, h.pace(t)
	h.Returns[silenceClass(p.gap/(t.Unit*pace))] += weight
	h.Pace[int(one(t.Untimed))].add(weight*min(p.gap, 4*duration*pace), weight*duration)
	if h.news++; h.news == 1024 {
		h.refresh()
	}
}

// left learns from the end of a session.
func (h *habits) left(t *title, p *playhead, weight float64) {
	early := t.Length == 0 || p.end < t.Length-t.Unit/2
	exits, expected := float64(p.seeks)+one(early), float64(p.expected)
	if early {
		// The node that had the last request learns the general habit, as it does for each step.
		own := weight * one(!p.remote)
		h.Gone += own
		expected += h.passed(t, p.start, true, own)
	}
	if t.Expected > 0 {
		h.ExitTrust.score(func(strength float64) float64 {
			factor := ratio{float64(t.Exits), float64(t.Expected)}.or(1, strength)
			return weight * (factor*expected - exits*math.Log(factor))
		})
	}
	t.Exits += float32(weight * exits)
	t.Expected += float32(weight * expected)
}

// impatience is how much sooner than usual a title's viewers leave.
func (h *habits) impatience(t *title) float64 {
	return ratio{float64(t.Exits), float64(t.Expected)}.or(1, h.ExitTrust.strength())
}

func (h *habits) pace(t *title) float64 {
	return max(1e-4, h.Pace[int(one(t.Untimed))].or(1, 4*t.Unit))
}

// silenceClass takes a silence in segment lengths. Class 0 ends at one and a half.
func silenceClass(segments float64) int {
	return min(silenceClasses-1, bits.Len64(uint64(max(0, min(segments/1.5, 1e6)))))
}

// age lets habits fade by some windows.
func (h *habits) age(windows float64) {
	keep := math.Exp(-windows / habitWindows)
	for t := range tracks {
		for phase := range phases {
			for c := range bandwidthClasses {
				h.Chosen[t][phase][c] *= keep
			}
			h.Choices[t][phase] *= keep
		}
		for f := range footings {
			h.Stays[t][f].fade(keep)
		}
	}
	for c := range h.Returns {
		h.Returns[c] *= keep
	}
	h.Gone *= keep
	for _, r := range []*ratio{&h.Keeps, &h.Pace[0], &h.Pace[1], &h.FirstGap} {
		r.fade(keep)
	}
	h.Retention.fade(keep)
	h.refresh()
}

func (h *habits) refresh() {
	h.news = 0
	var returned float64
	for c := silenceClasses - 1; c > 0; c-- {
		returned += h.Returns[c]
		h.alive[c] = ratio{returned, returned + h.Gone}.or(0.5/float64(c), 8)
	}
	h.alive[0] = 1
	h.Retention.refresh()
}
