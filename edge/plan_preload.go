package edge

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/cespare/xxhash/v2"
	"go.uber.org/zap"

	"playahead/gossip"
	"playahead/internal/hold"
)

// openingSegments is how many segments of each representation make a title's opening.
const openingSegments = 4

// planRunner fetches this node's share of what plans ask for.
type planRunner struct {
	*managed
	// spent is what has been fetched in the off-peak period that began at period.
	period   time.Time
	spent    int64
	outcomes map[errand]*errandOutcome
}

type errandOutcome struct {
	// doneFor names the period and the owners for which the errand is done.
	doneFor string
	bytes   int64
	attempts
}

func (r *planRunner) pass() {
	n, a := r.node, r.current()
	if a == nil || !a.offPeak.Contains(n.now()) {
		return
	}
	if start := a.offPeak.Start(n.now()); !start.Equal(r.period) {
		r.period, r.spent = start, 0
	}
	outcomes := make(map[errand]*errandOutcome, len(a.errands))
	for _, e := range a.errands {
		if outcomes[e] = r.outcomes[e]; outcomes[e] == nil {
			outcomes[e] = &errandOutcome{}
		}
	}
	r.outcomes = outcomes
	// Beyond what can be held, each title would push out a more useful one.
	room := hold.Room(n.cacheSize)
	for _, e := range a.errands {
		if n.ctx.Err() != nil || r.spent >= a.budget || room <= 0 {
			return
		}
		occasion, leads := r.leads(a, e)
		if !leads {
			continue
		}
		o := outcomes[e]
		if o.doneFor != occasion && !n.now().Before(o.next) && r.due(e) && r.fetch(e, o, a.budget-r.spent, room) {
			o.doneFor = occasion
		}
		room -= o.bytes
	}
}

// leads reports whether this node runs an errand for its domain. The occasion
// changes when the errand must be run again: each period, and with the title's owners.
func (r *planRunner) leads(a *advice, e errand) (occasion string, leads bool) {
	d, owners := r.node.domain, a.owners[e.title]
	occasion = r.period.String()
	if d == nil {
		return occasion, !e.placed || slices.Contains(owners, r.id())
	}
	members := d.roster().members
	if len(owners) > 0 {
		// Until its objects are known, they would go to the wrong nodes.
		if index := r.placed.Load(); index == nil || !slices.Equal(index.owners[e.title], owners) {
			return "", false
		}
		live := slices.DeleteFunc(slices.Clone(members), func(m gossip.Member) bool { return !slices.Contains(owners, m.ID) })
		if len(live) > 0 || e.placed {
			members = live
		}
	}
	first := gossip.Owners(nil, members, xxhash.Sum64String(e.title), 1)
	if len(first) == 0 || !members[first[0]].Self {
		return "", false
	}
	ids := []string{occasion}
	for _, m := range members {
		ids = append(ids, m.ID)
	}
	return strings.Join(ids, " "), true
}

// due reports whether the plan in force still asks for an errand now.
func (r *planRunner) due(e errand) bool {
	a := r.current()
	return a != nil && a.titles[e.title] && a.offPeak.Contains(r.node.now()) && r.spent < a.budget
}

// fetch reports whether the errand is done. Only bytes that were not stored before count against the budget.
func (r *planRunner) fetch(e errand, o *errandOutcome, budget, room int64) bool {
	n := r.node
	p := Preload{Title: e.target, Host: e.host, MaxBytes: min(room, min(budget, room)+o.bytes)}
	if !e.whole {
		p.Segments = openingSegments
	}
	ctx, cancel := context.WithCancel(n.ctx)
	defer cancel()
	got, err := n.Preload(ctx, p, func(so PreloadProgress) {
		if so.Stored < so.Total && (so.FetchedBytes >= budget || !r.due(e)) {
			cancel()
		}
	})
	r.spent += got.FetchedBytes
	r.preloadBytes.Add(got.FetchedBytes)
	switch {
	case err == nil && (got.Stored == got.Total || got.Bytes >= room):
		o.bytes, o.attempts = got.Bytes, attempts{}
		r.preloads.Add(1)
		return true
	case err != nil && ctx.Err() == nil:
		if r.preloadFailures.Add(1); o.pause == 0 {
			n.log.Warn("a title of the manager's plan could not be preloaded; it will be tried again", zap.String("title", e.title), zap.Error(err))
		}
		o.failed(n.now(), r.window)
	}
	o.bytes = max(o.bytes, got.Bytes)
	return false
}

// heldFor returns the title that a preload's job is part of.
func (j *job) heldFor() string {
	if l := j.intent.label; l != nil && l.Title != "" {
		return l.Title
	} else if j.title != "" {
		return j.title
	}
	name, _, _ := strings.Cut(site(j.name), "?")
	return name
}
