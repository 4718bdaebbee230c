package store

import (
	"sync"
	"time"

	"playahead/internal/evict"
)

const (
	// smallBody is the largest body held in the memory tier. Above it, sendfile beats writev.
	smallBody = 16 << 10
	// hotMetaBudget bounds the memory of the hot objects that have a descriptor.
	hotMetaBudget  = 16 << 20
	maxDescriptors = 8192
	numShards      = 64
	// checksPerTick is how many hits in a checkTick may look at a file that was looked at in that tick already.
	// To look on every hit would add a tenth to one of 64 KiB.
	checksPerTick = 100
	checkTick     = 100 * time.Millisecond
)

// shard is a part of the hot table. Writing takes both Store.mu and mu, so either is enough to read.
type shard[M any] struct {
	mu      sync.RWMutex
	objects map[evict.Key]*Object[M]
	_       [32]byte // one cache line each
}

func (s *Store[M]) shard(k evict.Key) *shard[M] { return &s.shards[k%numShards] }

// Get returns the named object, or nil. The caller must Release it. Get does not keep name.
func (s *Store[M]) Get(name string) *Object[M] {
	k := KeyOf(name)
	o := s.acquire(k)
	switch {
	case o == nil && s.disk != nil:
		o = s.load(k)
	case o != nil && o.body.file != nil:
		o = s.recheck(k, o)
	}
	if o != nil && o.name != name {
		o.Release()
		return nil
	}
	return o
}

// acquire returns the hot object under k with a reference taken, or nil.
func (s *Store[M]) acquire(k evict.Key) *Object[M] {
	sh := s.shard(k)
	sh.mu.RLock()
	o := sh.objects[k]
	if o != nil {
		o.body.refs.Add(1)
	}
	sh.mu.RUnlock()
	if o != nil && !o.body.recent.Load() {
		o.body.recent.Store(true)
	}
	return o
}

// recheck looks for damage to an open file: on every hit while the store is
// quiet, and once a tick when it is busy. It returns o, its successor or nil.
func (s *Store[M]) recheck(k evict.Key, o *Object[M]) *Object[M] {
	now := s.tick.Load()
	// The Load keeps a busy store's hits from writing to one cache line.
	if o.body.checked.Load() == now && (s.checks.Load() >= checksPerTick || s.checks.Add(1) > checksPerTick) {
		return o
	}
	if o.body.intact() {
		o.body.checked.Store(now)
		return o
	}
	o.Release()
	// SetMeta or Commit may be at work on the file: look again once they are done.
	s.keys.lock(k)
	defer s.keys.unlock(k)
	if o = s.acquire(k); o == nil || o.body.file == nil || o.body.intact() {
		return o
	}
	o.Release()
	s.discard(k, errChanged)
	return nil
}

// publish puts o in the hot table and returns what that pushed out. The caller holds mu.
func (s *Store[M]) publish(o *Object[M], metaLen int, out []leftover) []leftover {
	b, sh := o.body, s.shard(o.body.key)
	b.refs.Add(1)
	b.checked.Store(s.tick.Load())
	sh.mu.Lock()
	sh.objects[b.key] = o
	sh.mu.Unlock()
	if s.disk == nil {
		return out
	}
	c := s.clockOf(b)
	c.add(b, heapCost(int64(len(b.mem)), len(o.name), metaLen))
	for c.weight > c.budget {
		idle := c.idle()
		if idle == nil {
			break
		}
		if s.hideIdle(idle) {
			c.remove(idle)
			out = append(out, leftover{body: idle})
		}
	}
	return out
}

// hideIdle takes b out of the hot table unless a reader has it. Held bodies
// stay there so that removing their object can find them and keep them counted.
func (s *Store[M]) hideIdle(b *body) bool {
	sh := s.shard(b.key)
	sh.mu.Lock()
	defer sh.mu.Unlock()
	if b.held() {
		return false
	}
	delete(sh.objects, b.key)
	return true
}

// cool takes k out of the hot table and returns the table's reference, or nil. The caller holds mu.
func (s *Store[M]) cool(k evict.Key) *body {
	sh := s.shard(k)
	o := sh.objects[k]
	if o == nil {
		return nil
	}
	sh.mu.Lock()
	delete(sh.objects, k)
	sh.mu.Unlock()
	if s.disk != nil {
		s.clockOf(o.body).remove(o.body)
	}
	return o.body
}

func (s *Store[M]) clockOf(b *body) *clock {
	if b.file != nil {
		return &s.files
	}
	return &s.tier
}

// fitsTier reports whether a disk store holds a body of this size in memory.
func (s *Store[M]) fitsTier(size int64) bool {
	return size <= smallBody && heapCost(size, 0, 0) <= s.tier.budget
}

// clock chooses which hot objects to cool, by the CLOCK algorithm.
type clock struct {
	budget, weight int64
	minWeight      int64 // makes the budget bound their number too
	ring           []*body
	hand           int
}

func (c *clock) add(b *body, weight int64) {
	b.weight, b.place = max(weight, c.minWeight), len(c.ring)
	c.ring = append(c.ring, b)
	c.weight += b.weight
}

func (c *clock) remove(b *body) {
	last := len(c.ring) - 1
	c.ring[last].place = b.place
	c.ring[b.place] = c.ring[last]
	c.ring[last] = nil
	c.ring = c.ring[:last]
	c.weight -= b.weight
}

// idle returns a body that is neither held nor recently requested, or nil.
func (c *clock) idle() *body {
	for range 2 * len(c.ring) {
		c.hand = (c.hand + 1) % len(c.ring)
		if b := c.ring[c.hand]; !b.held() && !b.recent.Swap(false) {
			return b
		}
	}
	return nil
}
