package predictor

import (
	"cmp"
	"slices"
	"time"
)

// Activity is what an audience that the model did not observe itself did with a title.
type Activity struct {
	Title                      string
	Views, Shares, Subscribers float64
	Watched                    time.Duration
	// Published, if set, gives the title its age. Otherwise it counts from the first view.
	Published time.Time
}

// Add counts activity in the present window.
func (m *Model) Add(now time.Time, a Activity) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.tick(seconds(now))
	amount := func(v float64) float32 {
		if v > 0 {
			return float32(min(v, 1e12))
		}
		return 0
	}
	t := m.title(a.Title)
	if !a.Published.IsZero() {
		t.Born = min(t.Born, seconds(a.Published))
	}
	m.record(t, activity{Views: amount(a.Views), Watch: amount(a.Watched.Seconds()), Shares: amount(a.Shares), Subscribers: amount(a.Subscribers)})
}

// Title is what the model knows of one title.
type Title struct {
	Title string `json:"title"`
	Rank  Rank   `json:"rank"`
	// Viewers is the number of sessions in progress, on all the nodes whose summaries are merged.
	Viewers int `json:"viewers"`

	// These are totals of what the model observed itself, crawlers aside.
	Views        int64   `json:"views"`
	Shares       int64   `json:"shares"`
	Subscribers  int64   `json:"subscribers"`
	WatchSeconds float64 `json:"watch_seconds"`

	// Forecast is the views expected in the coming window.
	Forecast float64 `json:"forecast"`
	// LastViews is the views of the last whole window, each by its client's weight.
	LastViews float64 `json:"last_views"`
}

func (m *Model) report(t *title) Title {
	t.outlook.until = 0
	forecast := m.withPrior(t, m.outlookOf(t).short*m.nextWindowViews())
	return Title{
		Title: t.Name, Rank: m.rank(t), Viewers: int(t.viewers),
		Views: t.Views, Shares: t.Shares, Subscribers: t.Subscribers, WatchSeconds: t.Watched,
		Forecast: forecast, LastViews: float64(t.Audience.Last.Views),
	}
}

// Title reports on the named title, and whether it is known.
func (m *Model) Title(name string) (Title, bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	t := m.titles.byName[name]
	if t == nil {
		return Title{}, false
	}
	return m.report(t), true
}

// Titles reports on up to limit of the most viewed titles of late, the highest forecast first.
func (m *Model) Titles(limit int) []Title {
	type warm struct {
		title *title
		views float64
	}
	var all []warm
	m.eachTitle(func(t *title) {
		if t.Audience.Total > 0 || m.hasPrior(t) {
			t.Audience.fade(m.now, m.window)
			all = append(all, warm{t, m.withPrior(t, t.Audience.Decayed[1]+t.Audience.Decayed[3]/8)})
		}
	})
	slices.SortFunc(all, func(a, b warm) int { return cmp.Compare(b.views, a.views) })
	reports := make([]Title, min(len(all), max(0, limit)))
	for i := range reports {
		m.mu.Lock()
		reports[i] = m.report(all[i].title)
		m.mu.Unlock()
	}
	slices.SortStableFunc(reports, func(a, b Title) int { return cmp.Compare(b.Forecast, a.Forecast) })
	return reports
}

// eachTitle visits the titles a batch at a time, so that evictions need not wait for all of them.
func (m *Model) eachTitle(visit func(*title)) {
	for from, more := 0, true; more; from += 1024 {
		m.mu.Lock()
		to := min(from+1024, len(m.titles.all))
		for _, t := range m.titles.all[from:to] {
			visit(t)
		}
		more = to < len(m.titles.all)
		m.mu.Unlock()
	}
}

// Status describes the model's fits.
type Status struct {
	Titles   int   `json:"titles"`
	Sessions int   `json:"sessions"`
	Windows  int64 `json:"windows"`

	// Coefficients holds the variables that the next-window regression selected.
	Coefficients map[string]float64 `json:"coefficients"`
	R2           float64            `json:"r2"`
	MSE          float64            `json:"mse"`
	Cp           float64            `json:"cp"`

	// NDCG scores the forest's order of titles against what followed; it is 0 until that is known.
	NDCG float64 `json:"ndcg"`
	// Importance is each measurement's share in the forest's splits; it is empty until the first training.
	Importance map[string]float64 `json:"importance"`
}

// Status returns the state of the fits.
func (m *Model) Status() Status {
	m.mu.Lock()
	defer m.mu.Unlock()
	r := &m.demand.Short
	s := Status{
		Titles: len(m.titles.all), Sessions: len(m.sessions.all), Windows: m.demand.All.Window,
		Coefficients: map[string]float64{}, R2: r.R2, MSE: r.MSE, Cp: r.Cp,
		NDCG: m.ranker.NDCG.or(0, 1e-9), Importance: map[string]float64{},
	}
	for i, beta := range r.Beta {
		if beta != 0 {
			s.Coefficients[variableName(i)] = beta
		}
	}
	if forest := m.ranker.Forest; forest != nil {
		for i, importance := range forest.Importance {
			s.Importance[measurementName(i)] = importance
		}
	}
	return s
}
