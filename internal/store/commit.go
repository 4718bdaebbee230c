package store

import (
	"fmt"
	"os"
	"slices"
)

// Commit stores the object, in place of any other of its name. After an error
// the name is not stored, but readers can still follow the writer.
func (w *Writer[M]) Commit(meta []byte) error {
	if w.finished {
		return errFinished
	}
	w.finished = true
	if w.broken || w.size >= 0 && w.written != w.size {
		return fmt.Errorf("%w: the body is incomplete, at %d bytes", ErrNotAdmitted, w.written)
	}
	err := w.spilled
	if err == nil {
		err = w.commit(meta)
	}
	if err != nil && !w.passing {
		w.store.refused.Add(1)
		w.store.Remove(w.name) // an older version must not outlive its successor
	}
	return err
}

// describe returns an Object without a body.
func (s *Store[M]) describe(name string, meta []byte) (*Object[M], error) {
	if len(meta) > maxMeta {
		return nil, fmt.Errorf("%w: %d bytes of metadata, above the limit of %d", ErrNotAdmitted, len(meta), maxMeta)
	}
	m, err := s.decode(name, slices.Clone(meta))
	if err != nil {
		return nil, fmt.Errorf("%w: unreadable metadata: %w", ErrNotAdmitted, err)
	}
	return &Object[M]{name: name, meta: m}, nil
}

func (w *Writer[M]) commit(meta []byte) error {
	s := w.store
	o, err := s.describe(w.name, meta)
	if err != nil {
		return err
	}
	cost := s.cost(w.written, len(w.name), len(meta))
	w.admitted = true
	if err := w.reserve(cost); err != nil {
		return err
	}
	o.body = &body{space: &s.space, key: w.key, size: w.written}
	if s.disk == nil {
		o.body.mem = w.trim()
	} else if err := w.finishFile(o.body, meta); err != nil {
		return err
	}

	s.keys.lock(w.key)
	defer s.keys.unlock(w.key)
	if s.disk != nil {
		if err := rename(w.temp, s.disk.path(w.key)); err != nil {
			s.disk.fail(err)
			return err
		}
		w.temp = ""
	}
	o.body.refs.Store(1)
	s.install(o, cost, len(meta))
	s.used.Add(cost - w.reserved)
	w.body, w.reserved = o.body, 0
	return nil
}

// trim returns the buffered body without the spare capacity that an unknown size left.
func (w *Writer[M]) trim() []byte {
	if int64(len(w.buf)) > w.written {
		exact := make([]byte, w.written)
		copy(exact, w.buf)
		w.mu.Lock()
		w.buf = exact
		w.mu.Unlock()
	}
	return w.buf
}

// finishFile completes the file and gives b its bytes or its descriptor.
// A small body reaches the disk here, in one write with its trailer.
func (w *Writer[M]) finishFile(b *body, meta []byte) error {
	d := w.store.disk
	if err := w.openFile(); err != nil {
		return err
	}
	t := trailer{name: w.name, meta: meta, size: w.written, bodySum: w.sum}
	c := w.store.overflow.chunk()
	defer w.store.overflow.pool.Put(c)
	_, err := d.writeAt(w.file, t.appendTo(append(c[:0], w.buf...), 0), w.written-int64(len(w.buf)))
	var st stamp
	if err == nil {
		st, err = d.seal(w.file, w.temp)
	}
	switch {
	case err != nil:
	case !w.store.fitsTier(w.written):
		b.file = w.file
	case w.buf != nil:
		b.mem = w.buf
	default:
		b.mem, err = readRange(w.file, 0, w.written)
	}
	if err != nil {
		d.fail(err)
	}
	b.stamp.Store(uint32(st))
	return err
}

// install makes o the object under its key. The caller holds the key's lock.
func (s *Store[M]) install(o *Object[M], cost int64, metaLen int) {
	k := o.body.key
	e := &entry{cost: cost, stamp: stamp(o.body.stamp.Load())}
	s.mu.Lock()
	old := s.drop(k)
	old.unlink = false // the rename replaced it
	s.index.entries[k] = e
	s.index.setName(e, o.name)
	s.policy.Add(k, cost)
	out := []leftover{old}
	if !s.closed {
		out = s.publish(o, metaLen, out)
	}
	s.mu.Unlock()
	s.dispose(out)
}

// SetMeta gives later Gets of o, which the caller holds, new metadata.
// It does nothing if o was replaced or removed.
func (s *Store[M]) SetMeta(o *Object[M], meta []byte) error {
	next, err := s.describe(o.name, meta)
	if err != nil {
		return err
	}
	next.body = o.body
	k, cost := o.body.key, s.cost(o.body.size, len(o.name), len(meta))
	s.mu.Lock()
	e := s.entryOf(o.body)
	if e == nil {
		s.mu.Unlock()
		return nil
	}
	// An entry's cost never falls, so this is enough whatever other calls do.
	extra := max(0, cost-e.cost)
	s.mu.Unlock()
	if extra > 0 {
		if v, _ := s.reserve(k, extra, 0); v != granted {
			return ErrNoRoom
		}
	}
	taken, err := s.swapMeta(next, meta, cost)
	s.used.Add(taken - extra)
	return err
}

// entryOf returns the entry of a held body, or nil if it is no longer stored. The caller holds mu.
func (s *Store[M]) entryOf(b *body) *entry {
	if o := s.shard(b.key).objects[b.key]; o == nil || o.body != b {
		return nil
	}
	return s.index.entries[b.key]
}

// swapMeta publishes next, and returns by how much its entry's cost grew.
func (s *Store[M]) swapMeta(next *Object[M], meta []byte, cost int64) (int64, error) {
	b := next.body
	s.keys.lock(b.key)
	defer s.keys.unlock(b.key)
	s.mu.Lock()
	e := s.entryOf(b)
	s.mu.Unlock()
	if e == nil {
		return 0, nil
	}
	if s.disk != nil {
		if err := s.rewriteTrailer(b, meta); err != nil {
			return 0, err
		}
	}
	s.mu.Lock()
	if s.entryOf(b) == nil {
		s.mu.Unlock()
		return 0, nil
	}
	grown := max(0, cost-e.cost)
	e.cost, e.stamp = e.cost+grown, stamp(b.stamp.Load())
	s.policy.Add(b.key, e.cost)
	if s.disk != nil {
		s.clockOf(b).remove(b)
	}
	out := s.publish(next, len(meta), []leftover{{body: b}})
	s.mu.Unlock()
	s.dispose(out)
	return grown, nil
}

// rewriteTrailer replaces the trailer in one write, padded so that the file need
// not be cut. If that write is torn, the checksum makes the object a miss.
func (s *Store[M]) rewriteTrailer(b *body, meta []byte) error {
	path := s.disk.path(b.key)
	f, state, t, err := openObject(path, os.O_RDWR)
	if err != nil {
		s.unreadable(b.key, err)
		return err
	}
	defer closeFile(f)
	if state.stamp() != stamp(b.stamp.Load()) {
		s.discard(b.key, errChanged) // a new stamp would vouch for the damage
		return errChanged
	}
	t.meta = meta
	var st stamp
	if _, err = s.disk.writeAt(f, t.appendTo(nil, int(state.length-t.size)), t.size); err == nil {
		st, err = s.disk.seal(f, path)
	}
	if err != nil {
		s.disk.fail(err)
		s.erase(b.key)
		return err
	}
	b.stamp.Store(uint32(st))
	return nil
}
