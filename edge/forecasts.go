package edge

import (
	"slices"
	"sync"

	"playahead/predictor"
)

// The last forecastWindows windows are kept for the forecastTitles most viewed titles.
const forecastTitles, forecastWindows = 256, 24

// Forecast sets the views that were expected of a title at the start of a window against those that came.
type Forecast struct {
	Forecast float64 `json:"forecast"`
	Actual   float64 `json:"actual"`
}

// forecasts writes each forecast down before its window, so that no hindsight gets in.
type forecasts struct {
	mu      sync.Mutex
	byTitle map[string]forecastRecord
}

type forecastRecord struct {
	past []Forecast
	open float64
}

// turn is called when a window has just ended.
func (f *forecasts) turn(model *predictor.Model) {
	titles := model.Titles(forecastTitles)
	f.mu.Lock()
	defer f.mu.Unlock()
	next := make(map[string]forecastRecord, len(titles))
	for _, t := range titles {
		r, known := f.byTitle[t.Title]
		if known {
			r.past = append(r.past[max(0, len(r.past)+1-forecastWindows):], Forecast{r.open, t.LastViews})
		}
		r.open = t.Forecast
		next[t.Title] = r
	}
	f.byTitle = next
}

// Forecasts returns a title's last 24 windows, oldest first. Only the 256 most viewed titles have any.
func (n *Node) Forecasts(title string) []Forecast {
	n.forecasts.mu.Lock()
	defer n.forecasts.mu.Unlock()
	return slices.Clone(n.forecasts.byTitle[title].past)
}
