package edge

import (
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"playahead/predictor"
)

// Stats holds a node's totals since it started.
type Stats struct {
	Node          string  `json:"node"`
	UptimeSeconds float64 `json:"uptime_seconds"`

	// Requests counts responses by outcome: hit, stale, revalidated, collapsed, miss, pass, local and error.
	Requests map[string]int64 `json:"requests"`
	// NotStored counts responses that could not be stored, by reason.
	NotStored       map[string]int64 `json:"not_stored"`
	DeliveredBytes  int64            `json:"delivered_bytes"`
	SegmentRequests int64            `json:"segment_requests"`
	SegmentsReady   int64            `json:"segments_ready"`

	OriginRequests int64 `json:"origin_requests"`
	OriginBytes    int64 `json:"origin_bytes"`
	OriginErrors   int64 `json:"origin_errors"`

	// Purged counts the objects that purges removed from this node.
	Purged int64       `json:"purged"`
	Domain DomainStats `json:"domain"`
	// Manager is nil without one.
	Manager *ManagerStats `json:"manager,omitempty"`

	Prefetches        int64 `json:"prefetches"`
	PrefetchesDropped int64 `json:"prefetches_dropped"`
	PrefetchBytes     int64 `json:"prefetch_bytes"`
	PrefetchUsedBytes int64 `json:"prefetch_used_bytes"`

	// Offload is 1 − origin bytes ÷ delivered bytes.
	Offload float64 `json:"offload"`
	// Ready is the share of segment requests that found the segment stored.
	Ready float64 `json:"ready"`
	// Waste is prefetched bytes that nobody has asked for ÷ bytes fetched from origins and peers.
	Waste float64 `json:"waste"`

	CacheBytes         int64 `json:"cache_bytes"`
	CacheCapacityBytes int64 `json:"cache_capacity_bytes"`
	CacheObjects       int64 `json:"cache_objects"`
	Titles             int64 `json:"titles"`
	Sessions           int64 `json:"sessions"`

	Policy string `json:"policy"`
	// Guarding is set while S3-FIFO evicts in place of the model, because it does better.
	Guarding bool `json:"guarding"`
	// LRUOffload estimates the offload of a lone LRU cache of the same size, on the requests of this node's own clients.
	LRUOffload float64 `json:"lru_offload"`
	// OriginSavedBytes is what that cache would have fetched from the origin, less OriginBytes. Those include
	// prefetches and fetches for peers, so it can be negative, and adds up over a domain.
	OriginSavedBytes int64 `json:"origin_saved_bytes"`
	// LiveExpired counts the live segments that left their time-shift window.
	LiveExpired int64            `json:"live_expired"`
	Model       predictor.Status `json:"model"`
}

// DomainStats holds a node's dealings with its storage domain. None of them count as
// requests, delivered bytes or origin bytes.
type DomainStats struct {
	// Members includes the node itself.
	Members int `json:"members"`
	// PeerRequests and PeerBytes are objects asked of peers, and the body bytes that came.
	PeerRequests int64 `json:"peer_requests"`
	PeerBytes    int64 `json:"peer_bytes"`
	// ServedRequests and ServedBytes are the same, the other way round.
	ServedRequests int64 `json:"served_requests"`
	ServedBytes    int64 `json:"served_bytes"`
	// Fallbacks counts the fetches that went to the origin after an owner was to be asked.
	Fallbacks int64 `json:"fallbacks"`
	// Failures counts the times that a peer came to be avoided.
	Failures int64 `json:"failures"`
	// Refusals counts the requests that falsely claimed to be a peer's.
	Refusals int64 `json:"refusals"`
	// CopyBytes are stored bytes that other nodes own. CopiesDropped counts the
	// copies given up after their use, or because their title cooled.
	CopyBytes     int64 `json:"copy_bytes"`
	CopiesDropped int64 `json:"copies_dropped"`

	GossipSentBytes     int64 `json:"gossip_sent_bytes"`
	GossipReceivedBytes int64 `json:"gossip_received_bytes"`
}

// counters are the totals that the request path adds to.
type counters struct {
	requests                                  [results]atomic.Int64
	deliveredBytes, segments, segmentsReady   atomic.Int64
	originRequests, originBytes, originErrors atomic.Int64
	unreadableManifests, expired              atomic.Int64
	stalls                                    atomic.Int64 // that players reported
	firstByte                                 histogram

	peerRequests, peerBytes, servedRequests, servedBytes atomic.Int64
	peerFallbacks, peerFailures, peerRefusals            atomic.Int64
	copiesDropped, purged                                atomic.Int64

	mu       sync.Mutex
	unstored map[string]int64
}

