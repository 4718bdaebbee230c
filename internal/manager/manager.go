// Package manager is the optional control plane. It keeps the fleet's session
// logs, runs applications over them, and hands their results to nodes as plans.
// All its state is on the bus. docs/manager.md describes it.
package manager

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync"
	"time"

	"go.uber.org/zap"

	"playahead/internal/bus"
	"playahead/internal/uplink"
	"playahead/internal/wait"
)

const (
	// version is that of every blob and task that this package stores.
	version = 1

	checkpointEvery = 30 * time.Second
	// farewell bounds each write that is still tried after a context has ended.
	farewell = 3 * time.Second
)

// Config tunes a Manager. Zero values get defaults, where there is one.
type Config struct {
	Window    time.Duration // default 10 minutes
	Retention time.Duration // of the bus's log; default 7 days
	Workers   int           // tasks that the manager itself runs at once

	OffPeak     uplink.Period
	BudgetBytes int64
	Fleet       FleetConfig

	// AdminToken guards every route but the health checks. NodeToken opens the nodes' routes alone.
	AdminToken, NodeToken string

	Log *zap.Logger
	Now func() time.Time
}

// Manager is safe for concurrent use. One runs on a bus at a time.
type Manager struct {
	cfg     Config
	bus     *bus.Bus
	ledger  *ledger
	roster  *roster
	apps    *applications
	plans   planCache
	sizer   *sizer
	metrics *metrics

	uploading sync.Mutex // a catalogue takes up to 200 MiB while it is read
}

// Open loads the state from b and catches up with the log, so that totals never step back after a restart.
func Open(ctx context.Context, b *bus.Bus, cfg Config) (*Manager, error) {
	cfg.Window = cmp.Or(cfg.Window, 10*time.Minute)
	cfg.Retention = cmp.Or(cfg.Retention, 7*24*time.Hour)
	cfg.Log = cmp.Or(cfg.Log, zap.NewNop())
	if cfg.Now == nil {
		cfg.Now = time.Now
	}
	m := &Manager{cfg: cfg, bus: b}
	m.metrics = newMetrics(m)
	var err error
	if m.ledger, err = openLedger(ctx, b, cfg); err != nil {
		return nil, fmt.Errorf("loading the totals: %w", err)
	}
	if m.roster, err = openRoster(ctx, b, cfg.Now()); err != nil {
		return nil, fmt.Errorf("loading the nodes: %w", err)
	}
	if m.sizer, err = openSizer(ctx, m); err != nil {
		return nil, fmt.Errorf("loading the fleet's plan: %w", err)
	}
	if m.apps, err = openApplications(ctx, m); err != nil {
		return nil, fmt.Errorf("loading the applications: %w", err)
	}
	return m, nil
}

// Run does the background work until ctx ends, and then returns nil.
func (m *Manager) Run(ctx context.Context) error {
	running, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	var loops sync.WaitGroup
	loops.Go(func() { stop(m.bus.Follow(running, m.ledger.next(), m.ledger.add)) })
	loops.Go(func() { stop(m.bus.Dispatch(running)) })
	loops.Go(func() { m.apps.run(running) })
	loops.Go(func() { m.every(running, m.checkInEvery(), m.tidy) })
	loops.Go(func() { m.every(running, checkpointEvery, m.ledger.save) })
	loops.Go(func() { m.sizer.run(running) })
	if m.cfg.Fleet.Webhook != "" {
		loops.Go(func() { m.sizer.notify(running) })
	}
	if m.cfg.Workers > 0 {
		loops.Go(func() { stop(Work(running, m.bus, m.cfg.Workers)) })
	}
	loops.Wait()

	last, cancel := context.WithTimeout(context.WithoutCancel(ctx), farewell)
	defer cancel()
	if err := errors.Join(m.roster.save(last), m.ledger.save(last)); err != nil {
		m.cfg.Log.Warn("no last checkpoint; the next start reads more of the log", zap.Error(err))
	}
	if ctx.Err() != nil {
		return nil
	}
	return context.Cause(running)
}

func (m *Manager) every(ctx context.Context, period time.Duration, step func(context.Context) error) {
	for wait.For(ctx, period) {
		if err := step(ctx); err != nil && ctx.Err() == nil {
			m.cfg.Log.Warn("cannot keep the state on the bus; trying again", zap.Error(err))
		}
	}
}

func (m *Manager) tidy(ctx context.Context) error {
	now := m.cfg.Now()
	if m.roster.sweep(now) {
		m.apps.wake(placementKind)
	}
	return errors.Join(m.ledger.expire(ctx, now), m.roster.save(ctx))
}

var errNewer = errors.New("upgrade Playahead to read it")

type envelope[T any] struct {
	Version int `json:"v"`
	Data    T   `json:"data"`
}

func encode(v any) ([]byte, error) { return json.Marshal(envelope[any]{version, v}) }

func decode(data []byte, v any) error {
	var e envelope[json.RawMessage]
	if err := json.Unmarshal(data, &e); err != nil {
		return err
	} else if e.Version > version {
		return fmt.Errorf("format %d is newer than %d: %w", e.Version, version, errNewer)
	}
	return json.Unmarshal(e.Data, v)
}

func save(ctx context.Context, b *bus.Bus, name string, v any) error {
	data, err := encode(v)
	if err != nil {
		return err
	}
	return b.PutBlob(ctx, name, data)
}

// load reports whether the blob is there.
func load(ctx context.Context, b *bus.Bus, name string, v any) (bool, error) {
	data, err := b.Blob(ctx, name)
	if errors.Is(err, bus.ErrNotFound) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	if err := decode(data, v); err != nil {
		return false, fmt.Errorf("blob %s: %w", name, err)
	}
	return true, nil
}
