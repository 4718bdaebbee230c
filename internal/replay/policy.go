package replay

import (
	"fmt"
	"math"
	"runtime"
	"slices"
	"strings"

	"github.com/dgraph-io/ristretto/v2"

	"playahead/internal/evict"
	"playahead/internal/workload"
	"playahead/predictor"
)

// history is how many requests the windowed policies remember for each object that fits the cache.
// Ten is what TinyLFU's authors advise.
const history = 10

func baselines() []string {
	return []string{"lru", "fifo", "lfu", "jw-lfu", "sw-lfu", "fifo-lfu", "s3fifo", "tinylfu", "belady"}
}

// without returns the parts that a name such as predictive-no-forest-no-guard turns off.
func without(policy string) (off predictor.Part, predictive bool) {
	parts := map[string]predictor.Part{
		"playheads": predictor.Playheads, "regression": predictor.Regression, "forest": predictor.Forest, "guard": predictor.Guard,
	}
	names := strings.Split(policy, "-no-")
	for _, name := range names[1:] {
		if parts[name] == 0 {
			return 0, false
		}
		off |= parts[name]
	}
	return off, names[0] == "predictive"
}

// ParsePolicies checks names, and spells out "all" and "ablations".
func ParsePolicies(names []string) (policies []string, err error) {
	for _, name := range names {
		group := []string{strings.ToLower(strings.TrimSpace(name))}
		switch _, predictive := without(group[0]); {
		case group[0] == "all":
			group = append([]string{"predictive"}, baselines()...)
		case group[0] == "ablations":
			group = []string{"predictive", "predictive-no-playheads", "predictive-no-regression", "predictive-no-forest", "predictive-no-guard"}
		case !predictive && !slices.Contains(baselines(), group[0]):
			return nil, unknownPolicy(name)
		}
		for _, policy := range group {
			if !slices.Contains(policies, policy) {
				policies = append(policies, policy)
			}
		}
	}
	if len(policies) == 0 {
		return nil, unknownPolicy("")
	}
	return policies, nil
}

func unknownPolicy(name string) error {
	return fmt.Errorf("%q is not a policy: choose from predictive, %s, all, ablations, or predictive-no-PART with playheads, regression, forest or guard",
		name, strings.Join(baselines(), ", "))
}

// fitting is about how many objects a cache holds.
func fitting(trace *workload.Trace, capacity int64) int {
	return int(float64(trace.UniqueObjects) * min(1, float64(capacity)/float64(max(1, trace.UniqueBytes))))
}

// baseline returns the named policy, if it is one that needs nothing but its calls.
func baseline(name string, capacity int64, fitting int, seed uint64) evict.Policy {
	switch name {
	case "lru":
		return evict.NewLRU()
	case "fifo":
		return evict.NewFIFO()
	case "lfu":
		return evict.NewLFU()
	case "jw-lfu":
		return evict.NewJumpingLFU(history * fitting)
	case "sw-lfu":
		return evict.NewSlidingLFU(history * fitting)
	case "fifo-lfu":
		return evict.NewFIFOLFU(0.5, seed)
	case "s3fifo":
		return evict.NewS3FIFO(capacity)
	}
	return nil
}

func (n *Node) choosePolicy(requests []workload.Request) (err error) {
	s, fitting := n.setup, fitting(n.trace, n.setup.Capacity)
	shelf := &shelf{baseline(s.Policy, s.Capacity, fitting, s.Seed), s.Capacity, n.evicted}
	switch n.keeper = shelf; {
	case s.Policy == "belady":
		n.keeper = newOracle(shelf, requests, len(n.trace.Objects))
	case s.Policy == "tinylfu":
		n.keeper, err = newTinyLFU(s.Capacity, fitting, n.evicted)
	case shelf.policy == nil:
		off, predictive := without(s.Policy)
		if !predictive {
			return unknownPolicy(s.Policy)
		}
		n.model = predictor.New(predictor.Config{Window: s.Window, Without: off})
		n.cache = n.model.NewCache(s.Capacity)
		shelf.policy = n.cache
	}
	return err
}

