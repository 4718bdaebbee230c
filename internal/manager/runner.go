package manager

import (
	"context"
	"encoding/json"
	"sync"
	"time"

	"go.uber.org/zap"

	"playahead/internal/bus"
	"playahead/internal/uplink"
)

const (
	// A result outlasts two runs that fail or are late.
	resultPeriods = 3
	minResultLife = time.Minute
	retryAfter    = time.Minute
)

// result is what a run found. It never changes.
type result struct {
	Application string    `json:"application"`
	Kind        string    `json:"kind"`
	Finished    time.Time `json:"finished"`
	Expires     time.Time `json:"expires"`
	// Note says what limited the run.
	Note string `json:"note,omitempty"`

	// Priors are views a second in the whole fleet, which domains share as they did DomainViews.
	Priors      map[string]float64 `json:"priors,omitempty"`
	DomainViews map[string]int64   `json:"domain_views,omitempty"`
	// Preloads are for every domain.
	Preloads []uplink.Preload  `json:"preloads,omitempty"`
	Domains  map[string]advice `json:"domains,omitempty"`

	Popularity map[string]popularity `json:"popularity,omitempty"`
	// Details are for people, and differ by kind.
	Details json.RawMessage `json:"details,omitempty"`
}

// advice is a result's part for one domain.
type advice struct {
	Preloads   []uplink.Preload    `json:"preloads,omitempty"`
	Placements map[string][]string `json:"placements,omitempty"`
	Note       string              `json:"note,omitempty"`
}

// runner runs one application, whose settings never change, on its schedule.
type runner struct {
	application
	m      *Manager
	woken  chan struct{}
	cancel context.CancelFunc
	loop   sync.WaitGroup

	mu      sync.Mutex
	next    time.Time // zero if there is no further run
	busy    bool
	failure string
	job     *bus.Status
	latest  *result
}

func newRunner(m *Manager, a application, latest *result) *runner {
	return &runner{application: a, m: m, woken: make(chan struct{}, 1), cancel: func() {}, next: m.cfg.Now().UTC(), latest: latest}
}

func (r *runner) after(finished time.Time) time.Time {
	if r.Schedule == once {
		return time.Time{}
	}
	return finished.Add(r.period(r.m.cfg.Window))
}

func (r *runner) start(ctx context.Context) {
	if !r.Started {
		return
	}
	ctx, r.cancel = context.WithCancel(ctx)
	r.loop.Go(func() {
		for !r.next.IsZero() && ctx.Err() == nil {
			select {
			case <-ctx.Done():
				return
			case <-r.woken:
			case <-time.After(r.next.Sub(r.m.cfg.Now())):
			}
			r.runOnce(ctx)
		}
	})
}

func (r *runner) stop() {
	r.cancel()
	r.loop.Wait()
}

func (r *runner) runOnce(ctx context.Context) {
	r.mu.Lock()
	r.busy = true
	r.mu.Unlock()
	found, err := r.compute(ctx)

	r.mu.Lock()
	defer r.mu.Unlock()
	r.busy = false
	switch {
	case err == nil:
		r.latest, r.failure, r.next = found, "", r.after(found.Finished)
		r.m.metrics.runs.WithLabelValues(r.Kind, "done").Inc()
	case ctx.Err() == nil:
		r.failure, r.next = err.Error(), r.m.cfg.Now().UTC().Add(min(retryAfter, r.period(r.m.cfg.Window)))
		r.m.metrics.runs.WithLabelValues(r.Kind, "failed").Inc()
		r.m.cfg.Log.Warn("a run failed", zap.String("application", r.ID), zap.Error(err))
	}
}

func (r *runner) compute(ctx context.Context) (*result, error) {
	life := max(minResultLife, resultPeriods*r.period(r.m.cfg.Window))
	this := &run{runner: r, now: r.m.cfg.Now().UTC(), life: life, previous: &result{}}
	if latest := r.result(); latest != nil {
		this.previous = latest
	}
	found, err := kinds()[r.Kind].run(ctx, this)
	if err != nil {
		return nil, err
	}
	found.Application, found.Kind, found.Finished = r.ID, r.Kind, r.m.cfg.Now().UTC()
	found.Expires = found.Finished.Add(life)
	if len(found.Priors) > 0 {
		found.DomainViews = r.m.ledger.viewsByDomain()
	}
	return found, save(ctx, r.m.bus, resultBlob(r.ID), found)
}

func (r *runner) result() *result {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.latest
}

// report is an application with its state.
type report struct {
	application
	State    string      `json:"state"`
	Error    string      `json:"error,omitempty"`
	Note     string      `json:"note,omitempty"`
	Job      *bus.Status `json:"job,omitempty"`
	Finished time.Time   `json:"finished,omitzero"`
	Next     time.Time   `json:"next,omitzero"`
}

func (r *runner) report() report {
	r.mu.Lock()
	defer r.mu.Unlock()
	s := report{application: r.application, State: "waiting", Error: r.failure, Job: r.job, Next: r.next}
	switch {
	case !r.Started:
		s.State, s.Next = "stopped", time.Time{}
	case r.busy:
		s.State, s.Next = "running", time.Time{}
	case r.failure != "":
		s.State = "failed"
	case r.next.IsZero():
		s.State = "done"
	}
	if r.latest != nil {
		s.Finished, s.Note = r.latest.Finished, r.latest.Note
	}
	return s
}
