package viewlog

import (
	"bytes"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"playahead/internal/wait"
)

const (
	maxQueued    = 4 << 20   // bytes waiting to be written; more are dropped
	flushSize    = 128 << 10 // a backlog that is written without waiting
	flushDelay   = 100 * time.Millisecond
	warnEvery    = time.Minute
	closeTimeout = 5 * time.Second
)

// A sink stores batches of whole lines. One goroutine uses it.
type sink interface {
	// store returns how many of the lines it stored whole.
	store(batch []byte) (lines int, err error)
	close() error
}

// queue carries lines to a sink in the background, dropping what it cannot hold.
type queue struct {
	sink             sink
	log              *zap.Logger
	written, dropped atomic.Uint64

	mu      sync.Mutex // never held during I/O
	pending []byte
	closed  bool

	started, filled chan struct{} // pending is no longer empty; has reached flushSize
	stop, done      chan struct{}
	closeErr        error // set before done closes

	warnedAt    time.Time
	warnedDrops uint64
}

func newQueue(s sink, log *zap.Logger) *queue {
	q := &queue{
		sink: s, log: log,
		started: make(chan struct{}, 1), filled: make(chan struct{}, 1),
		stop: make(chan struct{}), done: make(chan struct{}),
	}
	go q.run()
	return q
}

// add copies one line, which has no newline.
func (q *queue) add(line []byte) {
	q.mu.Lock()
	defer q.mu.Unlock()
	before := len(q.pending)
	if q.closed || before+len(line) >= maxQueued {
		q.dropped.Add(1)
		return
	}
	q.pending = append(append(q.pending, line...), '\n')
	if before == 0 {
		wait.Wake(q.started)
	}
	if before < flushSize && len(q.pending) >= flushSize {
		wait.Wake(q.filled)
	}
}

func (q *queue) run() {
	defer close(q.done)
	var batch []byte
	for closed := false; !closed; {
		q.wait()
		q.mu.Lock()
		batch, q.pending, closed = q.pending, batch[:0], q.closed
		q.mu.Unlock()
		if len(batch) > 0 {
			q.flush(batch)
		}
	}
	q.closeErr = q.sink.close()
}

// wait returns when a batch is due. An idle queue runs no timer.
func (q *queue) wait() {
	select {
	case <-q.started:
	case <-q.stop:
	}
	select {
	case <-time.After(flushDelay):
	case <-q.filled:
	case <-q.stop:
	}
}

func (q *queue) flush(batch []byte) {
	stored, err := q.sink.store(batch)
	q.written.Add(uint64(stored))
	dropped := q.dropped.Add(uint64(countLines(batch) - stored))
	if dropped > q.warnedDrops && time.Since(q.warnedAt) >= warnEvery {
		q.log.Warn("log lines were dropped; check that the log's disk has room and keeps up",
			zap.Uint64("dropped", dropped-q.warnedDrops), zap.Error(err))
		q.warnedAt, q.warnedDrops = time.Now(), dropped
	}
}

// close writes what is queued. It gives up on a sink that hangs, such as a pipe
// that nobody reads, so that the process can still exit.
func (q *queue) close() error {
	q.mu.Lock()
	if !q.closed {
		q.closed = true
		close(q.stop)
	}
	q.mu.Unlock()
	select {
	case <-q.done:
		return q.closeErr
	case <-time.After(closeTimeout):
		return errors.New("closing a log: its disk or pipe does not accept writes")
	}
}

func countLines(b []byte) int { return bytes.Count(b, []byte{'\n'}) }

func orNop(log *zap.Logger) *zap.Logger {
	if log == nil {
		return zap.NewNop()
	}
	return log
}
