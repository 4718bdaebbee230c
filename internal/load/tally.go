package load

import (
	"cmp"
	"math"
	"slices"
	"sync"
	"time"

	"playahead/dash"
)

// tally gathers all players' results in a fixed amount of memory.
type tally struct {
	mu sync.Mutex
	Report
	began                              time.Time
	startup, seek, firstByte, lastByte histogram
	playing, stalled                   time.Duration
	mediaBits, mediaSeconds            float64
	cache                              map[string]int64
}

func newTally() *tally { return &tally{began: time.Now(), cache: map[string]int64{}} }

func (t *tally) note(change func(*tally)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	change(t)
}

func (t *tally) waited(why holdUp, d time.Duration, firstStall bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch why {
	case starting:
		t.Views.Played++
		t.startup.add(d)
	case seeking:
		t.seek.add(d)
	case stalled:
		t.Stalls++
		if t.stalled += d; firstStall {
			t.Views.Stalled++
		}
	}
}

func (t *tally) segment(got response, s dash.Segment, leading bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.Segments++
	t.cache[got.cache]++
	t.firstByte.add(got.firstByte)
	t.lastByte.add(got.lastByte)
	if leading {
		t.mediaBits += float64(s.Representation.Bandwidth) * s.Duration.Seconds()
		t.mediaSeconds += s.Duration.Seconds()
	}
}

// fail counts a failure. The causes are a fixed few, and one for each status code.
func (t *tally) fail(err error) {
	f := failureOf(err)
	t.mu.Lock()
	defer t.mu.Unlock()
	i := slices.IndexFunc(t.Failures, func(known Failure) bool { return known.Cause == f.cause })
	if i < 0 {
		i, t.Failures = len(t.Failures), append(t.Failures, Failure{Cause: f.cause, Example: f.detail})
	}
	t.Failures[i].Count++
}

func (t *tally) report() *Report {
	t.mu.Lock()
	defer t.mu.Unlock()
	r := t.Report
	r.Seconds, r.StallSeconds = time.Since(t.began).Seconds(), t.stalled.Seconds()
	r.StallShare = float64(t.stalled) / float64(max(1, t.stalled+t.playing))
	r.Startup, r.Seek, r.Latency, r.SegmentWait = t.startup.times(), t.seek.times(), t.firstByte.times(), t.lastByte.times()
	r.Bitrate = math.Round(t.mediaBits / cmp.Or(t.mediaSeconds, 1))
	r.Failures = append([]Failure{}, t.Failures...)
	slices.SortStableFunc(r.Failures, func(a, b Failure) int { return cmp.Compare(b.Count, a.Count) })
	r.Cache = map[string]float64{}
	for result, n := range t.cache {
		r.Cache[result] = float64(n) / float64(t.Segments)
	}
	return &r
}

// bucketRatio makes percentiles true to 1%, from a microsecond to several hours.
const bucketRatio, buckets = 1.02, 1200

type histogram struct {
	counts    [buckets]int64
	n         int64
	sum, most time.Duration
}

func (h *histogram) add(d time.Duration) {
	h.counts[min(buckets-1, int(math.Log(max(1, float64(d)/1e3))/math.Log(bucketRatio)))]++
	h.n, h.sum, h.most = h.n+1, h.sum+d, max(h.most, d)
}

func (h *histogram) times() Times {
	if h.n == 0 {
		return Times{}
	}
	millis := func(nanos float64) float64 { return math.Round(nanos/1e3) / 1e3 }
	percentile := func(share float64) float64 {
		i := 0
		for seen := h.counts[0]; float64(seen) < share*float64(h.n); seen += h.counts[i] {
			i++
		}
		return millis(min(float64(h.most), 1e3*math.Pow(bucketRatio, float64(i)+0.5)))
	}
	return Times{h.n, millis(float64(h.sum) / float64(h.n)), percentile(0.5), percentile(0.95), percentile(0.99), millis(float64(h.most))}
}
