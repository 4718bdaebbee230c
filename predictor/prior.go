package predictor

import (
	"cmp"
	"slices"
	"time"
)

const (
	maxPriors     = 20_000
	maxPriorViews = 1e9
	// priorStrength is how many recent views of its own halve the weight of a title's prior.
	priorStrength = 4
)

// priors are forecasts from outside. They are not saved: their source sends them again.
type priors struct {
	titles []*title
	until  float64
}

// SetPriors gives the model a forecast from outside: the views that titles can
// expect in a window, of the audience that the model sees. It replaces earlier
// priors, and holds until the given time. A prior only ever raises a title's
// forecast and worth, and counts less with each recent view of the title.
// Values that are not positive are ignored; of the rest, the highest 20,000 are kept.
func (m *Model) SetPriors(now time.Time, views map[string]float64, until time.Time) {
	var names []string
	for name, v := range views {
		if v > 0 && name != "" && until.After(now) {
			names = append(names, name)
		}
	}
	slices.SortFunc(names, func(a, b string) int { return cmp.Or(cmp.Compare(views[b], views[a]), cmp.Compare(a, b)) })

	m.mu.Lock()
	defer m.mu.Unlock()
	m.tick(seconds(now))
	for _, t := range m.priors.titles {
		t.prior = 0
	}
	m.priors = priors{until: seconds(now) + until.Sub(now).Seconds()}
	for _, name := range names[:min(len(names), maxPriors)] {
		t := m.title(name)
		t.prior = min(views[name], maxPriorViews)
		m.priors.titles = append(m.priors.titles, t)
	}
}

func (m *Model) hasPrior(t *title) bool { return t.prior > 0 && m.now < m.priors.until }

// withPrior draws the model's own forecast of a title's views in a window up towards the prior.
func (m *Model) withPrior(t *title, own float64) float64 {
	if !m.hasPrior(t) || own >= t.prior {
		return own
	}
	return own + (t.prior-own)*priorStrength/(priorStrength+t.Audience.Decayed[3])
}