// A keeper decides what a node holds, and tells it what is evicted.
type keeper interface {
	requested(key uint64, was state)
	// store reports whether it keeps a newcomer, which is no larger than the cache.
	store(key uint64, size int64) bool
	close()
}

// shelf drives a policy as the store does.
type shelf struct {
	policy  evict.Policy
	free    int64
	evicted func(key uint64) (size int64)
}

// The first request for a prefetched object is the one that it was stored for, and no sign of popularity.
func (s *shelf) requested(key uint64, was state) {
	if was == held {
		s.policy.Hit(key)
	}
}

func (s *shelf) store(key uint64, size int64) bool {
	if size > s.free && !s.policy.Admit(key, size) {
		return false
	}
	for size > s.free {
		victim, ok := s.policy.Evict()
		if !ok {
			return false
		}
		s.free += s.evicted(victim)
	}
	s.free -= size
	s.policy.Add(key, size)
	return true
}

func (*shelf) close() {}

// oracle tells Belady's policy the future.
type oracle struct {
	*shelf
	upcoming []uint32 // by object: its next request
	after    []uint32 // by request: the next one for the same object
}

const never = math.MaxUint32

func newOracle(s *shelf, requests []workload.Request, objects int) *oracle {
	o := &oracle{s, slices.Repeat([]uint32{never}, objects), make([]uint32, len(requests))}
	for i, r := range slices.Backward(requests) {
		o.after[i], o.upcoming[r.Object] = o.upcoming[r.Object], uint32(i)
	}
	s.policy = evict.NewBelady(func(key uint64) int64 {
		if object := int(objectOf(key)); object < objects {
			return int64(o.upcoming[object])
		}
		return never
	})
	return o
}

func (o *oracle) requested(key uint64, _ state) {
	if next := &o.upcoming[objectOf(key)]; *next != never {
		*next = o.after[*next]
	}
	o.policy.Hit(key)
}

// tinyLFU is ristretto, which names no victims beforehand and so is no evict.Policy.
// Waiting for it, and yielding to it, keeps it from dropping or reordering what it is told. It still
// samples victims in the order of a Go map, so its results vary a little.
type tinyLFU struct {
	cache *ristretto.Cache[uint64, struct{}]
	gets  int
	// Ristretto's own goroutine writes these while store waits for it.
	victims  []uint64
	rejected bool
	evicted  func(key uint64) (size int64)
}

// batch is how many requests ristretto gathers before it counts them.
const batch = 64

func newTinyLFU(capacity int64, fitting int, evicted func(uint64) int64) (t *tinyLFU, err error) {
	t = &tinyLFU{evicted: evicted}
	t.cache, err = ristretto.NewCache(&ristretto.Config[uint64, struct{}]{
		NumCounters: int64(history * max(batch, fitting)), MaxCost: max(1, capacity), BufferItems: batch, IgnoreInternalCost: true,
		OnEvict:  func(item *ristretto.Item[struct{}]) { t.victims = append(t.victims, item.Key) },
		OnReject: func(*ristretto.Item[struct{}]) { t.rejected = true },
	})
	return t, err
}

func (t *tinyLFU) requested(key uint64, _ state) {
	t.cache.Get(key)
	if t.gets++; t.gets%batch == 0 {
		runtime.Gosched() // to the goroutine that counts, which drops batches once it is three behind
	}
}

func (t *tinyLFU) store(key uint64, size int64) bool {
	t.victims, t.rejected = t.victims[:0], false
	queued := t.cache.Set(key, struct{}{}, size)
	t.cache.Wait()
	for _, victim := range t.victims {
		t.evicted(victim)
	}
	return queued && !t.rejected
}

func (t *tinyLFU) close() { t.cache.Close() }
