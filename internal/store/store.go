// Package store keeps named, immutable objects on disk or in memory within a
// hard byte bound. It knows nothing of video or HTTP, and asks a policy for victims.
//
// There are three kinds of lock, taken in this order. A key's lock covers the
// I/O on that key's file, and no goroutine holds two. Store.mu covers the index
// and the policy, and is never held during I/O. A shard's lock covers one map
// operation, and is the only one that a hot hit takes.
package store

import (
	"errors"
	"fmt"
	"iter"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cespare/xxhash/v2"
	"go.uber.org/zap"

	"playahead/internal/evict"
)

var (
	// ErrNoRoom means that neither the store nor the overflow can take the bytes.
	ErrNoRoom = errors.New("no room in the cache")
	// ErrNotAdmitted means that an object was held for its readers only.
	ErrNotAdmitted = errors.New("not admitted to the cache")
)

// Options configure a Store whose decoded metadata is of type M.
type Options[M any] struct {
	Dir        string       // empty for a memory store
	Capacity   int64        // bytes, overhead included
	MemoryTier int64        // bytes of small objects that a disk store also holds in memory
	Policy     evict.Policy // the store serialises its calls; S3-FIFO if nil
	// Decode parses metadata once per hot object, and may keep its arguments.
	// An error marks the object as damaged.
	Decode func(name string, meta []byte) (M, error)
	Log    *zap.Logger
	Now    func() time.Time
}

// Stats are a store's gauges and counters.
type Stats struct {
	Bytes           int64 // stored, reserved, or removed but still being read
	Capacity        int64
	Objects         int64
	MemoryTierBytes int64
	OverflowBytes   int64
	Evictions       int64
	Refused         int64 // objects that were offered and not stored
	Damaged         int64
	DiskErrors      int64
}

// Store is a bounded set of objects. It is safe for concurrent use.
type Store[M any] struct {
	space
	policy evict.Policy
	decode func(string, []byte) (M, error)
	shards [numShards]shard[M]
	keys   keyLocks
	tick   atomic.Uint32 // a clock that costs a hit nothing to read
	checks atomic.Int32  // spent of checksPerTick

	mu      sync.Mutex
	index   index
	room    int64 // capacity less the folder's own blocks
	files   clock // hot objects with a descriptor
	tier    clock // hot objects in memory
	listing bool  // the index may lack files, so the bytes in use are unknown
	pending *removals
	closed  bool

	evictions, refused, damaged atomic.Int64

	loaded, stop chan struct{}
	background   sync.WaitGroup
}

// Open returns a store with the objects that o.Dir holds. It waits a moment
// for the folder to be read; a large one is finished in the background.
func Open[M any](o Options[M]) (*Store[M], error) {
	s, err := newStore(o)
	if err != nil {
		return nil, err
	}
	if s.disk == nil {
		close(s.loaded)
		return s, nil
	}
	s.background.Go(s.scan)
	s.background.Go(s.countTicks)
	select {
	case <-s.loaded:
	case <-time.After(openWait):
	}
	return s, nil
}

func newStore[M any](o Options[M]) (*Store[M], error) {
	if o.Capacity <= 0 {
		return nil, fmt.Errorf("the cache size is %d bytes: give a size above zero, such as 1GiB", o.Capacity)
	}
	s := &Store[M]{
		policy: o.Policy, decode: o.Decode, index: newIndex(), room: o.Capacity,
		files: clock{budget: hotMetaBudget}, tier: clock{budget: o.MemoryTier},
		loaded: make(chan struct{}), stop: make(chan struct{}),
	}
	s.capacity = o.Capacity
	s.overflow.budget = overflowBudget
	if s.policy == nil {
		s.policy = evict.NewS3FIFO(o.Capacity)
	}
	if s.decode == nil {
		s.decode = func(string, []byte) (m M, _ error) { return m, nil }
	}
	for i := range s.shards {
		s.shards[i].objects = map[evict.Key]*Object[M]{}
	}
	if o.Dir == "" {
		return s, nil
	}
	if err := os.MkdirAll(o.Dir, 0o700); err != nil {
		return nil, fmt.Errorf("cannot create the cache folder: %w; choose a writable --data-dir, or use --store memory", err)
	}
	s.disk = newDisk(o.Dir, o.Log, o.Now)
	s.files.minWeight = hotMetaBudget / descriptorLimit()
	s.listing, s.pending = true, &removals{groups: map[string]bool{}}
	return s, nil
}

func (s *Store[M]) countTicks() {
	tick := time.NewTicker(checkTick)
	defer tick.Stop()
	for {
		select {
		case <-tick.C:
			s.tick.Add(1)
			s.checks.Store(0)
		case <-s.stop:
			return
		}
	}
}

// Close stops the store. Objects and writers that are held stay readable.
func (s *Store[M]) Close() error {
	s.mu.Lock()
	closed, owing := s.closed, s.pending.any()
	s.closed = true
	s.mu.Unlock()
	if closed {
		return nil
	}
	if owing {
		<-s.loaded // or the purged objects that the scan has yet to reach would come back
	}
	close(s.stop)
	s.background.Wait()

	var out []leftover
	s.mu.Lock()
	for i := range s.shards {
		for k := range s.shards[i].objects {
			out = append(out, leftover{body: s.cool(k)})
		}
	}
	s.mu.Unlock()
	s.dispose(out)
	return nil
}

// KeyOf returns the key under which the policy knows a name.
func KeyOf(name string) evict.Key { return xxhash.Sum64String(name) }

// Has reports whether an object with this key is in the index.
func (s *Store[M]) Has(k evict.Key) bool { return s.entry(k) != nil }

func (s *Store[M]) entry(k evict.Key) *entry {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.index.entries[k]
}

// Touch tells the policy of requests for these keys.
func (s *Store[M]) Touch(keys []evict.Key) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, k := range keys {
		s.policy.Hit(k)
	}
}

// Names yields the stored names in no order. The loop may call the store.
// Until Loaded, names that the scan has not reached are missing.
func (s *Store[M]) Names() iter.Seq[string] {
	return func(yield func(string) bool) {
		batch := make([]string, 0, batchSize)
		flush := func() bool {
			for _, name := range batch {
				if !yield(name) {
					return false
				}
			}
			batch = batch[:0]
			return true
		}
		// A map may change between the steps of a range, so the lock can be let go.
		s.mu.Lock()
		for _, e := range s.index.entries {
			if e.named() {
				batch = append(batch, e.name)
			}
			if len(batch) == batchSize {
				s.mu.Unlock()
				if !flush() {
					return
				}
				s.mu.Lock()
			}
		}
		s.mu.Unlock()
		flush()
	}
}

// Loaded is closed once every file found at Open is in the index.
func (s *Store[M]) Loaded() <-chan struct{} { return s.loaded }

// Stats returns the present figures.
func (s *Store[M]) Stats() Stats {
	s.mu.Lock()
	defer s.mu.Unlock()
	st := Stats{
		Bytes: s.used.Load(), Capacity: s.capacity, Objects: int64(len(s.index.entries)),
		MemoryTierBytes: s.tier.weight, OverflowBytes: s.overflow.used.Load(),
		Evictions: s.evictions.Load(), Refused: s.refused.Load(), Damaged: s.damaged.Load(),
	}
	if s.disk != nil {
		st.DiskErrors = s.disk.errors.Load()
	}
	return st
}
