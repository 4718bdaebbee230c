package manager

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"playahead/internal/bus"
	"playahead/internal/viewlog"
)

const (
	ledgerBlob = "ledger"
	// recentWindows is how far back popularity and placement look.
	recentWindows = 48
	// stretches is the number of steps in which totals follow the log's retention.
	stretches = 168
)

// ledger adds up the central log. Its checkpoint holds the sums together with
// the position that they reach, so a crash only means reading some batches again.
type ledger struct {
	bus *bus.Bus

	mu sync.Mutex
	checkpoint
	all, recent *viewlog.Summary
	step        time.Duration
	unsaved     bool
	sorted      []viewlog.Audience // of all; nil after a change
}

type checkpoint struct {
	Position  uint64        `json:"position"` // of the last batch counted
	Window    time.Duration `json:"window_ns"`
	Stretches []stretch     `json:"stretches"`
	Visits    visits        `json:"visits"`
	// The summaries are in these only on their way to and from the bus.
	All    []byte `json:"all"`
	Recent []byte `json:"recent"`
}

// stretch is a run of batches. The log expires by time of storing and sums by
// time of viewing, which may be long before; stretches relate the two.
type stretch struct {
	Stored   time.Time `json:"stored"` // of the first batch
	Last     uint64    `json:"last"`
	Earliest time.Time `json:"earliest"` // of any event
}

func newLedger(b *bus.Bus, cfg Config) *ledger {
	step := max(time.Second, cfg.Retention/stretches)
	return &ledger{
		bus: b, step: step, checkpoint: checkpoint{Window: cfg.Window},
		all: viewlog.NewSummary(min(step, time.Hour)), recent: viewlog.NewSummary(cfg.Window),
	}
}

func openLedger(ctx context.Context, b *bus.Bus, cfg Config) (*ledger, error) {
	l := newLedger(b, cfg)
	extent, err := b.Extent(ctx)
	if err != nil {
		return nil, err
	}
	data, err := b.Blob(ctx, ledgerBlob)
	if err == nil {
		if err = l.restore(data, extent.Last); err != nil && !errors.Is(err, errNewer) {
			cfg.Log.Warn("counting the log anew", zap.Error(err))
			err = nil
		}
	}
	if err != nil && !errors.Is(err, bus.ErrNotFound) {
		return nil, err
	}
	if err := b.Read(ctx, l.next(), extent.Last, l.add); err != nil {
		return nil, err
	}
	return l, l.expire(ctx, cfg.Now())
}

// restore changes nothing if it fails.
func (l *ledger) restore(data []byte, logEnd uint64) error {
	var c checkpoint
	if err := decode(data, &c); err != nil {
		return err
	} else if c.Position > logEnd {
		return errors.New("the checkpoint is of another log")
	}
	all, err := viewlog.DecodeSummary(c.All)
	if err != nil {
		return err
	}
	if c.Window == l.Window {
		recent, err := viewlog.DecodeSummary(c.Recent)
		if err != nil {
			return err
		}
		l.recent = recent
	}
	c.Window, c.All, c.Recent = l.Window, nil, nil
	l.checkpoint, l.all = c, all
	return nil
}

func (l *ledger) next() uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.Position + 1
}

func (l *ledger) add(b *bus.Batch) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if n := len(l.Stretches); n == 0 || b.Stored.Sub(l.Stretches[n-1].Stored) >= l.step {
		l.Stretches = append(l.Stretches, stretch{Stored: b.Stored, Earliest: b.Stored.Truncate(time.Millisecond)})
	}
	s := &l.Stretches[len(l.Stretches)-1]
	l.Visits.age(b.Stored)
	since := b.Stored.Add(-recentWindows * l.Window)
	for e := range b.Events {
		if e.Time.After(b.Stored) { // a node's clock is ahead
			e.Time = b.Stored
		}
		if e.Time.Before(s.Earliest) {
			s.Earliest = e.Time.Truncate(time.Millisecond)
		}
		if l.Visits.continues(b, e) {
			e.Type = viewlog.Progress
		}
		l.all.Add(e, b.Domain)
		if e.Time.After(since) {
			l.recent.Add(e, b.Domain)
		}
	}
	s.Last, l.Position, l.unsaved, l.sorted = b.Sequence, b.Sequence, true, nil
	return nil
}

// expire drops what the log has dropped, and never a view that it retains.
func (l *ledger) expire(ctx context.Context, now time.Time) error {
	extent, err := l.bus.Extent(ctx)
	if err == nil {
		l.dropBefore(extent.First, now)
	}
	return err
}

func (l *ledger) dropBefore(first uint64, now time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.recent.Expire(now.Add(-recentWindows * l.Window))
	if len(l.Stretches) == 0 || l.Stretches[0].Last >= first {
		return
	}
	keep := l.Stretches[len(l.Stretches)-1].Stored.Add(2 * l.step) // after every event
	l.Stretches = slices.DeleteFunc(l.Stretches, func(s stretch) bool { return s.Last < first })
	for _, s := range l.Stretches {
		if s.Earliest.Before(keep) {
			keep = s.Earliest
		}
	}
	l.all.Expire(keep)
	l.unsaved, l.sorted = true, nil
}

func (l *ledger) save(ctx context.Context) error {
	data, err := l.snapshot()
	if data == nil {
		return err
	}
	if err = l.bus.PutBlob(ctx, ledgerBlob, data); err != nil {
		l.mu.Lock()
		l.unsaved = true
		l.mu.Unlock()
	}
	return err
}

// snapshot returns nil if nothing has changed since the last.
func (l *ledger) snapshot() ([]byte, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.unsaved {
		return nil, nil
	}
	c := l.checkpoint
	c.All, c.Recent, l.unsaved = l.all.Encode(), l.recent.Encode(), false
	return encode(c)
}

// totals lists all titles, the most viewed first. The caller must not change them.
func (l *ledger) totals() []viewlog.Audience {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.sorted == nil {
		l.sorted = l.all.Totals()
	}
	return l.sorted
}

// read lends out the summaries: of the whole log, and of the last windows.
func (l *ledger) read(use func(all, recent *viewlog.Summary)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	use(l.all, l.recent)
}

func (l *ledger) viewsByDomain() map[string]int64 {
	views := map[string]int64{}
	for _, a := range l.totals() {
		for _, d := range a.Domains {
			views[d.Domain] += d.Views
		}
	}
	return views
}
