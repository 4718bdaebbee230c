package store

import (
	"strings"
	"sync"

	"playahead/internal/evict"
)

// batchSize is how many entries a walk of the whole index handles per turn of the lock.
const batchSize = 512

// entry is all that stays in memory of a cold object. Store.mu guards it.
type entry struct {
	name  string
	cost  int64
	stamp stamp  // of the file when this process last knew its body to be good
	place uint32 // among the entries of its group
}

// named is false until the scan or a Get has read the file's trailer.
func (e *entry) named() bool { return e.name != "" }

// index finds entries by key, and by the part of their name before the first NUL.
type index struct {
	entries map[evict.Key]*entry
	groups  map[evict.Key][]*entry
}

func newIndex() index {
	return index{entries: map[evict.Key]*entry{}, groups: map[evict.Key][]*entry{}}
}

func groupOf(name string) (evict.Key, bool) {
	base, _, ok := strings.Cut(name, "\x00")
	return KeyOf(base), ok
}

func (x *index) setName(e *entry, name string) {
	e.name = name
	if g, ok := groupOf(name); ok {
		e.place = uint32(len(x.groups[g]))
		x.groups[g] = append(x.groups[g], e)
	}
}

func (x *index) remove(k evict.Key, e *entry) {
	delete(x.entries, k)
	g, ok := groupOf(e.name)
	if !ok {
		return
	}
	members := x.groups[g]
	last := len(members) - 1
	if last == 0 {
		delete(x.groups, g)
		return
	}
	members[last].place = e.place
	members[e.place] = members[last]
	members[last] = nil
	x.groups[g] = members[:last]
}

// keyLocks has a mutex for each key in use, so that slow I/O on one file delays no other.
type keyLocks struct {
	mu   sync.Mutex
	held map[evict.Key]*keyLock
}

type keyLock struct {
	mu    sync.Mutex
	users int
}

func (l *keyLocks) lock(k evict.Key) {
	l.mu.Lock()
	if l.held == nil {
		l.held = map[evict.Key]*keyLock{}
	}
	kl := l.held[k]
	if kl == nil {
		kl = &keyLock{}
		l.held[k] = kl
	}
	kl.users++
	l.mu.Unlock()
	kl.mu.Lock()
}

func (l *keyLocks) unlock(k evict.Key) {
	l.mu.Lock()
	kl := l.held[k]
	if kl.users--; kl.users == 0 {
		delete(l.held, k)
	}
	l.mu.Unlock()
	kl.mu.Unlock()
}
