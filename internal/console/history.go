package console

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"playahead/edge"
	"playahead/internal/console/web"
)

const (
	sampleEvery = time.Second
	maxPoints   = 300
	// Rates, ready and latency are taken over smoothing samples.
	smoothing = 5
)

// history keeps the last minutes, so that a dashboard opens with its charts drawn.
type history struct {
	node    *edge.Node
	metrics *prometheus.Registry
	recent  []sample // run's alone

	mu     sync.Mutex
	points []point
}

type sample struct {
	edge.Stats
	at time.Time
	// firstBytes counts all responses, and buckets those up to each bound.
	firstBytes float64
	buckets    []bucket
}

type bucket struct{ bound, count float64 }

// point is one moment in the charts. A share or a latency is nil if there was nothing to measure.
type point struct {
	Time       int64    `json:"time_ms"`
	Requests   float64  `json:"requests_per_second"`
	Delivered  float64  `json:"delivered_bytes_per_second"`
	Origin     float64  `json:"origin_bytes_per_second"`
	Peers      float64  `json:"peer_bytes_per_second"`
	Offload    *float64 `json:"offload"`
	LRUOffload *float64 `json:"lru_offload"`
	Ready      *float64 `json:"ready"`
	Waste      *float64 `json:"waste"`
	Median     *float64 `json:"first_byte_p50_seconds"`
	Slowest    *float64 `json:"first_byte_p99_seconds"`
}

func newHistory(node *edge.Node) *history {
	h := &history{node: node, metrics: prometheus.NewRegistry(), points: []point{}}
	h.metrics.MustRegister(node.Collector())
	return h
}

func (h *history) run() {
	for ; h.node.Ready(); time.Sleep(sampleEvery) {
		h.add(h.take(time.Now()))
	}
}

func (h *history) take(now time.Time) sample {
	s := sample{Stats: h.node.Stats(), at: now}
	families, _ := h.metrics.Gather() // /metrics reports a failure
	for _, family := range families {
		if family.GetName() == "playahead_first_byte_seconds" {
			histogram := family.GetMetric()[0].GetHistogram()
			s.firstBytes = float64(histogram.GetSampleCount())
			for _, b := range histogram.GetBucket() {
				s.buckets = append(s.buckets, bucket{b.GetUpperBound(), float64(b.GetCumulativeCount())})
			}
		}
	}
	return s
}

func (h *history) add(s sample) {
	if h.recent = append(h.recent[max(0, len(h.recent)-smoothing):], s); len(h.recent) == 1 {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.points = append(h.points[max(0, len(h.points)+1-maxPoints):], between(&h.recent[0], &s))
}

func between(a, b *sample) point {
	rate := func(from, to int64) float64 { return float64(to-from) / b.at.Sub(a.at).Seconds() }
	p := point{
		Time: b.at.UnixMilli(), Delivered: rate(a.DeliveredBytes, b.DeliveredBytes), Origin: rate(a.OriginBytes, b.OriginBytes),
		Peers: rate(a.Domain.PeerBytes, b.Domain.PeerBytes), Median: quantile(a, b, 0.5), Slowest: quantile(a, b, 0.99),
	}
	for outcome, count := range b.Requests {
		p.Requests += rate(a.Requests[outcome], count)
	}
	if b.DeliveredBytes > 0 {
		p.Offload, p.LRUOffload, p.Waste = new(b.Offload), new(b.LRUOffload), new(b.Waste)
	}
	if asked := b.SegmentRequests - a.SegmentRequests; asked > 0 {
		p.Ready = new(min(1, float64(b.SegmentsReady-a.SegmentsReady)/float64(asked)))
	}
	return p
}

// quantile interpolates within a bucket, as Prometheus does.
func quantile(a, b *sample, q float64) *float64 {
	rank := q * (b.firstBytes - a.firstBytes)
	if rank <= 0 || len(a.buckets) != len(b.buckets) {
		return nil
	}
	var below bucket
	for i, upTo := range b.buckets {
		if upTo.count -= a.buckets[i].count; upTo.count >= rank {
			return new(below.bound + (upTo.bound-below.bound)*(rank-below.count)/(upTo.count-below.count))
		}
		below = upTo
	}
	return &below.bound
}

func (h *history) serve(w http.ResponseWriter, r *http.Request) {
	after, err := strconv.ParseInt(cmp.Or(r.URL.Query().Get("after"), "0"), 10, 64)
	if err != nil {
		web.Text(w, http.StatusBadRequest, "after: give the time_ms of the last point that you have")
		return
	}
	h.mu.Lock()
	points := slices.Clone(h.points)
	h.mu.Unlock()
	web.JSON(w, http.StatusOK, map[string]any{"points": slices.DeleteFunc(points, func(p point) bool { return p.Time <= after })})
}
