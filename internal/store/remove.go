package store

import (
	"errors"
	"slices"
	"strings"

	"playahead/internal/evict"
)

// removals are the purges made during the scan, kept for the files it has yet to read.
type removals struct {
	groups  map[string]bool
	matches []func(string) bool
}

func (r *removals) any() bool { return r != nil && len(r.groups)+len(r.matches) > 0 }

func (r *removals) inGroup(name string) bool {
	for i := range len(name) {
		if name[i] == 0 && r.groups[name[:i]] {
			return true
		}
	}
	return false
}

// purged reports whether a name found on disk was removed since Open. The caller
// holds mu. It is let go while a match runs, so those added meanwhile are run too.
func (s *Store[M]) purged(name string) bool {
	r := s.pending
	if r == nil {
		return false
	}
	for done := 0; done < len(r.matches); {
		batch := r.matches[done:]
		done += len(batch)
		s.mu.Unlock()
		hit := slices.ContainsFunc(batch, func(match func(string) bool) bool { return match(name) })
		s.mu.Lock()
		if hit {
			return true
		}
	}
	return r.inGroup(name)
}

// Remove removes the named object. Readers that hold it are not disturbed.
func (s *Store[M]) Remove(name string) { s.remove(name) }

func (s *Store[M]) remove(name string) bool {
	k := KeyOf(name)
	s.keys.lock(k)
	defer s.keys.unlock(k)
	s.mu.Lock()
	e := s.index.entries[k]
	present := e == nil && s.listing || e != nil && (e.name == name || !e.named())
	present = present && !s.closed
	s.mu.Unlock()
	if present {
		s.erase(k)
	}
	return present
}

// RemoveGroup removes base, and every name that starts with base and a NUL byte.
func (s *Store[M]) RemoveGroup(base string) {
	prefix := base + "\x00"
	g, _ := groupOf(prefix)
	var names []string
	s.mu.Lock()
	if s.pending != nil {
		s.pending.groups[prefix[:len(base)]] = true
	}
	for _, e := range s.index.groups[g] {
		if strings.HasPrefix(e.name, prefix) {
			names = append(names, e.name)
		}
	}
	s.mu.Unlock()
	s.remove(base)
	for _, name := range names {
		s.remove(name)
	}
}

// RemoveIf removes the objects whose names match, and returns how many.
// Until Loaded, match is also kept for the files that the scan has yet to read:
// it is then called from other goroutines, must not call the store, and those
// files are not counted.
func (s *Store[M]) RemoveIf(match func(name string) bool) int {
	s.mu.Lock()
	if s.pending != nil {
		s.pending.matches = append(s.pending.matches, match)
	}
	s.mu.Unlock()
	n := 0
	for name := range s.Names() {
		if match(name) && s.remove(name) {
			n++
		}
	}
	return n
}

// erase removes whatever is under k. The caller holds k's lock.
func (s *Store[M]) erase(k evict.Key) {
	s.mu.Lock()
	s.policy.Remove(k)
	l := s.drop(k)
	s.mu.Unlock()
	if l.unlink {
		s.disk.remove(s.disk.path(k))
	}
	s.settle(l)
}

// discard erases an object that cannot be served. The caller holds k's lock.
func (s *Store[M]) discard(k evict.Key, cause error) {
	if !errors.Is(cause, errVersion) {
		s.damaged.Add(1)
	}
	s.disk.warn("dropped a cache file that cannot be served; it will be fetched again", s.disk.path(k), cause)
	s.erase(k)
}
