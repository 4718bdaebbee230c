package store

import (
	"sync/atomic"

	"playahead/internal/evict"
)

const (
	// objectOverhead is the heap that a hot object's structures and map slots take.
	objectOverhead = 512
	// direntOverhead is a file's share of its folder, whose blocks may be half empty.
	direntOverhead = 64
	// maxHeldVictims is how many objects being read one reservation passes over.
	maxHeldVictims = 256
)

// space is where bytes live, and the count of them.
type space struct {
	capacity int64
	used     atomic.Int64 // grows only under Store.mu
	disk     *disk        // nil in a memory store
	overflow overflow
}

// heapCost allows for the allocator's rounding, and for decoded metadata being twice its source.
func heapCost(size int64, nameLen, metaLen int) int64 {
	return size + min(size/8, 8<<10) + int64(nameLen+2*metaLen) + objectOverhead
}

// cost is what an object counts against the capacity.
func (s *space) cost(size int64, nameLen, metaLen int) int64 {
	if s.disk == nil {
		return heapCost(size, nameLen, metaLen)
	}
	return s.disk.cost(size + int64(nameLen+metaLen+footerLen))
}

// leftover is the I/O that a change under Store.mu leaves to be done outside it.
type leftover struct {
	key    evict.Key
	unlink bool
	cost   int64 // room that is free once the file is gone
	body   *body // a reference to release
}

type verdict int

const (
	granted verdict = iota
	unwanted
	noRoom
)

// reserve takes need bytes of room for k, evicting if it must. Before it
// evicts, it offers the policy a newcomer of size offer, unless that is 0.
// The caller holds no lock.
func (s *Store[M]) reserve(k evict.Key, need, offer int64) (v verdict, evicted bool) {
	s.mu.Lock()
	v, out := s.reserveLocked(k, need, offer)
	s.mu.Unlock()
	s.dispose(out)
	return v, len(out) > 0
}

func (s *Store[M]) reserveLocked(k evict.Key, need, offer int64) (verdict, []leftover) {
	if s.listing || s.closed {
		return noRoom, nil
	}
	short := s.used.Load() + need - s.room
	if short <= 0 {
		s.used.Add(need)
		return granted, nil
	}
	if offer > 0 && s.index.entries[k] == nil && !s.policy.Admit(k, offer) {
		return unwanted, nil
	}
	out, freed := s.evict(short)
	if freed < short {
		return noRoom, out
	}
	// The victims' room passes straight to the caller, who unlinks them before
	// writing. Any surplus stays counted until then, so nobody else uses it early.
	for i := range out {
		take := min(out[i].cost, need)
		out[i].cost -= take
		need -= take
	}
	s.used.Add(need)
	return granted, out
}

// evict drops victims worth want bytes, or none if there are not enough.
// Objects being read go back to the policy, since dropping them frees nothing.
func (s *Store[M]) evict(want int64) (out []leftover, freed int64) {
	var victims, spared []evict.Key
	var found int64
	for found < want && len(spared) < maxHeldVictims {
		k, ok := s.policy.Evict()
		if !ok {
			break
		}
		if o := s.shard(k).objects[k]; o != nil && o.body.held() {
			spared = append(spared, k)
		} else if e := s.index.entries[k]; e != nil {
			victims = append(victims, k)
			found += e.cost
		}
	}
	if found < want {
		victims, spared = nil, append(victims, spared...)
	}
	for _, k := range spared {
		s.policy.Add(k, s.index.entries[k].cost)
	}
	for _, k := range victims {
		l := s.drop(k)
		out, freed = append(out, l), freed+l.cost
	}
	s.evictions.Add(int64(len(victims)))
	return out, freed
}

// drop takes k out of the index and the hot table, but not the policy. The caller holds mu.
func (s *Store[M]) drop(k evict.Key) leftover {
	l := leftover{key: k, unlink: s.disk != nil}
	e := s.index.entries[k]
	if e == nil {
		return l
	}
	s.index.remove(k, e)
	l.cost, l.body = e.cost, s.cool(k)
	if l.body != nil && l.body.held() {
		l.body.owed, l.cost = l.cost, 0
	}
	return l
}

// dispose finishes leftovers. If any is to be unlinked, the caller holds no lock.
func (s *Store[M]) dispose(out []leftover) {
	for _, l := range out {
		if l.unlink {
			s.keys.lock(l.key)
			// If the key was stored again meanwhile, the rename replaced the old file.
			if !s.Has(l.key) {
				s.disk.remove(s.disk.path(l.key))
			}
			s.keys.unlock(l.key)
		}
		s.settle(l)
	}
}

// settle gives back the room of a leftover whose file is gone.
func (s *space) settle(l leftover) {
	if l.body != nil {
		l.body.release()
	}
	s.used.Add(-l.cost)
}
