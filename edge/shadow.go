package edge

import (
	"sync/atomic"
	"time"

	"playahead/internal/evict"
)

// maxShadowed bounds the objects in the shadow. Beyond it, half as many keys are sampled.
const maxShadowed = 1 << 15

// shadow is the yardstick of what the node saves: an LRU cache of the same size, with no
// peers and no prefetching, that gets the requests of this node's own clients.
// Apart from pulled, it belongs to the watcher.
type shadow struct {
	// pulled estimates the bytes that it would have fetched from the origin.
	pulled atomic.Int64

	capacity, bytes int64
	halvings        int
	filled          bool // it has had to evict
	order           *evict.LRU
	held            map[evict.Key]shadowed
}

// shadowed is a storable object as a client got it.
type shadowed struct {
	size    int64
	version uint64
	stale   int64 // when its lifetime ends, in Unix milliseconds
	// inherited is set if it was stored before the node started.
	inherited bool
}

// shadowed describes e, which takes size bytes here. Its compressed copy did not come from the origin.
func (x *exchange) shadowed(e *entry, size int64) shadowed {
	left := e.freshness.Lifetime - e.freshness.Age(x.now)
	return shadowed{size - e.gzipped, e.version, x.now.UnixMilli() + left.Milliseconds(), e.received < x.node.started.UnixNano()}
}

func (s *shadow) open(capacity int64) {
	s.capacity, s.bytes, s.order, s.held = capacity, 0, evict.NewLRU(), map[evict.Key]shadowed{}
}

func (s *shadow) sampled(key evict.Key) bool { return key>>32&(1<<s.halvings-1) == 0 }

func (s *shadow) request(key evict.Key, o shadowed, now time.Time) {
	if !s.sampled(key) {
		return
	}
	last, had := s.held[key]
	switch {
	case had && o.version == last.version && (o.version != 0 || now.UnixMilli() < last.stale):
		// Fresh, or confirmed by the origin without a body.
		s.order.Hit(key)
		return
	case had:
		s.order.Remove(key)
		s.forget(key)
		fallthrough
	case !o.inherited || s.filled: // an LRU cache would have come through the restart warm, too
		s.pulled.Add(o.size << s.halvings)
	}
	if s.add(key, o); len(s.held) > maxShadowed && s.halvings < 24 {
		s.halve()
	}
}

func (s *shadow) add(key evict.Key, o shadowed) {
	if o.size > s.capacity {
		return
	}
	for s.bytes+o.size > s.capacity {
		victim, _ := s.order.Evict()
		s.forget(victim)
		s.filled = true
	}
	s.held[key], s.bytes = o, s.bytes+o.size
	s.order.Add(key, o.size)
}

func (s *shadow) forget(key evict.Key) {
	s.bytes -= s.held[key].size
	delete(s.held, key)
}

// halve keeps the half of the objects that is still sampled, in half the room.
func (s *shadow) halve() {
	order, held := s.order, s.held
	s.halvings++
	s.open(s.capacity / 2)
	for key, ok := order.Evict(); ok; key, ok = order.Evict() {
		if s.sampled(key) {
			s.add(key, held[key])
		}
	}
}
