package bus

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"
)

const (
	maxJobs  = 256 // unfinished
	maxTasks = 4096
	maxSlots = 4096 // tasks that run at once, over all workers
)

// Job is a set of independent tasks. A task may run more than once.
type Job struct {
	ID     string        `json:"id"`      // letters, digits, - and _; never used for another job
	Kind   string        `json:"kind"`    // tells the handler what to do
	Inputs [][]byte      `json:"inputs"`  // one for each task, 512 KiB in all; name a blob for more
	Size   time.Duration `json:"size_ns"` // estimate of the time of all tasks, one after another
}

// State is how far a job has come.
type State string

// A job is Running from Submit until it reaches one of the others, for good.
const (
	Running   State = "running"
	Done      State = "done"
	Failed    State = "failed"
	Cancelled State = "cancelled"
)

// Status is a job's progress.
type Status struct {
	ID        string    `json:"id"`
	Kind      string    `json:"kind"`
	State     State     `json:"state"`
	Tasks     int       `json:"tasks"`
	Done      int       `json:"done"`
	Error     string    `json:"error,omitzero"` // why it failed; while it runs, the latest failed attempt
	Submitted time.Time `json:"submitted"`
	Ended     time.Time `json:"ended,omitzero"`
}

// The keys of a job. It is unfinished while it has an open record and no end.
func openKey(id string) string  { return "open." + id }
func endKey(id string) string   { return "end." + id }
func errorKey(id string) string { return "error." + id }

func taskName(id string, index int) string  { return id + "." + strconv.Itoa(index) }
func resultKey(id string, index int) string { return "result." + taskName(id, index) }
func resultKeys(id string) string           { return "result." + id + ".*" }

type openJob struct {
	Job
	Submitted time.Time `json:"submitted"`
}

// result holds a small output itself, and names the object of a large one.
type result struct {
	Data   []byte `json:"data,omitzero"`
	Object object `json:"object,omitzero"`
}

// Submit stores a job for Dispatch to run. Submitting its ID again does nothing.
func (b *Bus) Submit(ctx context.Context, job Job) error {
	if err := checkName("job id", job.ID); err != nil {
		return err
	} else if n := len(job.Inputs); n == 0 || n > maxTasks || job.Size <= 0 {
		return fmt.Errorf("%w job %s: it needs 1 to %d tasks and a size above 0, and has %d and %v", ErrInvalid, job.ID, maxTasks, n, job.Size)
	}
	if _, err := b.Status(ctx, job.ID); !errors.Is(err, ErrNotFound) {
		return err
	}
	if open, err := b.jobs.keys(ctx, openKey("*")); err != nil {
		return err
	} else if len(open) >= maxJobs {
		return fmt.Errorf("%d jobs are unfinished, which is the limit; add workers or cancel some", len(open))
	}
	defer b.wake()
	return b.jobs.keepFirst(ctx, openKey(job.ID), openJob{job, time.Now().UTC()})
}

// wake spares the dispatcher its wait. A lost call only costs that wait.
func (b *Bus) wake() { _ = b.conn.Publish(wakeSubject, nil) }

// Status returns a job's progress, or ErrNotFound.
func (b *Bus) Status(ctx context.Context, id string) (s Status, err error) {
	if err := checkName("job id", id); err != nil {
		return s, err
	}
	// The end is written before the open record goes, so this order misses no job.
	var job openJob
	open, err := b.jobs.find(ctx, openKey(id), &job)
	if err != nil {
		return s, err
	}
	if ended, err := b.jobs.find(ctx, endKey(id), &s); ended || err != nil {
		return s, err
	} else if !open {
		return s, fmt.Errorf("job %s: %w", id, ErrNotFound)
	}
	done, err := b.jobs.keys(ctx, resultKeys(id))
	if err != nil {
		return s, err
	}
	s = Status{ID: id, Kind: job.Kind, State: Running, Tasks: len(job.Inputs), Done: len(done), Submitted: job.Submitted}
	_, err = b.jobs.find(ctx, errorKey(id), &s.Error)
	return s, err
}

// Jobs lists the ids of the jobs that are running, then of those that ended and
// are not forgotten.
func (b *Bus) Jobs(ctx context.Context) (ids []string, err error) {
	listed := map[string]bool{}
	for _, prefix := range []string{openKey(""), endKey("")} {
		keys, err := b.jobs.keys(ctx, prefix+"*")
		if err != nil {
			return nil, err
		}
		for _, key := range keys {
			if id := strings.TrimPrefix(key, prefix); !listed[id] {
				listed[id], ids = true, append(ids, id)
			}
		}
	}
	return ids, nil
}

// Result returns the first output that a task stored, or ErrNotFound.
func (b *Bus) Result(ctx context.Context, id string, index int) ([]byte, error) {
	if err := checkName("job id", id); err != nil {
		return nil, err
	}
	var r result
	if _, err := b.jobs.get(ctx, resultKey(id, index), &r); err != nil || r.Object.Name == "" {
		return r.Data, err
	}
	return b.results.get(ctx, r.Object)
}

// Cancel ends a job that is running. The contexts of its tasks end within a
// quarter of the lease.
func (b *Bus) Cancel(ctx context.Context, id string) error { return b.end(ctx, id, Cancelled, "") }

// Forget cancels a job and frees its status and results, which otherwise stay for a day.
func (b *Bus) Forget(ctx context.Context, id string) error {
	if err := b.Cancel(ctx, id); err != nil && !errors.Is(err, ErrNotFound) {
		return err
	}
	keys, err := b.jobs.keys(ctx, resultKeys(id))
	if err != nil {
		return err
	}
	for _, key := range keys {
		var r result
		if _, err = b.jobs.find(ctx, key, &r); err == nil && r.Object.Name != "" {
			err = b.results.remove(ctx, r.Object)
		}
		if err != nil {
			return err
		}
	}
	return errors.Join(b.jobs.remove(ctx, resultKeys(id)), b.jobs.remove(ctx, errorKey(id)), b.jobs.remove(ctx, endKey(id)))
}

// end records a job's fate, unless it has one, and takes it off the queue.
func (b *Bus) end(ctx context.Context, id string, state State, reason string) error {
	s, err := b.Status(ctx, id)
	if err == nil && s.State == Running {
		s.State, s.Error, s.Ended = state, reason, time.Now().UTC()
		err = b.jobs.keepFirst(ctx, endKey(id), s)
	}
	if err == nil {
		err = purge(ctx, b.queue, taskSubject+id+".*")
	}
	if err == nil {
		err = b.jobs.remove(ctx, openKey(id))
	}
	return err
}
