package manager

import (
	"context"
	"encoding/json"
	"slices"
	"strings"
	"time"

	"playahead/internal/analytics"
	"playahead/internal/bus"
	"playahead/internal/uplink"
	"playahead/internal/viewlog"
)

const (
	day         = 24 * time.Hour
	maxOutlooks = 1000 // in a result's details
)

type forecastInput struct {
	Now     time.Time            `json:"now"`
	Until   time.Time            `json:"until"`
	Views   map[string][]float64 `json:"views"`
	Held    []uplink.Preload     `json:"held"`
	Titles  int                  `json:"titles"`
	Whole   int                  `json:"whole"`
	Replace int                  `json:"replace"`
	Trees   int                  `json:"trees"`
}

func runForecast(ctx context.Context, r *run) (*result, error) {
	in := forecastInput{
		Now: r.now, Until: r.now.Add(r.life), Held: r.previous.Preloads,
		Titles: r.count("titles"), Whole: r.count("whole_titles"), Replace: r.count("replace"), Trees: r.count("trees"),
	}
	r.m.ledger.read(func(all, _ *viewlog.Summary) { in.Views = dailyViews(all, r.now) })
	out, err := runJob[result](ctx, r, job{forecastKind, in, 1, time.Duration(min(len(in.Views), 5000)) * time.Millisecond})
	if err != nil {
		return nil, err
	}
	return &out[0], nil
}

// dailyViews counts days back from now, so that today's views are not left out.
// A catalogue names no host, so a path's views are those on all hosts.
func dailyViews(all *viewlog.Summary, now time.Time) map[string][]float64 {
	views := map[string][]float64{}
	for _, a := range all.Buckets() {
		ago := int(max(0, now.Sub(a.Last)/day))
		if ago >= analytics.MaxHistory || a.Views == 0 {
			continue
		}
		path := a.Title[max(0, strings.IndexByte(a.Title, '/')):]
		days := views[path]
		days = slices.Insert(days, 0, make([]float64, max(0, ago+1-len(days)))...)
		days[len(days)-1-ago] += float64(a.Views)
		views[path] = days
	}
	return views
}

func forecastCatalogue(ctx context.Context, b *bus.Bus, in *forecastInput, _ int) (out result, err error) {
	var c catalogue
	if found, err := load(ctx, b, catalogueBlob, &c); !found {
		return result{Note: "there is no catalogue: PUT one to /api/v1/catalogue"}, err
	}
	history := analytics.History{End: in.Now, Views: in.Views}
	history.Respell(c.Titles)
	outlooks := analytics.Train(c.Titles, history, analytics.ForecastOptions{Trees: in.Trees}).Forecast(c.Titles, history)
	out.Priors = highest(analytics.Priors(outlooks, history, in.Now, in.Until, time.Second, 1), maxPriors)
	out.Preloads = preloads(in.choose(outlooks), in.Whole)
	out.Details, err = json.Marshal(map[string]any{"outlooks": outlooks[:min(len(outlooks), maxOutlooks)]})
	return out, err
}

// choose takes the week's releases first, the nearest day first: no cache holds them
// by itself. Windowed replacement fills the remaining room.
func (in *forecastInput) choose(outlooks []analytics.Outlook) []string {
	held := map[string]bool{}
	for _, p := range in.Held {
		held[p.Title] = true
	}
	var releases []analytics.Outlook
	var others []analytics.Candidate
	for _, o := range outlooks {
		if o.Total() > 0 && o.Release.After(in.Now.Add(-day)) {
			releases = append(releases, o)
		} else if o.Total() > 0 {
			others = append(others, analytics.Candidate{Title: o.Title, Views: o.Total(), Bytes: 1, Held: held[o.Title]})
		}
	}
	slices.SortStableFunc(releases, func(a, b analytics.Outlook) int {
		return int(a.Release.Sub(in.Now)/day - b.Release.Sub(in.Now)/day)
	})
	var chosen []string
	for _, o := range releases[:min(len(releases), in.Titles)] {
		chosen = append(chosen, o.Title)
	}
	room := int64(in.Titles - len(chosen))
	added, dropped := analytics.Swap(others, analytics.Room{Capacity: room, Budget: room, Window: in.Replace})
	for _, title := range added {
		held[title] = true
	}
	for _, title := range dropped {
		held[title] = false
	}
	for _, c := range others {
		if held[c.Title] {
			chosen = append(chosen, c.Title)
		}
	}
	return chosen
}

// preloads asks for so many of the first titles whole, and for the openings of the rest.
func preloads(titles []string, whole int) (list []uplink.Preload) {
	for i, title := range titles {
		list = append(list, uplink.Preload{Title: title, Whole: i < whole})
	}
	return list
}
