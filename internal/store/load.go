package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"playahead/internal/evict"
)

// openObject opens a stored file and verifies its trailer.
func openObject(path string, flags int) (*os.File, fileState, trailer, error) {
	f, err := openFile(path, flags)
	if err != nil {
		return nil, fileState{}, trailer{}, err
	}
	var t trailer
	st, err := statFile(f)
	if err == nil {
		t, err = readTrailer(f, st.length)
	}
	if err != nil {
		closeFile(f)
		return nil, st, t, err
	}
	return f, st, t, nil
}

// unreadable deals with a file that failed to open or verify. The caller holds k's lock.
func (s *Store[M]) unreadable(k evict.Key, err error) {
	switch {
	case errors.Is(err, fs.ErrNotExist):
		s.mu.Lock()
		e := s.index.entries[k]
		known := e != nil && e.named()
		s.mu.Unlock()
		if known {
			s.discard(k, err)
		} else if e != nil {
			s.erase(k) // removed after the scan listed it
		}
	case errors.Is(err, errDamaged), errors.Is(err, errVersion):
		s.discard(k, err)
	default:
		// The file may be fine, as when the process is out of descriptors.
		s.disk.errors.Add(1)
		s.disk.warn("cannot open a cache file; check its permissions and the limit on open files", s.disk.path(k), err)
	}
}

// load makes the file under k hot and returns it with a reference taken, or nil.
func (s *Store[M]) load(k evict.Key) *Object[M] {
	if _, ok := s.lookUp(k); !ok {
		return nil
	}
	s.keys.lock(k)
	defer s.keys.unlock(k)
	if o := s.acquire(k); o != nil {
		return o // another Get loaded it while this one waited
	}
	verified, ok := s.lookUp(k)
	if !ok {
		return nil
	}
	o, st, metaLen, err := s.read(k, verified)
	if err != nil {
		s.unreadable(k, err)
		return nil
	}
	e := s.adopt(k, o.name, st)
	if e == nil {
		o.Release()
		return nil
	}
	s.mu.Lock()
	if s.index.entries[k] != e || s.closed {
		s.mu.Unlock()
		o.Release()
		return nil
	}
	o.name, e.stamp = e.name, st.stamp()
	out := s.publish(o, metaLen, nil)
	s.mu.Unlock()
	s.dispose(out)
	return o
}

// lookUp returns k's stamp, and whether there may be a file.
func (s *Store[M]) lookUp(k evict.Key) (stamp, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if e := s.index.entries[k]; e != nil {
		return e.stamp, !s.closed
	}
	return 0, s.listing && !s.closed
}

// read opens and verifies the file under k. A large body is not read if the file has the verified stamp.
func (s *Store[M]) read(k evict.Key, verified stamp) (*Object[M], fileState, int, error) {
	f, st, t, err := openObject(s.disk.path(k), os.O_RDONLY)
	if err != nil {
		return nil, st, 0, err
	}
	b := &body{space: &s.space, key: k, size: t.size, file: f}
	b.refs.Store(1)
	b.stamp.Store(uint32(st.stamp()))
	o := &Object[M]{name: t.name, body: b}
	if err = t.belongs(k); err == nil {
		err = s.readBody(b, t, st.stamp() == verified)
	}
	if err == nil {
		if o.meta, err = s.decode(t.name, t.meta); err != nil {
			err = fmt.Errorf("%w: %w", errDamaged, err)
		}
	}
	if err != nil {
		b.release()
		return nil, st, 0, err
	}
	return o, st, len(t.meta), nil
}

func (t trailer) belongs(k evict.Key) error {
	if KeyOf(t.name) != k {
		return fmt.Errorf("%w: it holds another object", errDamaged)
	}
	return nil
}

func (s *Store[M]) readBody(b *body, t trailer, verified bool) (err error) {
	if s.fitsTier(t.size) {
		b.mem, err = readRange(b.file, 0, t.size)
		closeFile(b.file)
		if b.file = nil; err != nil {
			return err
		}
		return t.verifySum(checksum(0, b.mem))
	}
	if verified {
		return nil
	}
	c := s.overflow.chunk()
	defer s.overflow.pool.Put(c)
	return t.verifyBody(b.file, c[:])
}

// adopt gives a file that was found at Open its name, unless it was purged since.
// It returns the entry, or nil if the object is gone. The caller holds k's lock.
func (s *Store[M]) adopt(k evict.Key, name string, st fileState) *entry {
	s.mu.Lock()
	if e := s.index.entries[k]; (e == nil || !e.named()) && s.purged(name) {
		s.mu.Unlock()
		s.erase(k)
		return nil
	}
	defer s.mu.Unlock()
	now := s.index.entries[k]
	if now == nil && s.listing {
		now = s.enter(k, s.disk.cost(st.length))
	}
	if now != nil && !now.named() {
		s.index.setName(now, name)
	}
	return now
}

// enter adds a nameless entry for a file that is already on disk. The caller holds mu.
func (s *Store[M]) enter(k evict.Key, cost int64) *entry {
	e := &entry{cost: cost}
	s.index.entries[k] = e
	s.used.Add(cost)
	s.policy.Add(k, cost)
	return e
}
