package manager

import (
	"context"
	"encoding/json"
	"time"

	"playahead/internal/bus"
	"playahead/internal/viewlog"
	"playahead/predictor"
)

type popularityInput struct {
	Recent []byte        `json:"recent"` // a viewlog.Summary
	Now    time.Time     `json:"now"`
	Window time.Duration `json:"window_ns"`
	Titles int           `json:"titles"`
}

// popularity is the model's view of a title.
type popularity struct {
	Rank     predictor.Rank `json:"rank"`
	Forecast float64        `json:"forecast"` // views in the coming window
}

// runPopularity is one task, because each window's fit builds on the last.
func runPopularity(ctx context.Context, r *run) (*result, error) {
	in := popularityInput{Now: r.now, Window: r.m.cfg.Window, Titles: r.count("titles")}
	r.m.ledger.read(func(_, recent *viewlog.Summary) { in.Recent = recent.Encode() })
	out, err := runJob[result](ctx, r, job{popularityKind, in, 1, time.Duration(len(in.Recent)) * time.Microsecond})
	if err != nil {
		return nil, err
	}
	return &out[0], nil
}

// fitPopularity leads a node's model through the fleet's last windows.
func fitPopularity(ctx context.Context, _ *bus.Bus, in *popularityInput, _ int) (out result, err error) {
	recent, err := viewlog.DecodeSummary(in.Recent)
	if err != nil {
		return out, err
	}
	width := recent.Width() // wider than the window if the summary ran full
	model := predictor.New(predictor.Config{Window: width})
	advance := func(to time.Time) {
		if refit := model.Advance(to); refit != nil {
			refit()
		}
	}
	for _, a := range recent.Buckets() {
		if err := ctx.Err(); err != nil {
			return out, err
		} else if a.Title == viewlog.Other {
			continue
		}
		start := time.Unix(a.First.Unix()-a.First.Unix()%int64(width.Seconds()), 0)
		advance(start)
		model.Add(start.Add(min(width, in.Now.Sub(start))/2), predictor.Activity{
			Title: a.Title, Views: float64(a.Views), Shares: float64(a.Shares), Subscribers: float64(a.Subscribers),
			Watched: time.Duration(min(a.WatchedMillis, 9e12)) * time.Millisecond,
		})
	}
	advance(in.Now)

	out.Priors, out.Popularity = map[string]float64{}, map[string]popularity{}
	for _, t := range model.Titles(in.Titles) {
		rate := t.Forecast / width.Seconds()
		out.Popularity[t.Title] = popularity{t.Rank, rate * in.Window.Seconds()}
		if rate > 0 {
			out.Priors[t.Title] = rate
		}
	}
	out.Details, err = json.Marshal(model.Status())
	return out, err
}
