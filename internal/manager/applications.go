package manager

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"time"

	"playahead/internal/bus"
)

const (
	maxApplications = 64
	// setUpKey marks that the default application was made, so that deleting it lasts.
	setUpKey = "setup"
)

func appKey(id string) string     { return "app." + id }
func resultBlob(id string) string { return "result." + id }
func inputBlob(id string) string  { return "input." + id }

// applications keeps the stored applications, and a runner for each.
type applications struct {
	m *Manager

	// editing is held across a change, which waits for the bus and for runners.
	editing sync.Mutex
	running context.Context // nil outside run

	mu      sync.Mutex
	runners map[string]*runner
}

func openApplications(ctx context.Context, m *Manager) (*applications, error) {
	s := &applications{m: m, runners: map[string]*runner{}}
	keys, err := m.bus.Keys(ctx, "app")
	if err != nil {
		return nil, err
	}
	for _, key := range keys {
		if err := s.load(ctx, key); err != nil {
			return nil, fmt.Errorf("%s: %w", key, err)
		}
	}
	// Runs that a dead manager left are due, and start again from their input.
	jobs, err := m.bus.Jobs(ctx)
	for _, id := range jobs {
		err = errors.Join(err, m.bus.Forget(ctx, id))
	}
	if err != nil {
		return nil, err
	}
	if _, err = m.bus.Get(ctx, setUpKey, new(bool)); errors.Is(err, bus.ErrNotFound) {
		if err = s.ensure(ctx, popularityKind, popularityKind); err == nil {
			_, err = m.bus.Put(ctx, setUpKey, true)
		}
	}
	return s, err
}

func (s *applications) load(ctx context.Context, key string) error {
	var stored envelope[application]
	if _, err := s.m.bus.Get(ctx, key, &stored); err != nil {
		return err
	} else if stored.Version > version {
		return errNewer
	} else if err := stored.Data.complete(); err != nil {
		return err
	}
	var latest *result
	_, err := load(ctx, s.m.bus, resultBlob(stored.Data.ID), &latest)
	r := newRunner(s.m, stored.Data, latest)
	if latest != nil {
		r.next = r.after(latest.Finished)
	}
	s.runners[r.ID] = r
	return err
}

// run keeps the started applications going until ctx ends.
func (s *applications) run(ctx context.Context) {
	s.editing.Lock()
	s.running = ctx
	for _, r := range s.list() {
		r.start(ctx)
	}
	s.editing.Unlock()
	<-ctx.Done()
	s.editing.Lock()
	defer s.editing.Unlock()
	s.running = nil
	for _, r := range s.list() {
		r.stop()
	}
}

func (s *applications) list() []*runner {
	s.mu.Lock()
	defer s.mu.Unlock()
	all := make([]*runner, 0, len(s.runners))
	for _, r := range s.runners {
		all = append(all, r)
	}
	slices.SortFunc(all, func(a, b *runner) int { return cmp.Compare(a.ID, b.ID) })
	return all
}

func (s *applications) find(id string) (*runner, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if r := s.runners[id]; r != nil {
		return r, nil
	}
	return nil, refuse(http.StatusNotFound, "there is no application %.80q: GET /api/v1/applications lists them", id)
}

func (s *applications) taken(id string) bool {
	_, err := s.find(id)
	return err == nil
}

// create names an application without an id after its kind.
func (s *applications) create(ctx context.Context, a application) (*runner, error) {
	s.editing.Lock()
	defer s.editing.Unlock()
	for n := 1; a.ID == ""; n++ {
		if a.ID = fmt.Sprint(a.Kind, "-", n); n == 1 {
			a.ID = a.Kind
		}
		if a.Kind == "" {
			break
		} else if s.taken(a.ID) {
			a.ID = ""
		}
	}
	if s.taken(a.ID) {
		return nil, refuse(http.StatusConflict, "the application %s exists: change it with PUT, or choose another id", a.ID)
	} else if len(s.list()) >= maxApplications {
		return nil, refuse(http.StatusConflict, "there are %d applications, which is the limit: delete one", maxApplications)
	}
	return s.install(ctx, a, nil)
}

// ensure creates an application with defaults, unless there is one of its kind.
func (s *applications) ensure(ctx context.Context, id, kind string) error {
	if s.taken(id) || slices.ContainsFunc(s.list(), func(r *runner) bool { return r.Kind == kind }) {
		return nil
	}
	_, err := s.create(ctx, application{ID: id, Kind: kind, Started: true})
	return err
}

// change replaces an application if edit says so, which abandons a run in progress.
func (s *applications) change(ctx context.Context, id string, edit func(*application) bool) (*runner, error) {
	s.editing.Lock()
	defer s.editing.Unlock()
	old, err := s.find(id)
	if err != nil {
		return nil, err
	}
	a := old.application
	if !edit(&a) {
		return old, nil
	} else if a.ID != old.ID || a.Kind != old.Kind {
		return nil, refuse(http.StatusBadRequest, "an application keeps its id and kind: create another")
	}
	return s.install(ctx, a, old)
}

func (s *applications) install(ctx context.Context, a application, old *runner) (*runner, error) {
	if err := a.complete(); err != nil {
		return nil, refuse(http.StatusBadRequest, "%v", err)
	}
	if _, err := s.m.bus.Put(ctx, appKey(a.ID), envelope[application]{version, a}); err != nil {
		return nil, err
	}
	var latest *result
	if old != nil {
		old.stop()
		latest = old.result()
	}
	r := newRunner(s.m, a, latest)
	s.mu.Lock()
	s.runners[a.ID] = r
	s.mu.Unlock()
	if s.running != nil {
		r.start(s.running)
	}
	return r, nil
}

// remove stops first, and deletes the record last, so that a failure can be tried again.
func (s *applications) remove(ctx context.Context, id string) error {
	if _, err := s.change(ctx, id, func(a *application) bool { a.Started = false; return true }); err != nil {
		return err
	}
	s.editing.Lock()
	defer s.editing.Unlock()
	r, err := s.find(id)
	if err != nil {
		return err
	}
	r.stop()
	if err := errors.Join(s.m.bus.DeleteBlob(ctx, resultBlob(id)), s.m.bus.DeleteBlob(ctx, inputBlob(id))); err != nil {
		return err
	} else if err := s.m.bus.Delete(ctx, appKey(id)); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.runners, id)
	return nil
}

// wake has the applications of a kind run again, because their input has changed.
func (s *applications) wake(kind string) {
	for _, r := range s.list() {
		if r.Kind == kind && r.Schedule != once {
			select {
			case r.woken <- struct{}{}:
			default:
			}
		}
	}
}

// inForce lists the unexpired results of the started applications.
func (s *applications) inForce(now time.Time) (results []*result) {
	for _, r := range s.list() {
		if latest := r.result(); r.Started && latest != nil && latest.Expires.After(now) {
			results = append(results, latest)
		}
	}
	return results
}
