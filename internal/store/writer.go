package store

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"

	"playahead/internal/evict"
)

const (
	// metaGuess is the metadata that Create reserves for; Commit settles the difference.
	metaGuess = 512
	// allocateAbove is the size from which finding a full disk early is worth a system call.
	allocateAbove = 2 << 20
	// maxStep bounds how far ahead of its bytes a file of unknown size reserves.
	maxStep = 1 << 20
)

var (
	errUnwanted = fmt.Errorf("%w: the policy refused it", ErrNotAdmitted)
	errTooLarge = fmt.Errorf("%w: larger than half the cache", ErrNotAdmitted)
	errCrowded  = fmt.Errorf("%w: no room could be made", ErrNotAdmitted)
	errFinished = errors.New("store: the writer is already committed or closed")
)

// Writer takes one object from one goroutine while any number of others read it through Span.
//
// The bytes go to the head, a file or a buffer with room reserved. From the
// point where the head cannot take them, they go to the tail, in the overflow.
type Writer[M any] struct {
	store *Store[M]
	name  string
	key   evict.Key
	size  int64 // -1 if unknown

	sum      uint32
	covered  int64 // body bytes that the reservation allows
	reserved int64
	claimed  int64 // of the overflow budget
	admitted bool  // the policy need not be asked
	spilled  error // why bytes go to the tail
	broken   bool  // a Write fell short
	passing  bool  // it is not meant to be stored
	finished bool
	temp     string   // the file's path until it is renamed
	body     *body    // the reference that keeps a committed object counted
	chunks   []*chunk // all that were borrowed; readers may point into them until Close

	mu      sync.Mutex // guards changes to the rest against Span
	file    *os.File
	buf     []byte
	headLen int64
	tail    []*chunk
	written int64
}

// Create starts an object of size bytes, or of unknown size if that is negative.
// It returns ErrNoRoom if the bytes can be neither stored nor held for readers.
func (s *Store[M]) Create(name string, size int64) (*Writer[M], error) {
	return s.create(name, size, false)
}

// Pass is Create for an object that is held for its readers only. It is stored
// all the same if the overflow cannot take it.
func (s *Store[M]) Pass(name string, size int64) (*Writer[M], error) {
	return s.create(name, size, true)
}

func (s *Store[M]) create(name string, size int64, passing bool) (*Writer[M], error) {
	if name == "" || len(name) > maxName {
		return nil, fmt.Errorf("%w: a name has 1 to %d bytes, not %d", ErrNoRoom, maxName, len(name))
	}
	w := &Writer[M]{store: s, name: strings.Clone(name), key: KeyOf(name), size: max(size, -1), passing: passing}
	end := max(size, 0)
	if passing {
		w.spilled = errUnwanted
	} else if w.spilled = w.growHead(end); w.spilled == nil {
		return w, nil
	}
	w.dropHead()
	if !w.claim(max(end, 1)) && !w.storeAfterAll(end) {
		w.Close()
		s.refused.Add(1)
		return nil, ErrNoRoom
	}
	return w, nil
}

// Refusal is nil while the object is headed for the store. If it is held for its
// readers only, that is ErrNotAdmitted by the policy's choice and otherwise
// ErrNoRoom. It must not be called beside Write.
func (w *Writer[M]) Refusal() error {
	switch {
	case w.spilled == nil:
		return nil
	case errors.Is(w.spilled, errUnwanted):
		return ErrNotAdmitted
	}
	return ErrNoRoom
}

// Write appends p. It fails with ErrNoRoom only when the store stopped taking
// the object and the overflow is spent too; what came before stays readable.
func (w *Writer[M]) Write(p []byte) (int, error) {
	end := w.written + int64(len(p))
	switch {
	case w.finished:
		return 0, errFinished
	case w.size >= 0 && end > w.size:
		w.broken = true
		return 0, fmt.Errorf("store: more than the announced %d bytes", w.size)
	}
	if w.spilled == nil && end > w.covered {
		w.spilled = w.growHead(end)
	}
	if w.spilled != nil && !w.claim(end-w.headLen) {
		w.storeAfterAll(end)
	}
	if w.spilled == nil {
		w.spilled = w.writeHead(p)
	}
	if w.spilled != nil {
		if !w.claim(end - w.headLen) {
			w.broken = true
			return 0, ErrNoRoom
		}
		w.writeTail(p)
	}
	w.sum = checksum(w.sum, p)
	return len(p), nil
}

// growHead reserves room for a body of end bytes and makes the head able to take it.
func (w *Writer[M]) growHead(end int64) error {
	s := w.store
	if end > s.capacity/2 {
		return errTooLarge
	}
	if s.disk != nil && s.disk.paused() {
		return errPaused
	}
	if w.size < 0 {
		step := end / 2 // a buffer is copied as it grows, so it grows by a factor
		if s.disk != nil {
			step = min(step, maxStep)
		}
		end = min(end+step, s.capacity/2)
	}
	if err := w.reserve(s.cost(end, len(w.name), metaGuess)); err != nil {
		return err
	}
	w.covered = end
	if s.disk == nil || w.size >= 0 && w.size <= smallBody {
		buf := make([]byte, end)
		copy(buf, w.buf[:w.headLen])
		w.mu.Lock()
		w.buf = buf
		w.mu.Unlock()
		return nil
	}
	return w.openFile()
}

