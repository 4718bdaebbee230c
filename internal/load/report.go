package load

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
)

// Report is what the players saw. Times are by the clock, whatever the speed.
type Report struct {
	Seconds  float64 `json:"seconds"`
	Views    Views   `json:"views"`
	Requests int64   `json:"requests"`
	Segments int64   `json:"segments"`
	Bytes    int64   `json:"bytes"`
	// Bitrate is the mean of the video that was fetched, or of the audio of a title without video.
	Bitrate float64 `json:"bitrate_bps"`

	Stalls       int64   `json:"stalls"`
	StallSeconds float64 `json:"stall_seconds"`
	// StallShare is the time stalled ÷ the time stalled or playing.
	StallShare float64 `json:"stall_share"`

	Startup Times `json:"startup_ms"`
	Seek    Times `json:"seek_ms"`
	// Latency and SegmentWait end at a media segment's first and last byte. The link adds to neither.
	Latency     Times `json:"latency_ms"`
	SegmentWait Times `json:"segment_wait_ms"`

	// Cache holds shares of the media segments: hit, collapsed, miss, stale, pass and unknown.
	Cache    map[string]float64 `json:"cache_status"`
	Failures []Failure          `json:"failures"`
}

// Views counts views. Played ones showed a picture, failed ones gave up, and skipped ones found no player free.
type Views struct {
	Started int64 `json:"started"`
	Played  int64 `json:"played"`
	Stalled int64 `json:"stalled"`
	Failed  int64 `json:"failed"`
	Skipped int64 `json:"skipped"`
	// MostAtOnce is the most views that were in progress together.
	MostAtOnce int64 `json:"most_at_once"`

	active int64
}

// Times sums durations up, in milliseconds.
type Times struct {
	Count int64   `json:"count"`
	Mean  float64 `json:"mean"`
	P50   float64 `json:"p50"`
	P95   float64 `json:"p95"`
	P99   float64 `json:"p99"`
	Max   float64 `json:"max"`
}

// Failure counts the failed requests of one cause.
type Failure struct {
	Cause   string `json:"cause"`
	Count   int64  `json:"count"`
	Example string `json:"example"`
}

// Failed counts the failures of all causes.
func (r *Report) Failed() (n int64) {
	for _, f := range r.Failures {
		n += f.Count
	}
	return n
}

// Err is not nil if nothing played, or if the server sent a wrong body.
func (r *Report) Err() error {
	for _, f := range r.Failures {
		if f.Cause == wrongBytes || f.Cause == wrongRange {
			return fmt.Errorf("%s in %d responses, such as %q", f.Cause, f.Count, f.Example)
		}
	}
	switch {
	case r.Views.Played > 0:
		return nil
	case len(r.Failures) > 0:
		return fmt.Errorf("nothing played: %s: %q", r.Failures[0].Cause, r.Failures[0].Example)
	}
	return errors.New("nothing played: the run ended before any player had its first segments")
}

// Line is the progress of a run.
func (r *Report) Line() string {
	return fmt.Sprintf("%.0fs: %d players, %d segments, %s, %.0f%% hits, %d stalls, %d failures",
		r.Seconds, r.Views.active, r.Segments, humanize.IBytes(uint64(r.Bytes)), 100*r.Cache["hit"], r.Stalls, r.Failed())
}

// WriteText prints the report as a table.
func (r *Report) WriteText(w io.Writer) error {
	var b strings.Builder
	row := func(name, format string, args ...any) {
		fmt.Fprintf(&b, "%-14s%s\n", name, fmt.Sprintf(format, args...))
	}
	v := r.Views
	row("views", "%d started, %d played, %d stalled, %d failed", v.Started, v.Played, v.Stalled, v.Failed)
	if v.Skipped > 0 {
		row("", "%d skipped for want of a free player: raise --players", v.Skipped)
	}
	row("traffic", "%d requests, %s in %.1f s, %s", r.Requests, humanize.IBytes(uint64(r.Bytes)), r.Seconds,
		humanize.SIWithDigits(float64(r.Bytes)*8/r.Seconds, 1, "bit/s"))
	row("bitrate", "%s", humanize.SIWithDigits(r.Bitrate, 1, "bit/s"))
	row("stalls", "%d, %.1f s, %.2f%% of viewing time", r.Stalls, r.StallSeconds, 100*r.StallShare)
	var shares []string
	for _, result := range slices.Sorted(maps.Keys(r.Cache)) {
		shares = append(shares, fmt.Sprintf("%s %.1f%%", result, 100*r.Cache[result]))
	}
	if len(shares) > 0 {
		row("cache", "%s", strings.Join(shares, ", "))
	}
	row("failures", "%d", r.Failed())
	for _, f := range r.Failures {
		row("", "%d × %s, such as %q", f.Count, f.Cause, f.Example)
	}
	b.WriteByte('\n')
	row("ms", "%9s%9s%9s%9s%9s%9s", "count", "mean", "p50", "p95", "p99", "max")
	times := func(name string, t Times) {
		row(name, "%9d%9.1f%9.1f%9.1f%9.1f%9.1f", t.Count, t.Mean, t.P50, t.P95, t.P99, t.Max)
	}
	times("start-up", r.Startup)
	times("seek", r.Seek)
	times("latency", r.Latency)
	times("segment wait", r.SegmentWait)
	_, err := io.WriteString(w, b.String())
	return err
}