func (c *counters) served(x *exchange) {
	if x.peer != nil {
		if x.peer.Object != nil && x.peer.Ask != askPull {
			c.servedRequests.Add(1)
			c.servedBytes.Add(x.sent)
		}
		return
	}
	c.requests[x.outcome.result].Add(1)
	c.deliveredBytes.Add(x.sent)
	if x.segment {
		c.segments.Add(1)
		if x.outcome.result.stored() {
			c.segmentsReady.Add(1)
		}
	}
}

func (c *counters) notStored(why detail) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.unstored == nil {
		c.unstored = map[string]int64{}
	}
	c.unstored[string(why)]++
}

// histogram counts durations in buckets that double from firstBucket up.
type histogram struct {
	counts [19]atomic.Uint64 // the last has no upper bound
	sum    atomic.Int64
}

const firstBucket = 125 * time.Microsecond

func (h *histogram) observe(d time.Duration) {
	i := 0
	for i < len(h.counts)-1 && d > firstBucket<<i {
		i++
	}
	h.counts[i].Add(1)
	h.sum.Add(int64(d))
}

// Stats returns the node's totals.
func (n *Node) Stats() Stats {
	c, p, held := &n.counters, n.prefetcher, n.store.Stats()
	s := Stats{
		Node: n.name, UptimeSeconds: n.now().Sub(n.started).Seconds(),
		Requests: map[string]int64{}, NotStored: map[string]int64{},
		DeliveredBytes: c.deliveredBytes.Load(), SegmentsReady: c.segmentsReady.Load(), SegmentRequests: c.segments.Load(),
		OriginRequests: c.originRequests.Load(), OriginBytes: c.originBytes.Load(), OriginErrors: c.originErrors.Load(),
		Prefetches: p.fetches.Load(), PrefetchesDropped: p.dropped.Load(),
		PrefetchUsedBytes: p.usedBytes.Load(), PrefetchBytes: p.bytes.Load(),
		CacheBytes: held.Bytes, CacheCapacityBytes: held.Capacity, CacheObjects: held.Objects,
		Titles: int64(n.catalog.Len()), Sessions: n.watcher.sessions.Load(),
		Policy: n.policy, LiveExpired: c.expired.Load(), Model: n.model.Status(),
		Purged: c.purged.Load(), Domain: n.domainStats(), Manager: n.managed.stats(),
	}
	for r := range results {
		s.Requests[r.String()] = c.requests[r].Load()
	}
	c.mu.Lock()
	maps.Copy(s.NotStored, c.unstored)
	c.mu.Unlock()
	s.Offload = share(s.DeliveredBytes-s.OriginBytes, s.DeliveredBytes)
	s.Ready = share(s.SegmentsReady, s.SegmentRequests)
	s.Waste = share(s.PrefetchBytes-s.PrefetchUsedBytes, s.OriginBytes+s.Domain.PeerBytes)
	n.compare(&s)
	return s
}

func (n *Node) domainStats() DomainStats {
	c := &n.counters
	s := DomainStats{
		Members: 1, PeerRequests: c.peerRequests.Load(), PeerBytes: c.peerBytes.Load(),
		ServedRequests: c.servedRequests.Load(), ServedBytes: c.servedBytes.Load(),
		Fallbacks: c.peerFallbacks.Load(), Failures: c.peerFailures.Load(), Refusals: c.peerRefusals.Load(),
		CopiesDropped: c.copiesDropped.Load(),
	}
	if d := n.domain; d != nil {
		s.Members, s.CopyBytes = len(d.roster().members), d.tiers.CopyBytes()
		s.GossipSentBytes, s.GossipReceivedBytes = d.gossip.Traffic()
	}
	return s
}

// compare sets what the node really fetched against what the shadow would have.
func (n *Node) compare(s *Stats) {
	pulled := n.watcher.shadow.pulled.Load()
	s.Guarding = n.predictive && n.cache.Guarding()
	s.LRUOffload = share(s.DeliveredBytes-pulled, s.DeliveredBytes)
	s.OriginSavedBytes = pulled - s.OriginBytes
}

func share(part, all int64) float64 {
	if all == 0 {
		return 0
	}
	return float64(part) / float64(all)
}