// reserve raises the reservation to total bytes.
func (w *Writer[M]) reserve(total int64) error {
	if total <= w.reserved {
		return nil
	}
	offer := total
	if w.admitted {
		offer = 0
	}
	v, evicted := w.store.reserve(w.key, total-w.reserved, offer)
	switch v {
	case unwanted:
		return errUnwanted
	case noRoom:
		return errCrowded
	default:
		w.reserved, w.admitted = total, w.admitted || evicted
		return nil
	}
}

func (w *Writer[M]) openFile() error {
	if w.file != nil {
		return nil
	}
	f, path, err := w.store.disk.createTemp()
	if err == nil {
		w.mu.Lock()
		w.file, w.temp = f, path
		w.mu.Unlock()
		if w.size > allocateAbove {
			err = allocate(f, w.size)
		}
	}
	if err != nil {
		w.store.disk.fail(err)
	}
	return err
}

func (w *Writer[M]) writeHead(p []byte) error {
	if w.file == nil {
		copy(w.buf[w.headLen:], p)
	} else if _, err := w.store.disk.writeAt(w.file, p, w.headLen); err != nil {
		w.store.disk.fail(err)
		return err
	}
	w.mu.Lock()
	w.headLen += int64(len(p))
	w.written = w.headLen
	w.mu.Unlock()
	return nil
}

// claim raises the writer's share of the overflow to hold a tail of n bytes.
func (w *Writer[M]) claim(n int64) bool {
	o := &w.store.overflow
	if n > o.budget {
		return false
	}
	more := (n+chunkSize-1)/chunkSize*chunkSize + int64(len(w.chunks)-len(w.tail))*chunkSize - w.claimed
	if more > 0 {
		if !o.claim(more) {
			return false
		}
		w.claimed += more
	}
	return true
}

func (w *Writer[M]) writeTail(p []byte) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for len(p) > 0 {
		at := (w.written - w.headLen) % chunkSize
		if at == 0 {
			c := w.store.overflow.chunk()
			w.tail, w.chunks = append(w.tail, c), append(w.chunks, c)
		}
		n := copy(w.tail[len(w.tail)-1][at:], p)
		p, w.written = p[n:], w.written+int64(n)
	}
}

// storeAfterAll overrules the policy when the overflow is spent, moving any tail to the head.
func (w *Writer[M]) storeAfterAll(end int64) bool {
	if !errors.Is(w.spilled, errUnwanted) {
		return false
	}
	w.admitted = true
	if w.spilled = w.growHead(end); w.spilled != nil {
		return false
	}
	for i, c := range w.tail {
		off := w.headLen + int64(i)*chunkSize
		p := c[:min(chunkSize, w.written-off)]
		if w.file == nil {
			copy(w.buf[off:], p)
		} else if _, w.spilled = w.store.disk.writeAt(w.file, p, off); w.spilled != nil {
			w.store.disk.fail(w.spilled)
			return false
		}
	}
	w.mu.Lock()
	w.headLen, w.tail = w.written, nil
	w.mu.Unlock()
	return true
}

// Span returns n of the bytes written from off on: in mem, or else in f at the
// same offset. n is 0 when there are none yet; it may stop short of the end, so
// ask again. Span is safe beside Write and Commit, and its results hold until Close.
func (w *Writer[M]) Span(off int64) (mem []byte, f *os.File, n int64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	switch {
	case off < 0 || off >= w.written:
		return nil, nil, 0
	case off >= w.headLen:
		at := off - w.headLen
		mem = w.tail[at/chunkSize][at%chunkSize:]
		n = min(int64(len(mem)), w.written-off)
		return mem[:n:n], nil, n
	case w.buf != nil:
		return w.buf[off:w.headLen:w.headLen], nil, w.headLen - off
	default:
		return nil, w.file, w.headLen - off
	}
}

// Close ends the writer after its last reader. Bytes that were not committed vanish.
func (w *Writer[M]) Close() {
	w.finished = true
	w.dropHead()
	w.mu.Lock()
	w.tail, w.written = nil, 0
	w.mu.Unlock()
	for _, c := range w.chunks {
		w.store.overflow.pool.Put(c)
	}
	w.store.overflow.used.Add(-w.claimed)
	w.chunks, w.claimed = nil, 0
}

func (w *Writer[M]) dropHead() {
	if w.body == nil || w.body.file != w.file {
		closeFile(w.file)
	}
	if w.temp != "" {
		w.store.disk.remove(w.temp)
	}
	if w.body != nil {
		w.body.release()
	}
	w.store.used.Add(-w.reserved)
	w.mu.Lock()
	w.file, w.buf, w.body, w.temp, w.reserved, w.covered = nil, nil, nil, "", 0, 0
	w.mu.Unlock()
}
