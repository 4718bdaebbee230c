package bus

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"go.uber.org/zap"

	"playahead/internal/wait"
)

const (
	maxAttempts = 5
	maxInline   = 16 << 10 // bytes of a result that stay in its record
)

// Task is one part of a Job.
type Task struct {
	Job     string `json:"job"`
	Kind    string `json:"kind"`
	Index   int    `json:"index"`
	Input   []byte `json:"input"`
	Attempt int    `json:"-"` // from 1
}

// Handler runs a task and returns its result. After an error or a panic the task
// is tried again, five times in all; an error that wraps ErrInvalid fails the job
// at once. The context ends when the job does.
type Handler func(context.Context, Task) ([]byte, error)

// Work runs up to concurrency tasks at once until ctx ends, and outlasts any
// outage. It returns when its handlers have.
func (b *Bus) Work(ctx context.Context, concurrency int, handle Handler) error {
	if concurrency < 1 || concurrency > maxSlots {
		return fmt.Errorf("%w concurrency %d: use 1 to %d", ErrInvalid, concurrency, maxSlots)
	}
	var slots sync.WaitGroup
	for range concurrency {
		slots.Go(func() {
			for b.running(ctx) {
				if err := b.workOnce(ctx, handle); err != nil && b.running(ctx) {
					b.log.Warn("cannot work on tasks", zap.Error(err))
					wait.For(ctx, time.Second)
				}
			}
		})
	}
	slots.Wait()
	return cmp.Or(ctx.Err(), nats.ErrConnectionClosed)
}

// workOnce waits a while for one task. The waiting request is what tells the
// dispatcher that this slot is free.
func (b *Bus) workOnce(ctx context.Context, handle Handler) error {
	consumer, err := b.consumer(ctx)
	if err != nil {
		return err
	}
	waiting, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	batch, err := consumer.Fetch(1, jetstream.FetchContext(waiting))
	if err != nil {
		return err
	}
	b.wake()
	if msg := <-batch.Messages(); msg != nil {
		return b.attempt(ctx, msg, consumer.CachedInfo().Config.AckWait, handle)
	}
	if waiting.Err() == nil && batch.Error() != nil {
		wait.For(ctx, 100*time.Millisecond) // an election, most likely
	}
	return nil
}

// attempt settles one delivery. If it fails, the lease runs out and the task comes again.
func (b *Bus) attempt(ctx context.Context, msg jetstream.Msg, lease time.Duration, handle Handler) error {
	var task Task
	meta, err := msg.Metadata()
	if err = cmp.Or(err, unseal(msg.Subject(), msg.Data(), &task)); err != nil {
		return err
	}
	task.Attempt = int(meta.NumDelivered)

	var helpers sync.WaitGroup
	defer helpers.Wait()
	wanted, stop := context.WithCancel(ctx)
	defer stop()
	// Apart, so that a slow answer about the job does not delay a heartbeat.
	helpers.Go(func() {
		for wait.For(wanted, lease/4) {
			_ = msg.InProgress() // if it is lost, the task at worst runs twice
		}
	})
	helpers.Go(func() {
		for wait.For(wanted, lease/4) {
			if needed, err := b.needed(wanted, task); err == nil && !needed {
				stop()
			}
		}
	})

	needed, err := b.needed(wanted, task)
	if needed {
		err = b.run(wanted, task, handle)
	}
	switch {
	case err == nil, wanted.Err() != nil && ctx.Err() == nil:
		return msg.Ack()
	case ctx.Err() != nil:
		return msg.Nak()
	}
	return b.fail(ctx, msg, task, err)
}

// needed reports whether the job is open and lacks this task's result.
func (b *Bus) needed(ctx context.Context, task Task) (bool, error) {
	if open, err := b.jobs.keys(ctx, openKey(task.Job)); err != nil || len(open) == 0 {
		return false, err
	}
	done, err := b.jobs.find(ctx, resultKey(task.Job, task.Index), new(result))
	return err == nil && !done, err
}

func (b *Bus) run(ctx context.Context, task Task, handle Handler) (err error) {
	if task.Attempt > maxAttempts {
		return errors.New("its workers stopped or lost their connection; check their logs and memory")
	}
	defer func() {
		if p := recover(); p != nil {
			b.log.Error("a task panicked", zap.Any("panic", p), zap.Stack("stack"))
			err = fmt.Errorf("panic: %v", p)
		}
	}()
	output, err := handle(ctx, task)
	if err = cmp.Or(err, ctx.Err()); err != nil {
		return err // a handler that was interrupted may return half a result
	}
	r := result{Data: output}
	if len(output) > maxInline {
		r.Data = nil
		if r.Object, err = b.results.put(ctx, output); err != nil {
			return err
		}
	}
	return b.jobs.keepFirst(ctx, resultKey(task.Job, task.Index), r)
}

func (b *Bus) fail(ctx context.Context, msg jetstream.Msg, task Task, cause error) error {
	reason := fmt.Sprintf("task %d, attempt %d: %.2000s", task.Index, min(task.Attempt, maxAttempts), cause.Error())
	b.log.Warn("a task failed", zap.String("job", task.Job), zap.String("reason", reason))
	if task.Attempt >= maxAttempts || errors.Is(cause, ErrInvalid) {
		return b.end(ctx, task.Job, Failed, reason)
	}
	_, err := b.jobs.put(ctx, errorKey(task.Job), reason)
	return errors.Join(err, msg.NakWithDelay(50*time.Millisecond<<task.Attempt))
}
