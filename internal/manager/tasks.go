package manager

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"go.uber.org/zap"

	"playahead/internal/bus"
	"playahead/internal/wait"
)

// maxInline is how many bytes of input travel in a job's tasks. More goes into a blob.
const maxInline = 256 << 10

// Work runs up to concurrency tasks at once until ctx ends.
func Work(ctx context.Context, b *bus.Bus, concurrency int) error {
	handlers := map[string]bus.Handler{
		popularityKind: handler(b, fitPopularity),
		forecastKind:   handler(b, forecastCatalogue),
		similarTask:    handler(b, findSimilar),
		recommendKind:  handler(b, recommendTitles),
		placementKind:  handler(b, placeDomain),
	}
	return b.Work(ctx, concurrency, func(ctx context.Context, t bus.Task) ([]byte, error) {
		if handle := handlers[t.Kind]; handle != nil {
			return handle(ctx, t)
		}
		return nil, fmt.Errorf("this worker knows no task %.64q: upgrade it", t.Kind)
	})
}

// taskInput is the same for all tasks of a job, which differ by their index.
type taskInput struct {
	Inline json.RawMessage `json:"inline,omitempty"`
	Blob   string          `json:"blob,omitempty"`
}

// handler adapts a task, which only reads from the bus and so may run any number of times.
func handler[In, Out any](b *bus.Bus, do func(context.Context, *bus.Bus, *In, int) (Out, error)) bus.Handler {
	return func(ctx context.Context, t bus.Task) ([]byte, error) {
		var where taskInput
		err := decode(t.Input, &where)
		if err == nil && where.Blob != "" {
			where.Inline, err = b.Blob(ctx, where.Blob)
		}
		var in In
		if err == nil {
			err = decode(where.Inline, &in)
		}
		if err != nil {
			return nil, fmt.Errorf("reading the input: %w", err)
		}
		out, err := do(ctx, b, &in, t.Index)
		if err != nil {
			return nil, err
		}
		return encode(out)
	}
}

// run is one run of an application.
type run struct {
	*runner
	now      time.Time
	life     time.Duration // of its result
	previous *result
}

// job describes tasks that share an input.
type job struct {
	kind  string
	input any
	tasks int
	// size estimates the time of all tasks. It only orders jobs, so a rough one serves.
	size time.Duration
}

// runJob has any workers do a job, and returns each task's output.
func runJob[Out any](ctx context.Context, r *run, j job) ([]Out, error) {
	input, err := r.share(ctx, j)
	if err != nil {
		return nil, err
	}
	b, id := r.m.bus, r.ID+"-"+rand.Text()[:10]
	defer func() {
		brief, cancel := context.WithTimeout(context.WithoutCancel(ctx), farewell)
		defer cancel()
		if err := b.Forget(brief, id); err != nil {
			r.m.cfg.Log.Warn("a job stays on the bus until it expires", zap.String("job", id), zap.Error(err))
		}
	}()
	err = b.Submit(ctx, bus.Job{ID: id, Kind: j.kind, Inputs: slices.Repeat([][]byte{input}, j.tasks), Size: j.size + time.Millisecond})
	if err == nil {
		err = r.await(ctx, id)
	}
	outputs := make([]Out, j.tasks)
	for i := 0; i < j.tasks && err == nil; i++ {
		var data []byte
		if data, err = b.Result(ctx, id, i); err == nil {
			err = decode(data, &outputs[i])
		}
	}
	return outputs, err
}

// share reuses one blob for an application, whose jobs follow one another.
func (r *run) share(ctx context.Context, j job) ([]byte, error) {
	data, err := encode(j.input)
	if err != nil {
		return nil, err
	} else if (len(data)+64)*j.tasks <= maxInline {
		return encode(taskInput{Inline: data})
	} else if err := r.m.bus.PutBlob(ctx, inputBlob(r.ID), data); err != nil {
		return nil, err
	}
	return encode(taskInput{Blob: inputBlob(r.ID)})
}

// await shows a job's progress until it ends.
func (r *run) await(ctx context.Context, id string) error {
	for delay := 20 * time.Millisecond; ; delay = min(delay*3/2, 500*time.Millisecond) {
		s, err := r.m.bus.Status(ctx, id)
		if err != nil {
			return err
		}
		r.mu.Lock()
		r.job = &s
		r.mu.Unlock()
		switch {
		case s.State == bus.Done:
			return nil
		case s.State != bus.Running:
			return fmt.Errorf("job %s %s: %s", id, s.State, s.Error)
		case !wait.For(ctx, delay):
			return ctx.Err()
		}
	}
}
