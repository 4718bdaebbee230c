package bus

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"go.uber.org/zap"
)

// Dispatch feeds the work queue until ctx ends: one task for each worker that
// waits, so that the order of jobs is decided as late as it can be. The manager
// runs it. It learns everything from JetStream, so a restart loses nothing and a
// second one does no harm.
func (b *Bus) Dispatch(ctx context.Context) error {
	woken := make(chan struct{}, 1)
	sub, err := b.conn.Subscribe(wakeSubject, func(*nats.Msg) {
		select {
		case woken <- struct{}{}:
		default:
		}
	})
	if err != nil {
		return err
	}
	defer func() { _ = sub.Unsubscribe() }()
	d := dispatcher{bus: b, jobs: map[string]*pending{}}
	for b.running(ctx) {
		wait := time.Second
		if err := d.round(ctx); err != nil && b.running(ctx) {
			b.log.Warn("cannot dispatch tasks", zap.Error(err))
		} else if len(d.jobs) > 0 {
			wait = 100 * time.Millisecond
		}
		select {
		case <-woken:
		case <-time.After(wait):
		case <-ctx.Done():
		}
	}
	return cmp.Or(ctx.Err(), nats.ErrConnectionClosed)
}

type dispatcher struct {
	bus   *Bus
	order scheduler
	jobs  map[string]*pending
}

type pending struct {
	openJob
	waiting   []int // tasks that are neither queued nor done
	scheduled bool
}

func (d *dispatcher) round(ctx context.Context) error {
	if err := d.load(ctx); err != nil || len(d.jobs) == 0 {
		return err
	}
	consumer, err := d.bus.consumer(ctx)
	if err != nil {
		return err
	}
	workers := consumer.CachedInfo()
	d.order.advance(time.Now(), workers.NumWaiting+workers.NumAckPending)
	// A worker stores a result before it takes the task off the queue. Looking at
	// the queue first thus finds every launched task in one place or the other.
	queue, err := streamState(ctx, d.bus.js, taskStream, taskSubject+">")
	if err != nil {
		return err
	}
	for _, job := range d.jobs {
		if err := d.review(ctx, job, queue.Subjects); err != nil && !errors.Is(err, ErrNotFound) {
			return err
		}
	}
	for free := workers.NumWaiting - int(workers.NumPending); free > 0; free-- {
		id, ok := d.order.next(func(id string) bool { return len(d.jobs[id].waiting) > 0 })
		if !ok {
			break
		}
		if err := d.launch(ctx, d.jobs[id]); err != nil {
			return err
		}
	}
	return nil
}

// load makes d.jobs match the open records.
func (d *dispatcher) load(ctx context.Context) error {
	keys, err := d.bus.jobs.keys(ctx, openKey("*"))
	if err != nil {
		return err
	}
	for id := range d.jobs {
		if _, open := slices.BinarySearch(keys, openKey(id)); !open {
			d.order.end(id, false)
			delete(d.jobs, id)
		}
	}
	for _, key := range keys {
		if id := strings.TrimPrefix(key, openKey("")); d.jobs[id] == nil {
			job := new(pending)
			if found, err := d.bus.jobs.find(ctx, key, &job.openJob); err != nil {
				return err
			} else if found {
				d.jobs[id] = job
			}
		}
	}
	return nil
}

// review finds a job's waiting tasks, or ends it.
func (d *dispatcher) review(ctx context.Context, job *pending, queued map[string]uint64) error {
	job.waiting = job.waiting[:0]
	done, err := d.bus.jobs.keys(ctx, resultKeys(job.ID))
	if err != nil {
		return err
	}
	ended, err := d.bus.jobs.find(ctx, endKey(job.ID), new(Status))
	if err != nil {
		return err
	}
	tasks := len(job.Inputs)
	if ended || len(done) >= tasks {
		d.order.end(job.ID, !ended)
		return d.bus.end(ctx, job.ID, Done, "") // an earlier end stands
	}
	if left := tasks - len(done); !job.scheduled {
		job.scheduled = true
		d.order.add(job.ID, job.Size/time.Duration(tasks)*time.Duration(left), left)
	}
	for i := range tasks {
		if _, found := slices.BinarySearch(done, resultKey(job.ID, i)); !found && queued[taskSubject+taskName(job.ID, i)] == 0 {
			job.waiting = append(job.waiting, i)
		}
	}
	return nil
}

func (d *dispatcher) launch(ctx context.Context, job *pending) error {
	index := job.waiting[0]
	job.waiting = job.waiting[1:]
	name := taskName(job.ID, index)
	data, err := seal(name, Task{Job: job.ID, Kind: job.Kind, Index: index, Input: job.Inputs[index]})
	if err != nil {
		return err
	}
	_, err = retry(ctx, func(ctx context.Context) (*jetstream.PubAck, error) {
		return d.bus.js.Publish(ctx, taskSubject+name, data, jetstream.WithExpectLastSequencePerSubject(0))
	})
	if lostRace(err) {
		return nil // it is queued already
	}
	return err
}

func (b *Bus) consumer(ctx context.Context) (jetstream.Consumer, error) {
	return retry(ctx, func(ctx context.Context) (jetstream.Consumer, error) {
		return b.js.Consumer(ctx, taskStream, taskConsumer)
	})
}
