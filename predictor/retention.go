package predictor

import (
	"math"
	"math/bits"
)

const (
	// Titles are grouped by their number of segments, in half octaves, after
	// one class for live titles and one for those of unknown length.
	liveClass     = 0
	unknownClass  = 1
	lengthClasses = 32

	// The first exactSteps segments have a step each. After them, an octave has four.
	exactSteps = 8
	steps      = 56

	// priorExit is the chance of leaving at a segment, before any viewer has been seen.
	priorExit = 0.02
)

// retention is where viewers enter and leave titles of each length.
type retention struct {
	Classes [lengthClasses]retentionClass

	curves [lengthClasses][steps + 1]point
}

type retentionClass struct {
	Exits   [steps]ratio // exits per segment played
	Entries [steps]float64
	Views   float64
}

// point describes the start of a step.
type point struct {
	hazard float64 // of leaving at each of the step's segments: −ln(chance to go on)
	sum    float64 // of the hazards of all segments before
	reach  float64 // requests per view
}

func stepOf(segment int) int {
	if segment < exactSteps {
		return max(0, segment)
	}
	top := bits.Len(uint(segment)) - 1
	return min(steps-1, exactSteps+4*(top-3)+segment>>(top-2)&3)
}

func firstOf(step int) int {
	if step < exactSteps {
		return step
	}
	return (4 + (step-exactSteps)%4) << ((step-exactSteps)/4 + 1)
}

// locate returns a title's class, and the number of the segment at position.
// A live title has no beginning, so all its segments count as the first.
func (t *title) locate(position float64) (class, segment int) {
	switch {
	case t.Live:
		return liveClass, 0
	case t.Length > 0:
		class = min(lengthClasses-1, 2+halfOctave(uint64(t.Length/t.Unit+0.5)))
	default:
		class = unknownClass
	}
	return class, int(min(position/t.Unit+0.5, 1e9))
}

func (h *habits) entered(t *title, position, weight float64, view bool) {
	class, segment := t.locate(position)
	c := &h.Retention.Classes[class]
	c.Entries[stepOf(segment)] += weight
	c.Views += weight * one(view)
}

// passed notes that a viewer went on from a segment, or left there, and returns the usual chance of leaving.
func (h *habits) passed(t *title, position float64, left bool, weight float64) float64 {
	class, segment := t.locate(position)
	step := stepOf(segment)
	h.Retention.Classes[class].Exits[step].add(weight*one(left), weight)
	hazard := h.Retention.curves[class][step].hazard
	return hazard / (1 + hazard/2) // close to 1 − e^−hazard
}

// at returns the hazard summed over a title's segments before position, and the
// share of the usual title's viewers who ask for the segment there.
func (r *retention) at(t *title, position float64) (sum, reach float64) {
	class, segment := t.locate(position)
	if class == liveClass {
		return r.curves[class][0].hazard * position / t.Unit, 1
	}
	step := stepOf(segment)
	p, next := &r.curves[class][step], &r.curves[class][step+1]
	into, width := float64(segment-firstOf(step)), float64(firstOf(step+1)-firstOf(step))
	return p.sum + p.hazard*into, p.reach + (next.reach-p.reach)*min(1, into/width)
}

func (r *retention) fade(keep float64) {
	for i := range r.Classes {
		c := &r.Classes[i]
		for s := range steps {
			c.Exits[s].fade(keep)
			c.Entries[s] *= keep
		}
		c.Views *= keep
	}
}

// refresh works out the curves. A class with few viewers leans on all the classes together.
func (r *retention) refresh() {
	var pooled [steps]ratio
	for i := liveClass + 1; i < lengthClasses; i++ {
		for s, exits := range &r.Classes[i].Exits {
			pooled[s].add(exits.Part, exits.Whole)
		}
	}
	for i := range r.Classes {
		c, curve := &r.Classes[i], &r.curves[i]
		if c.Views == 0 && curve[0].hazard > 0 {
			continue
		}
		var sum, reach float64
		for s := range steps {
			// The prior spreads one exit over the title's length, at most.
			general := pooled[s].or(min(priorExit, 0.5/float64(firstOf(s)+1)), 32)
			hazard := -math.Log1p(-min(0.99, c.Exits[s].or(general, 32)))
			width := float64(firstOf(s+1) - firstOf(s))
			entering := ratio{c.Entries[s], c.Views}.or(one(s == 0), 2)
			if width == 1 {
				reach, entering = reach+entering, 0
			}
			curve[s] = point{hazard, sum, reach}
			stay := math.Exp(-hazard * width / 2)
			sum, reach = sum+hazard*width, (reach*stay+entering)*stay
		}
		curve[steps] = point{0, sum, reach}
	}
}
