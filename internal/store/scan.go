package store

import (
	"cmp"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"playahead/internal/evict"
)

// openWait is how long Open waits for the scan before leaving it to the background.
const openWait = 750 * time.Millisecond

type foundFile struct {
	key            evict.Key
	cost, modified int64
}

// scan restores the index in two passes. The first only lists the folder, which
// is enough to keep the bound and so to store again. The second reads the names.
func (s *Store[M]) scan() {
	defer close(s.loaded)
	files, ok := s.list()
	if !ok {
		return
	}
	s.restore(files)
	s.shrink()
	for _, f := range slices.Backward(files) {
		if s.stopping(0) {
			return
		}
		s.readName(f.key)
	}
	s.mu.Lock()
	s.pending = nil
	s.mu.Unlock()
}

// stopping waits up to d for Close.
func (s *Store[M]) stopping(d time.Duration) bool {
	if d > 0 {
		select {
		case <-s.stop:
		case <-time.After(d):
		}
	}
	select {
	case <-s.stop:
		return true
	default:
		return false
	}
}

// list returns the stored files, oldest first. Nothing can be stored without
// knowing them, so it tries until it succeeds or the store is closed.
func (s *Store[M]) list() ([]foundFile, bool) {
	for {
		files, err := s.listOnce()
		if err == nil || errors.Is(err, fs.ErrNotExist) {
			slices.SortFunc(files, func(a, b foundFile) int { return cmp.Compare(a.modified, b.modified) })
			return files, !s.stopping(0)
		}
		s.disk.fail(err)
		s.mu.Lock()
		closed := s.closed
		s.mu.Unlock()
		if closed || s.stopping(diskPause) {
			return nil, false
		}
	}
}

func (s *Store[M]) listOnce() (files []foundFile, err error) {
	dir, err := os.Open(s.disk.dir)
	if err != nil {
		return nil, err
	}
	defer closeFile(dir)
	for !s.stopping(0) {
		infos, err := dir.Readdir(batchSize)
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		for _, info := range infos {
			if !info.Mode().IsRegular() {
				continue
			}
			if k, ok := parseFileName(info.Name(), objectSuffix); ok {
				files = append(files, foundFile{k, s.disk.cost(info.Size()), info.ModTime().UnixNano()})
			} else if _, ok := parseFileName(info.Name(), tempSuffix); ok {
				s.disk.remove(filepath.Join(s.disk.dir, info.Name()))
			}
		}
	}
	return files, nil
}

// restore enters the files in order, then those that a Get found first, as the newest.
func (s *Store[M]) restore(files []foundFile) {
	var requested []evict.Key
	for batch := range slices.Chunk(files, batchSize) {
		s.mu.Lock()
		for _, f := range batch {
			if s.index.entries[f.key] == nil {
				s.enter(f.key, f.cost)
			} else {
				requested = append(requested, f.key)
			}
		}
		s.mu.Unlock()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, k := range requested {
		if e := s.index.entries[k]; e != nil {
			s.policy.Remove(k)
			s.policy.Add(k, e.cost)
		}
	}
}

// shrink evicts down to the capacity, and then lets writers in.
func (s *Store[M]) shrink() {
	var folder int64
	if info, err := os.Stat(s.disk.dir); err == nil {
		folder = info.Size()
	}
	for more := true; more && !s.stopping(0); {
		s.mu.Lock()
		// A folder keeps the blocks that it grew to under a larger capacity.
		own := max(s.disk.block, folder-direntOverhead*int64(len(s.index.entries)))
		s.room = s.capacity - min(own, s.capacity/2)
		var out []leftover
		if over := s.used.Load() - s.room; over > 0 {
			out, _ = s.evict(min(over, batchSize*s.disk.block))
		}
		more = len(out) > 0
		s.listing = more
		s.mu.Unlock()
		s.dispose(out)
	}
}

func (s *Store[M]) readName(k evict.Key) {
	s.keys.lock(k)
	defer s.keys.unlock(k)
	s.mu.Lock()
	e := s.index.entries[k]
	done := e == nil || e.named()
	s.mu.Unlock()
	if done {
		return
	}
	f, st, t, err := openObject(s.disk.path(k), os.O_RDONLY)
	closeFile(f)
	if err == nil {
		err = t.belongs(k)
	}
	if err == nil {
		s.adopt(k, t.name, st)
		return
	}
	s.unreadable(k, err)
	s.erase(k) // an object without a name would escape every purge
}
