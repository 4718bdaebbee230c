package replay

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"playahead/gossip"
	"playahead/internal/evict"
	"playahead/internal/workload"
	"playahead/predictor"
)

// readReplicas is how many of an object's owners share the reads of it.
const readReplicas = 5

// domain is several nodes, simulated. An object takes the way that it does between real ones.
type domain struct {
	catalogue
	Tally
	scoring bool

	plan     DomainPlan
	strategy string
	nodes    []*member
	members  []gossip.Member
	owners   []int // scratch
	rng      *rand.Rand

	now, nextGossip int64
	ticker          ticker
	reserved        reservations
	service         service
	storage         storage
	peerBytes       int64
}

// member is one node of a domain.
type member struct {
	shelf
	link
	tiers *evict.Tiered
	held  map[uint32]holding
	model *predictor.Model // nil if nothing uses it
	cache *predictor.Cache // nil unless the policy is predictive
}

type holding struct {
	arrives int64
	// unused is set from a prefetch until the first request, and passing if the object is dropped then.
	unused, passing bool
	// forRank is set on a copy that goes when its title cools.
	forRank bool
}

// errand is an object that is wanted: now, or for a viewer who is ahead segments short of it.
type errand struct {
	object  uint32
	size    int64
	segment *predictor.Segment
	ahead   int
}

func newDomain(trace *workload.Trace, plan DomainPlan, r *DomainResult) *domain {
	d := &domain{
		catalogue: newCatalogue(trace), plan: plan, strategy: r.Strategy, rng: rand.New(rand.NewPCG(plan.Seed, 4)),
		reserved: reservations{}, service: service{}, storage: storage{holders: map[uint32]uint8{}},
	}
	count, bandwidth := plan.Nodes, float64(r.NodeBandwidth)
	if r.Strategy == single {
		count, bandwidth = 1, bandwidth*float64(plan.Nodes)
	}
	for i := range count {
		capacity := r.CacheBytes / int64(count)
		d.members = append(d.members, gossip.Member{ID: fmt.Sprint("node-", i), Capacity: capacity})
		d.nodes = append(d.nodes, d.newMember(r.Policy, capacity, bandwidth))
	}
	return d
}

func (d *domain) newMember(policy string, capacity int64, bandwidth float64) *member {
	n := &member{link: link{bandwidth: bandwidth}, held: map[uint32]holding{}}
	off, predictive := without(policy)
	if predictive || d.strategy == ranked {
		n.model = predictor.New(predictor.Config{Window: d.plan.Window, Without: off})
	}
	main := baseline(policy, capacity, fitting(d.trace, capacity), d.plan.Seed)
	if predictive {
		n.cache = n.model.NewCache(capacity)
		main = n.cache
	}
	n.tiers = evict.NewTiered(main, capacity)
	n.shelf = shelf{policy: n.tiers, free: capacity, evicted: func(key uint64) int64 { return d.forget(n, objectOf(key)) }}
	return n
}

func (d *domain) cooperates() bool { return d.strategy != independent && len(d.nodes) > 1 }

// entry is the node that the load balancer picks.
func (d *domain) entry(client uint32) *member {
	if d.plan.PerRequest {
		return d.nodes[d.rng.IntN(len(d.nodes))]
	}
	return d.nodes[rand.NewPCG(d.plan.Seed, keyOf(client)).Uint64()%uint64(len(d.nodes))]
}

func (d *domain) robot(r workload.Request) {
	if d.advance(r.Time); d.nodes[0].model != nil {
		d.entry(r.Client).model.MarkCrawler(d.trace.Clients[r.Client], time.Unix(0, r.Time))
	}
}

func (d *domain) serve(r workload.Request) {
	d.advance(r.Time)
	n, o, ahead := d.entry(r.Client), &d.trace.Objects[r.Object], d.plan.Prefetch
	q := predictor.Request{Time: time.Unix(0, r.Time), Client: d.trace.Clients[r.Client], Segment: d.trace.Segment(o.Place, r.Time)}
	if n.model != nil {
		ahead = n.model.Observe(&q).Ahead(ahead, d.plan.FetchTime)
	}
	if d.strategy == ideal {
		d.reserved.add(&q.Segment, o.Size, d.now, n.bandwidth, len(d.nodes))
	}
	e := errand{object: r.Object, size: o.Size, segment: &q.Segment}
	arrives, hit := d.use(n, e)
	if !hit {
		arrives = d.obtain(n, e)
	}
	n.noteRequest(e)
	done := max(arrives, n.send(d.now, o.Size, d.scoring))
	if d.scoring {
		if d.Requests, d.Delivered = d.Requests+1, d.Delivered+o.Size; hit && arrives <= d.now {
			d.Ready++
		}
		d.service.add(r.Client, &q.Segment, time.Duration(done-d.now))
	}
	for i, object := 1, r.Object; i <= ahead && q.Title != ""; i++ {
		if object = d.after(object); object == 0 || !d.prefetch(n, object, i) {
			break
		}
	}
}

func (n *member) noteRequest(e errand) {
	if n.cache != nil {
		n.cache.Requested(keyOf(e.object), e.size, e.segment)
	}
}

