package predictor

import (
	"math"
	"sync"
)

const (
	// Demand is forecast for the next window, and for the next longWindows:
	// a segment is kept for hours, and what lasts is not what is hot this minute.
	longWindows = 36
	// Each window, between minSample and maxSample titles are noted, to learn from what follows.
	minSample, maxSample = 64, 1024
	recentViews          = 1 << 14
)

// demand forecasts views. Its exported fields are stored.
type demand struct {
	All         audience
	Short, Long regression
	Totals      smoother // of all views by window
	Started     float64

	closes  float64 // when the present window ends
	level   float64 // views per window, of all titles, over the time that a segment is held
	recent  []*title
	next    int // in recent
	samples []*sample
	fitting sync.Mutex // refits run one at a time
}

// sample is what was known of some titles at the start of a window.
type sample struct {
	window int64
	total  float64
	rows   []sampled
	stage  int // how many of its horizons have passed
}

type sampled struct {
	title    *title
	total    float64
	x        vector
	measured measurements
	score    float64 // the forest's
}

// outlook is a title's forecast, kept until it is due to be worked out again.
type outlook struct {
	until       float64
	short, long float64 // shares of all views

	rankedUntil float64
	ranked      verdict

	sampledIn int64
}

func (d *demand) init() { d.Short, d.Long = newRegression(), newRegression() }

func (d *demand) viewed(t *title) {
	if len(d.recent) < recentViews {
		d.recent = append(d.recent, t)
		return
	}
	d.recent[d.next], d.next = t, (d.next+1)%recentViews
}

// perWindow is the views of all titles in a window, averaged over a scale.
func (m *Model) perWindow(i int) float64 {
	d := &m.demand
	// A young node has not filled the longer scales yet.
	windows := max(0.1, (d.All.At-d.Started)/m.window)
	return d.All.Decayed[i] / (scale(i) * -math.Expm1(-windows/scale(i)))
}

func (m *Model) variables(t *title) (x vector) {
	a, all := &t.Audience, &m.demand.All
	a.fade(m.now, m.window)
	all.fade(m.now, m.window)
	a.in(all.Window)
	// One view more in each whole keeps a lone view in a quiet hour from looking like a hit.
	for i, count := range a.Decayed {
		x[varDecayed+i] = count / (all.Decayed[i] + 1)
	}
	part := func(own, whole float32) float64 { return float64(own) / (float64(whole) + 1) }
	x[varViews] = part(a.Last.Views, all.Last.Views)
	x[varWatch] = part(a.Last.Watch, all.Last.Watch)
	x[varShares] = part(a.Last.Shares, all.Last.Shares+all.Last.Views/100)
	x[varSubscribers] = part(a.Last.Subscribers, all.Last.Subscribers+all.Last.Views/100)
	x[varReactions] = part(a.Last.Reactions, all.Last.Reactions+all.Last.Views/100)
	age := (m.now - t.Born) / m.window
	x[varYoung] = x[varDecayed] / (1 + age)
	x[varLifetime] = max(0, a.Total-1) / ((age+scale(2))*m.perWindow(3) + 1)
	x[varConstant] = min(1, a.Decayed[4]) / (all.Decayed[4] + 1)
	x[varSpreadShort], x[varSpreadLong] = a.Spread[0]/(all.Decayed[2]+1), a.Spread[1]/(all.Decayed[4]+1)
	x[varForest] = m.verdict(t).share
	return x
}

// outlookOf returns a title's forecast, at most half a window old.
func (m *Model) outlookOf(t *title) *outlook {
	if m.now >= t.outlook.until {
		x := m.variables(t)
		m.renewOutlook(t, &x)
	}
	return &t.outlook
}

func (m *Model) renewOutlook(t *title, x *vector) {
	o := &t.outlook
	m.demand.level = m.perWindow(3)
	o.short, o.long = m.demand.Short.forecast(x), share(&m.demand.Long.Beta, x)
	// A fit that has seen only steady demand ignores a sudden crowd. Views beyond all chance set a floor.
	recent := t.Audience.Decayed[0]
	o.short = max(o.short, (recent-3*math.Sqrt(recent))/(m.demand.All.Decayed[0]+1)/2)
	// The forecast of a title that has long been quiet changes slowly.
	o.until = m.now + max(m.window/2, (m.now-t.Starts[0])/16)
	if t.Starts[0] == 0 {
		o.until = m.now + m.window/2
	}
}

// closeWindow labels the samples whose horizon has passed, takes a new one, and returns the refit.
func (m *Model) closeWindow(ended int64) func() {
	d := &m.demand
	d.Totals.add(float64(d.All.This.Views)/float64(ended), d.All.Window == 0)
	d.All.in(d.All.Window + ended)
	var short, long []lesson
	kept := d.samples[:0]
	for _, s := range d.samples {
		age := d.All.Window - s.window
		if s.stage == 0 {
			short, s.stage = append(short, m.lessonOf(s)), 1
		}
		if s.stage == 1 && age >= rankWindows {
			m.ranker.label(s, d.All.Total-s.total)
			s.stage = 2
		}
		if age >= longWindows {
			long = append(long, m.lessonOf(s))
		} else {
			kept = append(kept, s)
		}
	}
	clear(d.samples[len(kept):])
	d.samples = kept
	d.samples = append(d.samples, m.takeSample())
	train := m.forestDue()
	return func() {
		d.fitting.Lock()
		defer d.fitting.Unlock()
		m.refit(&d.Short, short)
		m.refit(&d.Long, long)
		train()
	}
}

// lesson is a sample with the views that followed it.
type lesson struct {
	rows  []observation
	total float64
}

func (m *Model) lessonOf(s *sample) lesson {
	l := lesson{make([]observation, len(s.rows)), m.demand.All.Total - s.total}
	for i := range s.rows {
		r := &s.rows[i]
		l.rows[i] = observation{r.x, r.title.Audience.Total - r.total}
	}
	return l
}

// refit holds the model's lock only to read and to replace the regression.
func (m *Model) refit(r *regression, lessons []lesson) {
	if m.without&Regression != 0 {
		return
	}
	m.mu.Lock()
	next := *r
	m.mu.Unlock()
	for _, l := range lessons {
		next = next.refitted(l.rows, l.total)
	}
	m.mu.Lock()
	*r = next
	m.mu.Unlock()
}

// takeSample draws titles by their recent views, and some from all alike. It
// depends on the past alone, so it does not bias what is learnt about the future.
func (m *Model) takeSample() *sample {
	d := &m.demand
	s := &sample{window: d.All.Window, total: d.All.Total}
	if len(d.recent) == 0 {
		return s
	}
	draws := min(maxSample, max(minSample, int(2*d.All.Last.Views)))
	s.rows = make([]sampled, 0, min(draws, len(m.titles.all)))
	for i := range draws {
		t := d.recent[m.rng.IntN(len(d.recent))]
		if i%4 == 0 {
			t = m.titles.all[m.rng.IntN(len(m.titles.all))]
		}
		if t.outlook.sampledIn == s.window || t.Audience.Total == 0 {
			continue
		}
		t.outlook.sampledIn = s.window
		x := m.variables(t)
		m.renewOutlook(t, &x) // the variables are the dear part of it
		s.rows = append(s.rows, sampled{t, t.Audience.Total, x, m.measure(t), t.outlook.ranked.score})
	}
	return s
}
