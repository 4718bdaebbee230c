package manager

import (
	"context"
	"encoding/json"
	"maps"
	"time"

	"playahead/internal/analytics"
	"playahead/internal/bus"
	"playahead/internal/viewlog"
)

const similarTask = "similar"

type recommendInput struct {
	First      uint64               `json:"first"` // the stretch of the log
	Last       uint64               `json:"last"`
	Shards     int                  `json:"shards"`
	Titles     int                  `json:"titles"`
	Popular    int                  `json:"popular"`
	Threshold  float64              `json:"threshold"`
	Neighbours analytics.Neighbours `json:"neighbours,omitempty"`
}

// runRecommend has two jobs: similarities in shards of titles, then lists in shards of domains.
func runRecommend(ctx context.Context, r *run) (*result, error) {
	extent, err := r.m.bus.Extent(ctx)
	if err != nil {
		return nil, err
	}
	in := recommendInput{
		First: extent.First, Last: extent.Last, Shards: r.count("shards"), Neighbours: analytics.Neighbours{},
		Titles: r.count("titles"), Popular: r.count("popular"), Threshold: r.Parameters["threshold"],
	}
	reading := time.Duration(extent.Bytes) * 100 * time.Nanosecond
	shards, err := runJob[analytics.Neighbours](ctx, r, job{similarTask, in, in.Shards, time.Duration(in.Shards) * reading})
	if err != nil {
		return nil, err
	}
	for _, shard := range shards {
		maps.Copy(in.Neighbours, shard)
	}
	in.Shards = max(1, min(in.Shards, len(r.m.ledger.viewsByDomain())))
	parts, err := runJob[map[string][]analytics.Scored](ctx, r, job{recommendKind, in, in.Shards, time.Duration(in.Shards) * reading})
	if err != nil {
		return nil, err
	}

	out, scores := &result{Domains: map[string]advice{}}, map[string][]analytics.Scored{}
	for _, part := range parts {
		maps.Copy(scores, part)
	}
	for domain, list := range scores {
		var titles []string
		for _, s := range list {
			titles = append(titles, s.Title)
		}
		out.Domains[domain] = advice{Preloads: preloads(titles, r.count("whole_titles"))}
	}
	out.Details, err = json.Marshal(map[string]any{"scores": scores})
	return out, err
}

func (in *recommendInput) audience(ctx context.Context, b *bus.Bus) (*analytics.Audience, error) {
	audience := analytics.NewAudience()
	return audience, b.Read(ctx, in.First, in.Last, func(batch *bus.Batch) error {
		for e := range batch.Events {
			if e.Type == viewlog.Play && !e.Live {
				audience.Add(e.Viewer, batch.Domain, e.Title)
			}
		}
		return nil
	})
}

func findSimilar(ctx context.Context, b *bus.Bus, in *recommendInput, shard int) (analytics.Neighbours, error) {
	audience, err := in.audience(ctx, b)
	if err != nil {
		return nil, err
	}
	return audience.Similar(shard, in.Shards), nil
}

func recommendTitles(ctx context.Context, b *bus.Bus, in *recommendInput, shard int) (map[string][]analytics.Scored, error) {
	audience, err := in.audience(ctx, b)
	if err != nil {
		return nil, err
	}
	recommender, lists := audience.Recommender(in.Neighbours, in.Threshold), map[string][]analytics.Scored{}
	for i, domain := range audience.Domains() {
		if i%in.Shards == shard {
			lists[domain] = recommender.Preloads(domain, in.Popular, in.Titles)
		}
	}
	return lists, nil
}
