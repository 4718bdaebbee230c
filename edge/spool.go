package edge

import (
	"io"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// spoolWait is the longest that bytes of a body of known length wait for more to join them.
	spoolWait = 2 * time.Millisecond
	// Buffers come in three sizes, each four times the last. Those above the smallest share a budget.
	smallestSpool, spoolSizes = 32 << 10, 3
	spoolBudget               = 16 << 20
)

// spool gathers a body on its way to the store. Large, aligned writes give a file large pages,
// which makes writing, every later sendfile and eviction cheaper.
type spool struct {
	buf  []byte
	to   io.Writer
	grew func(size int64) // is told of each write
	wait time.Duration

	mu         sync.Mutex // between fill and the timer
	start, end int        // buf[start:end] is read and not written
	size       int64      // written so far
	timer      *time.Timer
	timing     bool
	full       error
}

// fill reads once. It returns the reader's error and the writer's, and after either one writes no more.
func (s *spool) fill(from io.Reader) (readErr, writeErr error) {
	got, err := from.Read(s.buf[s.end:])
	s.mu.Lock()
	defer s.mu.Unlock()
	s.end += got
	switch {
	case err != nil || s.wait == 0 || s.end == len(s.buf):
		s.write()
	case s.timer == nil:
		s.timer, s.timing = time.AfterFunc(s.wait, s.timeUp), true
	case !s.timing:
		s.timing = true
		s.timer.Reset(s.wait)
	}
	if s.start == len(s.buf) {
		s.start, s.end = 0, 0
	}
	return err, s.full
}

func (s *spool) timeUp() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.write()
}

func (s *spool) write() {
	if s.timing {
		s.timing = false
		s.timer.Stop()
	}
	if s.start == s.end || s.full != nil {
		return
	}
	var kept int
	kept, s.full = s.to.Write(s.buf[s.start:s.end])
	if s.start, s.size = s.start+kept, s.size+int64(kept); s.full == nil {
		s.grew(s.size)
	}
}

// unwritten returns what the writer did not take.
func (s *spool) unwritten() []byte { return s.buf[s.start:s.end] }

// spoolBuffers lends large buffers to some fills at a time, and small ones to the rest.
type spoolBuffers struct {
	pools [spoolSizes]sync.Pool
	lent  atomic.Int64
}

func (p *spoolBuffers) borrow(length int64) (buf []byte, done func()) {
	class, size, counted := 0, int64(smallestSpool), int64(0)
	for class < spoolSizes-1 && size < length && p.lent.Load()+4*size <= spoolBudget {
		class, size, counted = class+1, 4*size, 4*size
	}
	p.lent.Add(counted)
	b, _ := p.pools[class].Get().(*[]byte)
	if b == nil {
		b = new(make([]byte, size))
	}
	return *b, func() {
		p.pools[class].Put(b)
		p.lent.Add(-counted)
	}
}
