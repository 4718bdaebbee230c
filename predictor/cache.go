package predictor

import (
	"playahead/internal/evict"
)

const (
	// maxExpected bounds the objects that are described but not stored yet.
	maxExpected = 1 << 14
	// Prefetched objects that wait for their viewer may take one prefetchShare of the cache.
	prefetchShare = 4
	// dueSegments is how many segment lengths a prefetched object waits beyond its time.
	dueSegments = 3
)

// Cache chooses what a store of a given size keeps. It sees keys and sizes, never bodies.
//
// The store calls Admit, Add, Hit, Remove and Evict. Whoever knows what the keys
// stand for calls Describe or Expect before an object is stored, and Requested
// after each request. It is safe for concurrent use.
type Cache struct {
	model    *Model
	capacity int64
	pool     pool
	expected map[uint64]item
	waiting  []promise // oldest first
	reserved int64     // bytes of prefetched objects that wait for their viewer
	guard    guard
	// standIn, if not nil, evicts in place of the model.
	standIn evict.Policy
}

// promise is a prefetched object's claim on the budget.
type promise struct {
	key uint64
	due float64
}

// NewCache returns the policy for a store of capacity bytes.
func (m *Model) NewCache(capacity int64) *Cache {
	c := &Cache{model: m, capacity: capacity, pool: newPool(m), expected: map[uint64]item{}}
	c.guard.reset(m, capacity, 0)
	return c
}

func (m *Model) label(it *item, s *Segment) {
	if s.Title == "" {
		return
	}
	t := m.title(s.Title)
	t.describe(s)
	// An object that holds several segments is worth keeping until the last of them.
	if position := s.Start.Seconds(); it.title != t || position > it.position {
		it.position = position
	}
	if it.title, it.header = t, s.Header; !s.Header {
		it.rep = t.representation(s)
	}
}

// Describe says what the object under key is. It may be stored already, or about to be.
func (c *Cache) Describe(key uint64, s *Segment) {
	c.model.mu.Lock()
	defer c.model.mu.Unlock()
	if it := c.pool.find(key); it != nil {
		c.model.label(it, s)
		return
	}
	it := c.newcomer(key, 0)
	c.model.label(&it, s)
	c.expect(it)
}

// Expect is Describe for an object that is about to be prefetched for a viewer
// who is ahead segments short of it. The object is admitted, and held until the
// viewer is overdue. If Expect returns false, the prefetch budget is spent.
func (c *Cache) Expect(key uint64, s *Segment, ahead int) bool {
	m := c.model
	m.mu.Lock()
	defer m.mu.Unlock()
	c.releaseOverdue()
	if c.reserved > c.capacity/prefetchShare {
		return false
	}
	it := c.newcomer(key, 0)
	m.label(&it, s)
	it.uses, it.due = 0, m.now+m.window/10
	if t := it.title; t != nil && !s.Header && t.Unit > 0 {
		it.due = m.now + float64(ahead+dueSegments)*t.Unit*max(1, m.habits.pace(t))
	}
	c.expect(it)
	return true
}

func (c *Cache) expect(it item) {
	if len(c.expected) >= maxExpected {
		for key := range c.expected { // fetches that failed
			if delete(c.expected, key); len(c.expected) < maxExpected/2 {
				break
			}
		}
	}
	c.expected[it.key] = it
}

func (c *Cache) newcomer(key uint64, size int64) item {
	it, ok := c.expected[key]
	if !ok {
		return c.pool.newcomer(key, size)
	}
	it.size = size
	return it
}

// releaseOverdue gives up on the prefetched objects whose viewers have not come.
func (c *Cache) releaseOverdue() {
	for len(c.waiting) > 0 {
		first := c.waiting[0]
		if it := c.pool.find(first.key); it != nil && it.due == first.due {
			if c.model.now < first.due {
				return
			}
			c.release(it)
		}
		c.waiting = c.waiting[1:]
	}
}

func (c *Cache) release(it *item) {
	if it.due != 0 {
		c.reserved -= it.size
		it.due = 0
		c.pool.suspect(it.key)
	}
}

// Requested notes that a client got the object under key, stored or not.
func (c *Cache) Requested(key uint64, size int64, s *Segment) {
	m := c.model
	m.mu.Lock()
	defer m.mu.Unlock()
	if it := c.pool.find(key); it != nil {
		c.pool.suspect(key) // a viewer has just passed it
		if c.release(it); it.title == nil {
			m.label(it, s)
			it.uses = max(1, it.uses)
		}
	} else if it, ok := c.expected[key]; ok && it.due != 0 {
		it.due = 0
		c.expected[key] = it
	}
	c.guard.request(key, size, s)
	if worse := c.guard.modelIsWorse && m.without&Guard == 0; worse != (c.standIn != nil) {
		c.handOver(worse)
	}
}

// handOver gives eviction to S3-FIFO, or takes it back.
func (c *Cache) handOver(toStandIn bool) {
	if c.standIn = nil; !toStandIn {
		return
	}
	c.standIn = evict.NewS3FIFO(c.capacity)
	for i := range c.pool.items {
		it := &c.pool.items[i]
		if c.standIn.Add(it.key, it.size); it.uses > 1 {
			c.standIn.Hit(it.key)
		}
	}
}

// Admit reports whether a newcomer is worth evicting residents for.
func (c *Cache) Admit(key uint64, size int64) bool {
	c.model.mu.Lock()
	defer c.model.mu.Unlock()
	it := c.newcomer(key, size)
	if c.standIn != nil || it.due != 0 || c.pool.admits(&it) {
		return true
	}
	delete(c.expected, key)
	return false
}

// Add makes key a resident. If it is one already, only its size changes.
func (c *Cache) Add(key uint64, size int64) {
	c.model.mu.Lock()
	defer c.model.mu.Unlock()
	if c.standIn != nil {
		c.standIn.Add(key, size)
	}
	if it := c.pool.find(key); it != nil {
		c.release(it)
		it.size = size
		return
	}
	it := c.newcomer(key, size)
	delete(c.expected, key)
	if c.pool.add(it); it.due != 0 {
		c.reserved += size
		c.waiting = append(c.waiting, promise{key, it.due})
	}
}

// Hit notes a request for a resident.
func (c *Cache) Hit(key uint64) {
	c.model.mu.Lock()
	defer c.model.mu.Unlock()
	if c.standIn != nil {
		c.standIn.Hit(key)
	}
	if it := c.pool.find(key); it != nil {
		c.model.use(it)
	}
}

// Remove forgets a resident.
func (c *Cache) Remove(key uint64) {
	c.model.mu.Lock()
	defer c.model.mu.Unlock()
	if c.standIn != nil {
		c.standIn.Remove(key)
	}
	it, _ := c.pool.remove(key)
	c.release(&it)
}

// Evict forgets the least worthy resident in sight and returns it, or false if there is none.
func (c *Cache) Evict() (uint64, bool) {
	c.model.mu.Lock()
	defer c.model.mu.Unlock()
	c.releaseOverdue()
	var it item
	var ok bool
	if c.standIn == nil {
		it, ok = c.pool.evict()
	} else if key, found := c.standIn.Evict(); found {
		it, ok = c.pool.remove(key)
	}
	c.release(&it)
	return it.key, ok
}
