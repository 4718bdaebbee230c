package fill

import (
	"errors"
	"io"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

// ErrOutgrown tells a reader that the body went on beyond what could be held,
// and that another reader took the rest.
var ErrOutgrown = errors.New("the response outgrew the store")

// Body holds the bytes of a fill.
type Body interface {
	// Span returns bytes from off on: in memory, or as n bytes of f at the same offset.
	Span(off int64) (mem []byte, f *os.File, n int64)
	Close()
}

// Sink takes the bytes that a reader follows.
type Sink interface {
	io.Writer
	SendFile(f *os.File, offset, n int64) error
}

// Fill is one fetch and the readers that follow it.
type Fill[H any] struct {
	group *Group[H]
	names []string // guarded by group.mu
	refs  atomic.Int32

	keeping sync.Mutex
	void    bool

	mu        sync.Mutex
	changed   sync.Cond
	published bool
	head      H
	body      Body
	size      int64
	done      bool
	err       error
	rest      io.ReadCloser
}

// Publish hands the head to the readers. The body, which may be nil, is closed
// after Finish and the last Release.
func (f *Fill[H]) Publish(head H, body Body) {
	f.change(func() { f.published, f.head, f.body = true, head, body })
}

// Grew says that the body now holds size bytes.
func (f *Fill[H]) Grew(size int64) { f.change(func() { f.size = size }) }

// Keep calls store, unless the fill was voided.
func (f *Fill[H]) Keep(store func()) {
	f.keeping.Lock()
	defer f.keeping.Unlock()
	if !f.void {
		store()
	}
}

// Finish ends the fill with size bytes in its body. An error reaches every
// reader that wants more than that. The fill leaves its group before readers
// wake, so one that has seen the end and asks again never joins it twice.
func (f *Fill[H]) Finish(size int64, err error) {
	f.group.remove(f)
	f.change(func() { f.size, f.err, f.done = size, err, true })
	f.Release()
}

// Outgrow ends a fill whose body can take no more. The first reader to get to
// the end reads rest itself, at its own pace; the others get ErrOutgrown.
func (f *Fill[H]) Outgrow(size int64, rest io.ReadCloser) {
	f.change(func() { f.rest = rest })
	f.Finish(size, ErrOutgrown)
}

func (f *Fill[H]) change(apply func()) {
	f.mu.Lock()
	apply()
	f.mu.Unlock()
	f.changed.Broadcast()
}

// Wait returns the head, or the error of a fill that ended without one.
func (f *Fill[H]) Wait() (H, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for !f.published && !f.done {
		f.changed.Wait()
	}
	if f.published {
		return f.head, nil
	}
	return f.head, f.err
}

// Answers waits up to limit, and reports whether Wait would now return at once.
func (f *Fill[H]) Answers(limit time.Duration) bool {
	late := false
	defer time.AfterFunc(limit, func() { f.change(func() { late = true }) }).Stop()
	f.mu.Lock()
	defer f.mu.Unlock()
	for !f.published && !f.done && !late {
		f.changed.Wait()
	}
	return f.published || f.done
}

// Arrived returns the number of bytes that the body holds now.
func (f *Fill[H]) Arrived() int64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.size
}

// Size waits for the end of the fill and returns the length of its body.
func (f *Fill[H]) Size() (int64, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for !f.done {
		f.changed.Wait()
	}
	return f.size, f.err
}

// Copy sends the bytes from offset from up to to, each as soon as it is there.
// A negative to means the end. It returns the number of bytes sent.
func (f *Fill[H]) Copy(w Sink, from, to int64) (int64, error) {
	at := from
	for to < 0 || at < to {
		size, err := f.beyond(at)
		if size <= at {
			n, err := f.end(w, at, to, err)
			return at - from + n, err
		}
		if to >= 0 {
			size = min(size, to)
		}
		n, err := Send(w, f.body, at, size)
		if at += n; err != nil {
			return at - from, err
		}
	}
	return at - from, nil
}

// beyond waits until the body is longer than at, or the fill has ended.
func (f *Fill[H]) beyond(at int64) (int64, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for f.size <= at && !f.done {
		f.changed.Wait()
	}
	return f.size, f.err
}

// end deals with a reader that wants more than a finished fill holds.
func (f *Fill[H]) end(w io.Writer, at, to int64, err error) (int64, error) {
	f.mu.Lock()
	rest, size := f.rest, f.size
	f.rest = nil
	f.mu.Unlock()
	if rest != nil {
		defer func() { _ = rest.Close() }()
		if to >= 0 {
			to -= size
		}
		return Relay(w, rest, at-size, to)
	}
	if err == nil && to >= 0 {
		err = io.ErrUnexpectedEOF
	}
	return 0, err
}

// Release ends a reader's use of the fill.
func (f *Fill[H]) Release() {
	if f.refs.Add(-1) > 0 {
		return
	}
	if f.body != nil {
		f.body.Close()
	}
	if f.rest != nil {
		_ = f.rest.Close()
	}
}

// Send writes the bytes of body from offset from up to to, which must all be there.
func Send(w Sink, body Body, from, to int64) (int64, error) {
	at := from
	for at < to {
		mem, file, n := body.Span(at)
		var err error
		switch {
		case len(mem) > 0:
			n = min(int64(len(mem)), to-at)
			_, err = w.Write(mem[:n])
		case file != nil && n > 0:
			n = min(n, to-at)
			err = w.SendFile(file, at, n)
		default:
			err = io.ErrUnexpectedEOF
		}
		if err != nil {
			return at - from, err
		}
		at += n
	}
	return at - from, nil
}

// Relay copies the bytes of r from offset from up to to; a negative to means the end.
func Relay(w io.Writer, r io.Reader, from, to int64) (int64, error) {
	_, err := io.CopyN(io.Discard, r, from)
	var n int64
	switch {
	case err != nil:
	case to < 0:
		n, err = io.Copy(w, r)
	default:
		n, err = io.CopyN(w, r, to-from)
	}
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return n, err
}
