package replay

import (
	"time"

	"playahead/internal/workload"
	"playahead/predictor"
)

const (
	// ticks is how often in a window the model is told the time.
	ticks = 20
	// After quietWindows without a request the model has nothing left to learn, and time jumps.
	quietWindows = 64
)

// Setup describes a simulated node.
type Setup struct {
	Policy   string
	Capacity int64
	// Prefetch is the most segments to stay ahead of a viewer.
	Prefetch int
	Window   time.Duration
	// FetchTime is how long the origin takes to deliver an object.
	FetchTime time.Duration
	Seed      uint64
}

// Tally counts what a node did while it was scoring.
type Tally struct {
	Requests, Ready int64
	// These are bytes. Fetched includes those prefetched, and Wasted is those of them not asked for yet.
	Delivered, Fetched, Wasted int64
}

// Node is one cache, simulated. It calls its policy and the predictor in the order that a real one does.
type Node struct {
	Tally
	// Scoring turns the counting on.
	Scoring bool

	setup Setup
	catalogue
	keeper keeper
	states []state // by object
	// arrives holds when each object's latest fetch ends, if fetches take time.
	arrives []int64
	now     int64

	model   *predictor.Model // nil, like cache, unless the policy is predictive
	cache   *predictor.Cache
	ticker  ticker
	request predictor.Request
}

type state uint8

const (
	absent state = iota
	held
	// A prefetched object is promised until its first request, or wagered if its bytes were counted.
	promised
	wagered
)

// keyOf scatters, since policies sample and place keys as the hashes that they are on a real node.
func keyOf(object uint32) uint64 {
	key := uint64(object) * 0x9e3779b97f4a7c15
	return key ^ key>>32
}

// objectOf undoes keyOf.
func objectOf(key uint64) uint32 { return uint32((key ^ key>>32) * 0xf1de83e19937733d) }

// NewNode returns an empty node that is to serve the given requests of a trace.
// Only Belady's policy looks at them. The node must be closed.
func NewNode(trace *workload.Trace, requests []workload.Request, s Setup) (*Node, error) {
	n := &Node{setup: s, catalogue: newCatalogue(trace), states: make([]state, len(trace.Objects))}
	if s.FetchTime > 0 {
		n.arrives = make([]int64, len(trace.Objects))
	}
	return n, n.choosePolicy(requests)
}

// Close stops what the policy runs in the background.
func (n *Node) Close() { n.keeper.close() }

// Status returns the state of the model's fits, or nil if the policy has no model.
func (n *Node) Status() *predictor.Status {
	if n.model == nil {
		return nil
	}
	return new(n.model.Status())
}

// Robot notes a request for robots.txt.
func (n *Node) Robot(r workload.Request) {
	if n.model != nil {
		n.advance(r.Time)
		n.model.MarkCrawler(n.trace.Clients[r.Client], time.Unix(0, r.Time))
	}
}

// Serve answers a request, and reports whether it did so without a new fetch. Time must not go back.
func (n *Node) Serve(r workload.Request) (hit bool) {
	o, key, q := &n.trace.Objects[r.Object], keyOf(r.Object), &n.request
	q.Segment = n.trace.Segment(o.Place, r.Time)
	ahead := n.setup.Prefetch
	if n.model != nil {
		n.advance(r.Time)
		q.Time, q.Client = time.Unix(0, r.Time), n.trace.Clients[r.Client]
		ahead = n.model.Observe(q).Ahead(ahead, n.setup.FetchTime)
	}
	n.now = r.Time

	was := n.states[r.Object]
	n.count(r.Object, was)
	if n.keeper.requested(key, was); was != absent {
		n.states[r.Object] = held
	} else {
		if n.cache != nil {
			n.cache.Describe(key, &q.Segment)
		}
		n.fetch(r.Object, held)
	}
	if n.cache != nil {
		n.cache.Requested(key, o.Size, &q.Segment)
	}
	if q.Title != "" {
		n.prefetchAfter(r.Object, ahead)
	}
	return was != absent
}

func (n *Node) count(object uint32, was state) {
	if !n.Scoring {
		return
	}
	size := n.object(object).Size
	n.Requests++
	n.Delivered += size
	if was != absent && (n.arrives == nil || n.arrives[object] <= n.now) {
		n.Ready++
	}
	if was == wagered {
		n.Wasted -= size
	}
}

// fetch gets an object from the origin, and offers it to the store.
func (n *Node) fetch(object uint32, as state) {
	size := n.object(object).Size
	if n.Scoring {
		if n.Fetched += size; as == promised {
			n.Wasted, as = n.Wasted+size, wagered
		}
	}
	if int(object) < len(n.arrives) {
		n.arrives[object] = n.now + int64(n.setup.FetchTime)
	}
	if size <= n.setup.Capacity && n.keeper.store(keyOf(object), size) {
		n.states[object] = as
	}
}

func (n *Node) evicted(key uint64) (size int64) {
	n.states[objectOf(key)] = absent
	return n.object(objectOf(key)).Size
}

func (n *Node) prefetchAfter(object uint32, count int) {
	for ahead := 1; ahead <= count; ahead++ {
		if object = n.after(object); object == 0 || !n.prefetch(object, ahead) {
			return
		}
	}
}

// prefetch reports whether the budget allows for more.
func (n *Node) prefetch(object uint32, ahead int) bool {
	for int(object) >= len(n.states) {
		n.states = append(n.states, absent)
	}
	o := n.object(object)
	if n.states[object] != absent || o.Size > n.setup.Capacity {
		return true
	}
	if n.cache != nil {
		if s := n.trace.Segment(o.Place, n.now); !n.cache.Expect(keyOf(object), &s, ahead) {
			return false
		}
	}
	n.fetch(object, promised)
	return true
}

// advance runs the model's clock up to now, through any quiet time.
func (n *Node) advance(now int64) {
	for ticked := 0; ; ticked++ {
		at, ok := n.ticker.due(now, n.setup.Window, ticked)
		if !ok {
			return
		}
		n.now = at
		if refit := n.model.Advance(time.Unix(0, n.now)); refit != nil {
			refit()
			n.preload()
		}
	}
}

func (n *Node) preload() {
	if n.setup.Prefetch == 0 {
		return
	}
	for object := range n.openings(n.model) {
		if !n.prefetch(object, 1) {
			return
		}
	}
}
