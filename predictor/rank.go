package predictor

import (
	"fmt"
	"slices"

	"playahead/internal/learn"
)

// Rank is a title's class of demand, after WiseReplica (Silvestre et al.).
type Rank uint8

// A title is Popular if it has 0.1% of the views of the next six windows, and
// two views at least; VeryPopular with 1% and six; Viral with 10% and twenty.
const (
	NonPopular Rank = iota
	Popular
	VeryPopular
	Viral
	ranks = 4
)

func (r Rank) String() string {
	return [ranks]string{"non-popular", "popular", "very popular", "viral"}[r%ranks]
}

// MarshalText gives the rank's name.
func (r Rank) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

// UnmarshalText reads what MarshalText wrote.
func (r *Rank) UnmarshalText(name []byte) error {
	for *r = range Rank(ranks) {
		if r.String() == string(name) {
			return nil
		}
	}
	return fmt.Errorf("%q is not a rank", name)
}

const (
	rankWindows = 6
	// The forest is trained on the last maxLessons labelled titles: first at
	// minLessons, then whenever they have doubled, or trainEvery windows have passed.
	minLessons, maxLessons = 256, 8192
	trainEvery             = 144
)

func rankOf(share, views float64) Rank {
	switch {
	case share >= 0.1 && views >= 20:
		return Viral
	case share >= 0.01 && views >= 6:
		return VeryPopular
	case share >= 0.001 && views >= 2:
		return Popular
	}
	return NonPopular
}

// measurements are WiseReplica's ten. Times are in windows.
type measurements = [10]float64

func measurementName(i int) string {
	return [...]string{
		"size", "network_availability", "network_load", "viewers", "replicas",
		"time_since_view", "views", "mean_time_between_views", "lifetime", "bitrate",
	}[i]
}

func (m *Model) measure(t *title) measurements {
	var bitrate ratio
	for _, r := range t.Representations {
		if r.Track == video {
			chosen := float64(r.Chosen[playing]) + 0.01
			bitrate.add(chosen*float64(r.Bandwidth), chosen)
		}
	}
	oldest, views := t.Born, 0.0
	for _, start := range t.Starts {
		if start > 0 {
			oldest, views = start, views+1
		}
	}
	if views < float64(len(t.Starts)) { // the quiet time before the first view counts too
		oldest = min(oldest, max(m.demand.Started, m.now-scale(4)*m.window))
	}
	load := float64(len(m.sessions.all))
	m.ranker.peak = max(m.ranker.peak, load, 1)
	rate := bitrate.or(0, 1e-9)
	return measurements{
		t.Length * rate / 8, 1 - load/m.ranker.peak, float64(t.viewers) / max(1, load), float64(t.viewers), float64(t.outlook.ranked.rank) + 1,
		(m.now - max(t.Starts[0], t.Born)) / m.window, t.Audience.Total, (m.now - oldest) / m.window / max(1, views), (m.now - t.Born) / m.window, rate,
	}
}

// ranker holds the forest and what it is trained on. Its exported fields are stored.
type ranker struct {
	Forest *learn.Forest
	// Shares is the mean share of all views that a title of each rank had.
	Shares [ranks]float64
	// NDCG scores the forest's order of titles against the ranks that they went on to have.
	NDCG ratio

	lessons          []labelled
	next             int // in lessons
	labelled, learnt int // lessons so far, and at the last training
	trainedIn        int64
	peak             float64
}

type labelled struct {
	measured measurements
	rank     Rank
	share    float64
}

// verdict is the forest's view of a title.
type verdict struct {
	rank  Rank    // the median of its probabilities
	score float64 // the expected rank
	share float64 // the expected share of all views
}

func (m *Model) verdict(t *title) verdict {
	o, r := &t.outlook, &m.ranker
	if r.Forest == nil || m.now < o.rankedUntil || t.Audience.Total == 0 {
		return o.ranked
	}
	measured := m.measure(t)
	var chances [ranks]float64
	r.Forest.Predict(measured[:], chances[:])
	o.ranked = verdict{}
	below := 0.0
	for rank, chance := range chances {
		if below < 0.5 {
			o.ranked.rank = Rank(rank)
		}
		below += chance
		o.ranked.score += chance * float64(rank)
		o.ranked.share += chance * r.Shares[rank]
	}
	o.rankedUntil = m.now + max(2*m.window, (m.now-t.Starts[0])/2)
	return o.ranked
}

// rank is the forest's class for t, or that which the forecast implies if it
// is higher: a forest knows no crowd larger than those it was trained on.
func (m *Model) rank(t *title) Rank {
	share := m.outlookOf(t).short
	implied := rankOf(share, min(share*rankWindows*m.nextWindowViews(), rankWindows*t.Audience.Decayed[1], t.Audience.Total))
	return max(implied, m.verdict(t).rank)
}

// Rank returns the named title's class. It is cheap enough to ask at every request.
func (m *Model) Rank(title string) Rank {
	m.mu.Lock()
	defer m.mu.Unlock()
	if t := m.titles.byName[title]; t != nil {
		return m.rank(t)
	}
	return NonPopular
}

// label takes the ranks that a sample's titles turned out to have among total views.
func (r *ranker) label(s *sample, total float64) {
	if total == 0 {
		return
	}
	scores, grades := make([]float64, len(s.rows)), make([]float64, len(s.rows))
	for i := range s.rows {
		row := &s.rows[i]
		views := row.title.Audience.Total - row.total
		l := labelled{row.measured, rankOf(views/total, views), views / total}
		scores[i], grades[i] = row.score, float64(l.rank)
		if r.labelled++; len(r.lessons) < maxLessons {
			r.lessons = append(r.lessons, l)
		} else {
			r.lessons[r.next], r.next = l, (r.next+1)%maxLessons
		}
	}
	if r.Forest != nil && s.window > r.trainedIn && len(grades) > 0 && slices.Max(grades) > 0 {
		r.NDCG.fade(1 - 1.0/fitWindows)
		r.NDCG.add(learn.NDCG(scores, grades), 1)
	}
}

// forestDue returns the work of training the forest, which is none if it is not due.
func (m *Model) forestDue() func() {
	r, window := &m.ranker, m.demand.All.Window
	fresh := r.labelled - r.learnt
	if m.without&Forest != 0 || fresh < minLessons || fresh < r.learnt && window-r.trainedIn < trainEvery {
		return func() {}
	}
	r.learnt, r.trainedIn = r.labelled, window
	lessons := slices.Clone(r.lessons)
	return func() {
		forest, shares := trainForest(lessons, uint64(window))
		m.mu.Lock()
		defer m.mu.Unlock()
		r.Forest, r.Shares = forest, shares
	}
}

func trainForest(lessons []labelled, seed uint64) (*learn.Forest, [ranks]float64) {
	x, y := make([][]float64, len(lessons)), make([][]float64, len(lessons))
	classes := [ranks][]float64{{1, 0, 0, 0}, {0, 1, 0, 0}, {0, 0, 1, 0}, {0, 0, 0, 1}}
	var means [ranks]ratio
	for i := range lessons {
		l := &lessons[i]
		x[i], y[i] = l.measured[:], classes[l.rank]
		means[l.rank].add(l.share, 1)
	}
	var shares [ranks]float64
	for rank, mean := range means {
		shares[rank] = mean.or(0, 1e-9)
	}
	return learn.TrainForest(x, y, learn.ForestOptions{Trees: 10, Depth: 8, Leaf: 32, Seed: seed}), shares
}
