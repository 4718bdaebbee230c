package manager

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"playahead/internal/bus"
	"playahead/internal/fleet"
	"playahead/internal/viewlog"
)

const (
	// wantsPerTitle is how finely demand is cut into streams, on average.
	wantsPerTitle = 8
	// ladder is all of a title's representations over the one that a viewer fetches.
	ladder = 2
	// A stream through a peer costs 1. Keeping a copy is cheaper than making one, so placements are steady.
	newCopyCost, keptCopyCost = 2, 1
)

type placementInput struct {
	Domains    []domainDemand `json:"domains"`
	CacheShare float64        `json:"cache_share"`
	TitleBytes float64        `json:"title_bytes"`
}

type domainDemand struct {
	Name   string              `json:"name"`
	Nodes  []node              `json:"nodes"`
	Titles []titleDemand       `json:"titles"` // the busiest first
	Held   map[string][]string `json:"held"`
}

type titleDemand struct {
	Title         string  `json:"title"`
	BitsPerSecond float64 `json:"bandwidth_bps"`
	Bytes         float64 `json:"bytes"`
}

// runPlacement has a task for each domain.
func runPlacement(ctx context.Context, r *run) (*result, error) {
	var totals []viewlog.Audience
	r.m.ledger.read(func(_, recent *viewlog.Summary) { totals = recent.Totals() })
	demand := demandByDomain(totals, r.now, r.m.cfg.Window)
	in := placementInput{CacheShare: r.Parameters["cache_share"], TitleBytes: r.Parameters["title_bytes"]}
	domains, size := r.m.roster.domains(), time.Duration(0)
	for _, name := range slices.Sorted(maps.Keys(domains)) {
		if titles := demand[name]; name != "" && len(titles) > 0 {
			titles = titles[:min(len(titles), r.count("titles"))]
			in.Domains = append(in.Domains, domainDemand{name, domains[name], titles, r.previous.Domains[name].Placements})
			size += time.Duration(len(titles)*len(domains[name])) * time.Millisecond
		}
	}
	if len(in.Domains) == 0 {
		return &result{Note: "no domain has both a node online and recent views"}, nil
	}
	placed, err := runJob[advice](ctx, r, job{placementKind, in, len(in.Domains), size})
	if err != nil {
		return nil, err
	}
	out := &result{Domains: map[string]advice{}}
	var notes []string
	for i, a := range placed {
		out.Domains[in.Domains[i].Name] = a
		if a.Note != "" {
			notes = append(notes, in.Domains[i].Name+": "+a.Note)
		}
	}
	out.Note = strings.Join(notes, "; ")
	return out, nil
}

// demandByDomain leaves out live titles and those of unknown length, which cannot be held whole.
func demandByDomain(totals []viewlog.Audience, now time.Time, window time.Duration) map[string][]titleDemand {
	span := window
	for _, a := range totals {
		span = max(span, now.Sub(a.First))
	}
	demand := map[string][]titleDemand{}
	for _, a := range totals {
		watched := 0.0
		for _, share := range a.Retention() {
			watched += share / viewlog.RetentionPoints
		}
		if watched == 0 || a.Bytes == 0 || a.Title == viewlog.Other {
			continue
		}
		perView := float64(a.Bytes) / float64(a.Views)
		for _, d := range a.Domains {
			demand[d.Domain] = append(demand[d.Domain], titleDemand{a.Title, 8 * perView * float64(d.Views) / span.Seconds(), ladder * perView / watched})
		}
	}
	for _, titles := range demand {
		slices.SortStableFunc(titles, func(a, b titleDemand) int { return cmp.Compare(b.BitsPerSecond, a.BitsPerSecond) })
	}
	return demand
}

func placeDomain(ctx context.Context, _ *bus.Bus, in *placementInput, index int) (advice, error) {
	d := in.Domains[index]
	slots, all := in.slots(d)
	if all == 0 {
		return advice{Note: "short of storage: no node has room for a title; raise cache_share or the cache size"}, nil
	}
	d.Titles = d.Titles[:min(len(d.Titles), all)]
	placement, err := fleet.Place(ctx, d.problem(slots), fleet.PlaceOptions{Seed: 1})
	if _, short := errors.AsType[*fleet.ShortageError](err); short {
		return advice{Note: err.Error()}, nil // the other domains keep theirs
	} else if err != nil {
		return advice{}, err
	}
	placed := map[string][]string{}
	for server, titles := range placement.Titles {
		for _, t := range titles {
			placed[d.Titles[t].Title] = append(placed[d.Titles[t].Title], d.Nodes[server].ID)
		}
	}
	return advice{Placements: placed}, nil
}

// slots is how many titles of the mean size each node has room for.
func (in *placementInput) slots(d domainDemand) (each []int, all int) {
	var mean float64
	for _, t := range d.Titles {
		mean += t.Bytes / float64(len(d.Titles))
	}
	for _, n := range d.Nodes {
		fit := int(min(float64(len(d.Titles)), float64(n.Capacity.CacheBytes)*in.CacheShare/cmp.Or(in.TitleBytes, mean)))
		each, all = append(each, fit), all+fit
	}
	return each, all
}

// problem has the viewers arrive evenly at the nodes, each of which is thus a client too.
func (d domainDemand) problem(slots []int) (p fleet.PlacementProblem) {
	var traffic float64
	for _, t := range d.Titles {
		traffic += t.BitsPerSecond
	}
	for i := range d.Nodes {
		cost := slices.Repeat([]float64{1}, len(d.Nodes))
		cost[i] = 0
		p.Clients = append(p.Clients, fleet.PlacementClient{Cost: cost})
	}
	wants, grain := 0, float64(wantsPerTitle*max(len(d.Titles), len(d.Nodes)))
	for i, t := range d.Titles {
		for range max(1, int(math.Round(t.BitsPerSecond/traffic*grain))) {
			c := &p.Clients[wants%len(d.Nodes)]
			c.Wants, wants = append(c.Wants, i), wants+1
		}
	}
	for i, n := range d.Nodes {
		s := fleet.PlacementServer{Slots: slots[i], Streams: wants}
		if limit := float64(n.Capacity.BitsPerSecond); limit > 0 {
			s.Streams = int(float64(wants) * min(1, limit/traffic))
		}
		for _, t := range d.Titles {
			if slices.Contains(d.Held[t.Title], n.ID) {
				s.PushCost = append(s.PushCost, keptCopyCost)
			} else {
				s.PushCost = append(s.PushCost, newCopyCost)
			}
		}
		p.Servers = append(p.Servers, s)
	}
	return p
}
