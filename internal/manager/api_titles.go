package manager

import (
	"net/http"
	"slices"
	"time"

	"playahead/internal/viewlog"
)

type titleReport struct {
	Title        string    `json:"title"`
	Views        int64     `json:"views"`
	WatchSeconds float64   `json:"watch_seconds"`
	Bytes        int64     `json:"bytes"`
	Hits         int64     `json:"hits"`
	Misses       int64     `json:"misses"`
	Stalls       int64     `json:"stalls"`
	Shares       int64     `json:"shares"`
	Subscribers  int64     `json:"subscribers"`
	First        time.Time `json:"first"`
	Last         time.Time `json:"last"`
	*popularity
}

// reporter joins a title's totals with what the popularity application made of it.
func (m *Manager) reporter() func(*viewlog.Audience) titleReport {
	var known map[string]popularity
	for _, r := range m.apps.inForce(m.cfg.Now()) {
		if len(r.Popularity) > len(known) {
			known = r.Popularity
		}
	}
	return func(a *viewlog.Audience) titleReport {
		t := titleReport{
			Title: a.Title, Views: a.Views, WatchSeconds: float64(a.WatchedMillis) / 1e3, Bytes: a.Bytes, Hits: a.Hits, Misses: a.Misses,
			Stalls: a.Stalls, Shares: a.Shares, Subscribers: a.Subscribers, First: a.First, Last: a.Last,
		}
		if p, ok := known[a.Title]; ok {
			t.popularity = &p
		}
		return t
	}
}

func (m *Manager) titles(r *http.Request) (any, error) {
	totals, err := limited(r, m.ledger.totals())
	reports, report := make([]titleReport, len(totals)), m.reporter()
	for i := range totals {
		reports[i] = report(&totals[i])
	}
	return map[string]any{"titles": reports}, err
}

func (m *Manager) title(r *http.Request) (any, error) {
	name, totals := r.URL.Query().Get("title"), m.ledger.totals()
	i := slices.IndexFunc(totals, func(a viewlog.Audience) bool { return a.Title == name })
	if name == "" {
		return nil, refuse(http.StatusBadRequest, "title: give one as /api/v1/titles names it, such as ?title=/v/a/m.mpd")
	} else if i < 0 {
		return nil, refuse(http.StatusNotFound, "the log holds nothing of %.200q: /api/v1/titles lists the titles", name)
	}
	domains := map[string]int64{}
	for _, d := range totals[i].Domains {
		domains[d.Domain] = d.Views
	}
	return struct {
		titleReport
		Retention []float64        `json:"retention"`
		Domains   map[string]int64 `json:"domains"`
	}{m.reporter()(&totals[i]), append([]float64{}, totals[i].Retention()...), domains}, nil
}

type stats struct {
	Views         int64   `json:"views"`
	Titles        int     `json:"titles"`
	WatchSeconds  float64 `json:"watch_seconds"`
	Hits          int64   `json:"hits"`
	Misses        int64   `json:"misses"`
	WindowSeconds float64 `json:"window_seconds"`
	LogBytes      uint64  `json:"log_bytes"`
	// Behind is the batches that are stored and not yet counted.
	Behind uint64 `json:"behind"`
}

func (m *Manager) stats(r *http.Request) (any, error) {
	extent, err := m.bus.Extent(r.Context())
	counted, totals := m.ledger.next()-1, m.ledger.totals()
	s := stats{Titles: len(totals), WindowSeconds: m.cfg.Window.Seconds(), LogBytes: extent.Bytes}
	s.Behind = min(extent.Batches, max(extent.Last, counted)-counted)
	for _, a := range totals {
		s.Views, s.Hits, s.Misses = s.Views+a.Views, s.Hits+a.Hits, s.Misses+a.Misses
		s.WatchSeconds += float64(a.WatchedMillis) / 1e3
	}
	return s, err
}
