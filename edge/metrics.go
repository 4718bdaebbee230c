package edge

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

// Collector returns the node's Prometheus metrics.
func (n *Node) Collector() prometheus.Collector {
	return prometheus.CollectorFunc(func(ch chan<- prometheus.Metric) { n.collect(ch) })
}

// metrics writes constant metrics, whose names all start playahead_.
type metrics chan<- prometheus.Metric

func (m metrics) counter(name, help string, value int64) {
	m <- prometheus.MustNewConstMetric(prometheus.NewDesc("playahead_"+name+"_total", help, nil, nil), prometheus.CounterValue, float64(value))
}

func (m metrics) gauge(name, help string, value float64) {
	m <- prometheus.MustNewConstMetric(prometheus.NewDesc("playahead_"+name, help, nil, nil), prometheus.GaugeValue, value)
}

func (m metrics) counters(name, help, label string, values map[string]int64) {
	desc := prometheus.NewDesc("playahead_"+name+"_total", help, []string{label}, nil)
	for key, value := range values {
		m <- prometheus.MustNewConstMetric(desc, prometheus.CounterValue, float64(value), key)
	}
}

func (m metrics) histogram(name, help string, h *histogram) {
	buckets, count := map[float64]uint64{}, uint64(0)
	for i := range h.counts {
		if count += h.counts[i].Load(); i < len(h.counts)-1 {
			buckets[(firstBucket << i).Seconds()] = count
		}
	}
	desc := prometheus.NewDesc("playahead_"+name+"_seconds", help, nil, nil)
	m <- prometheus.MustNewConstHistogram(desc, count, time.Duration(h.sum.Load()).Seconds(), buckets)
}

func (m metrics) model(s *Stats) {
	guarding := 0.0
	if s.Guarding {
		guarding = 1
	}
	m.gauge("model_guarding", "1 while S3-FIFO evicts in place of the model.", guarding)
	m.gauge("model_titles", "Titles that the model knows.", float64(s.Model.Titles))
	m.gauge("model_sessions", "Sessions that the model follows.", float64(s.Model.Sessions))
	m.counter("model_windows", "Windows that the model has closed.", s.Model.Windows)
	m.gauge("model_forecast_r2", "R squared of the forecast of the next window.", s.Model.R2)
	m.gauge("model_rank_ndcg", "nDCG of the ranking forest; 0 until it is known.", s.Model.NDCG)
	m.gauge("lru_offload_ratio", "Estimated offload of an LRU cache of the same size.", s.LRUOffload)
	m.gauge("origin_saved_bytes", "Estimated origin bytes saved against that LRU cache.", float64(s.OriginSavedBytes))
}

func (m metrics) domain(s *DomainStats) {
	m.gauge("domain_members", "Nodes in the storage domain, this one included.", float64(s.Members))
	m.counters("peer_requests", "Requests for objects, sent to peers or received from them.", "direction",
		map[string]int64{"sent": s.PeerRequests, "received": s.ServedRequests})
	m.counters("peer_bytes", "Body bytes sent to peers or received from them.", "direction",
		map[string]int64{"sent": s.ServedBytes, "received": s.PeerBytes})
	m.counters("gossip_bytes", "Bytes of gossip.", "direction",
		map[string]int64{"sent": s.GossipSentBytes, "received": s.GossipReceivedBytes})
	m.counter("peer_fallbacks", "Fetches that went to the origin after an owner was to be asked.", s.Fallbacks)
	m.counter("peer_failures", "Times that a peer came to be avoided.", s.Failures)
	m.counter("peer_refusals", "Requests that falsely claimed to be a peer's.", s.Refusals)
	m.gauge("cache_copy_bytes", "Stored bytes that other nodes own.", float64(s.CopyBytes))
	m.counter("copies_dropped", "Copies given up after their use, or because their title cooled.", s.CopiesDropped)
}

func (n *Node) collect(m metrics) {
	s, held := n.Stats(), n.store.Stats()
	s.NotStored[string(detailNoRoom)] += 0 // so that the metric exists from the start
	m.counters("requests", "Responses, by outcome.", "outcome", s.Requests)
	m.counters("not_stored", "Responses that could not be stored, by reason.", "reason", s.NotStored)
	m.histogram("first_byte", "Time from a request to the start of its response.", &n.counters.firstByte)
	m.counter("delivered_bytes", "Body bytes sent to clients.", s.DeliveredBytes)
	m.counter("segment_requests", "Requests for media segments.", s.SegmentRequests)
	m.counter("segments_ready", "Segment requests that found the segment stored.", s.SegmentsReady)

	m.counter("origin_requests", "Requests sent to origins, prefetches included.", s.OriginRequests)
	m.counter("origin_bytes", "Body bytes read from origins, prefetches included.", s.OriginBytes)
	m.counter("origin_errors", "Fetches that got no answer, or a broken one.", s.OriginErrors)
	m.gauge("fills", "Fetches for the store in flight.", float64(n.fills.Len()))

	m.counter("prefetches", "Prefetches sent upstream.", s.Prefetches)
	m.counter("prefetches_dropped", "Prefetches given up because too many were waiting, or their budget was spent.", s.PrefetchesDropped)
	m.counter("prefetch_bytes", "Bytes prefetched.", s.PrefetchBytes)
	m.counter("prefetch_used_bytes", "Prefetched bytes that a viewer then asked for.", s.PrefetchUsedBytes)

	m.gauge("cache_bytes", "Bytes in the store, with their overhead.", float64(held.Bytes))
	m.gauge("cache_capacity_bytes", "The store's bound.", float64(held.Capacity))
	m.gauge("cache_objects", "Objects in the store.", float64(held.Objects))
	m.gauge("cache_memory_bytes", "Bytes in the memory tier.", float64(held.MemoryTierBytes))
	m.counter("cache_evictions", "Objects dropped to make room.", held.Evictions)
	m.counter("cache_refusals", "Newcomers that the policy did not admit.", held.Refused)
	m.counter("cache_damaged", "Stored objects that failed their check and were dropped.", held.Damaged)
	m.counter("cache_disk_errors", "Failed disk operations.", held.DiskErrors)

	m.counter("live_expired", "Live segments that left their time-shift window.", s.LiveExpired)
	n.channels.collect(m)
	m.counter("purged", "Objects that purges removed.", s.Purged)
	m.model(&s)
	m.domain(&s.Domain)
	m.manager(s.Manager)

	m.gauge("titles", "Titles whose MPD is indexed.", float64(s.Titles))
	m.gauge("sessions", "Viewing sessions in progress.", float64(s.Sessions))
	m.counter("unreadable_manifests", "MPDs that were served but could not be indexed.", n.counters.unreadableManifests.Load())
	dropped := map[string]int64{"requests": n.watcher.dropped.Load(), "session_log": 0, "access_log": 0}
	if n.sessionLog != nil {
		dropped["session_log"] = int64(n.sessionLog.Dropped())
	}
	if n.accessLog != nil {
		dropped["access_log"] = int64(n.accessLog.Dropped())
	}
	m.counters("events_dropped", "Events lost to a full queue or a failing disk, by queue.", "queue", dropped)
}