// use reads an object from a node's store, if it is there.
func (d *domain) use(n *member, e errand) (arrives int64, hit bool) {
	h, hit := n.held[e.object]
	switch {
	case !hit:
	case h.passing:
		d.drop(n, e.object)
	case h.unused:
		h.unused = false
		n.held[e.object] = h
	default:
		n.tiers.Hit(keyOf(e.object))
	}
	return h.arrives, hit
}

// prefetch reports whether the budget allows for more.
func (d *domain) prefetch(n *member, object uint32, ahead int) bool {
	o := d.object(object)
	if _, held := n.held[object]; held || o.Size > d.members[0].Capacity {
		return true
	}
	s := d.trace.Segment(o.Place, d.now)
	if n.cache != nil && !n.cache.Expect(keyOf(object), &s, ahead) {
		return false
	}
	d.obtain(n, errand{object, o.Size, &s, ahead})
	return true
}

// obtain brings an object to a node that lacks it, and returns when it has arrived.
func (d *domain) obtain(n *member, e errand) (arrives int64) {
	owners := d.ownersOf(n, e)
	position := slices.IndexFunc(owners, func(i int) bool { return d.nodes[i] == n })
	if len(owners) == 0 || position == 0 {
		arrives = d.fromOrigin(n, e)
		d.replicate(owners, e, arrives)
		return arrives
	}
	from := d.source(owners, e.object)
	arrives, hit := d.use(from, e)
	if !hit {
		arrives = d.fromOrigin(from, e.now())
	}
	from.noteRequest(e)
	there := d.transfer(from, e, arrives)
	switch h := (holding{arrives: there, unused: e.ahead > 0}); {
	case position > 0 && position < d.plan.Replication.Minimum:
		d.own(n, e, h)
	case position > 0 || h.unused:
		h.passing, h.forRank = position < 0, position > 0
		if n.tiers.MarkCopy(keyOf(e.object)); h.unused {
			n.tiers.MarkAwaited(keyOf(e.object))
		}
		d.keep(n, e, h)
	}
	if !hit {
		d.replicate(owners, e, arrives)
	}
	return there
}

// now is the errand as a peer sees it, to whom a prefetch is a request like any other.
func (e errand) now() errand { return errand{object: e.object, size: e.size, segment: e.segment} }

// transfer sends a peer an object that the sender has whole at some time, and returns when it has arrived.
func (d *domain) transfer(from *member, e errand, whole int64) (arrives int64) {
	if d.scoring {
		d.peerBytes += e.size
	}
	return max(whole, from.send(d.now, e.size, d.scoring))
}

// replicate passes what the primary got from the origin to the next owners, up to the minimum degree.
func (d *domain) replicate(owners []int, e errand, arrives int64) {
	for i := 1; i < min(len(owners), d.plan.Replication.Minimum); i++ {
		n := d.nodes[owners[i]]
		if _, held := n.held[e.object]; !held {
			d.own(n, e.now(), holding{arrives: d.transfer(d.nodes[owners[0]], e, arrives)})
		}
	}
}

// ownersOf returns the nodes that should hold an object as n sees it, the primary first.
func (d *domain) ownersOf(n *member, e errand) []int {
	if !d.cooperates() {
		return nil
	}
	degree := 1
	switch d.strategy {
	case ranked:
		degree = d.plan.Replication.Degree(int(n.model.Rank(e.segment.Title)), len(d.nodes))
	case ideal:
		degree = min(len(d.nodes), max(d.plan.Replication.Minimum, d.reserved.degree(e.segment.Title)))
	}
	d.owners = gossip.Owners(d.owners[:0], d.members, keyOf(e.object), degree)
	return d.owners
}

// source is a replica that holds an object, or else the primary. A real node tries one at random. The oracle knows the least busy.
func (d *domain) source(owners []int, object uint32) *member {
	from := d.nodes[owners[0]]
	if d.strategy != ideal {
		owners = owners[d.rng.IntN(min(len(owners), readReplicas)):][:1]
	}
	for _, i := range owners {
		if h, held := d.nodes[i].held[object]; held && !h.passing && (d.strategy != ideal || d.nodes[i].busyUntil < from.busyUntil) {
			from = d.nodes[i]
		}
	}
	return from
}

func (d *domain) fromOrigin(n *member, e errand) (arrives int64) {
	if d.scoring {
		d.Fetched += e.size
	}
	arrives = d.now + int64(d.plan.FetchTime)
	d.own(n, e, holding{arrives: arrives, unused: e.ahead > 0})
	return arrives
}

// own offers an object to the node's main policy.
func (d *domain) own(n *member, e errand, h holding) {
	if n.cache != nil && e.ahead == 0 {
		n.cache.Describe(keyOf(e.object), e.segment)
	}
	n.tiers.MarkOwned(keyOf(e.object))
	d.keep(n, e, h)
}

func (d *domain) drop(n *member, object uint32) {
	n.tiers.Remove(keyOf(object))
	n.free += d.forget(n, object)
}

func (d *domain) keep(n *member, e errand, h holding) {
	if e.size <= d.members[0].Capacity && n.store(keyOf(e.object), e.size) {
		n.held[e.object] = h
		d.storage.add(e.object, e.size, d.scoring)
	}
}

func (d *domain) forget(n *member, object uint32) (size int64) {
	size = d.object(object).Size
	delete(n.held, object)
	d.storage.remove(object, size)
	return size
}
