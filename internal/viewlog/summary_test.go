package viewlog

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"playahead/internal/testkit"
)

// story has two views of a 40 s title, one of them of its first half only.
func story() *Summary {
	s := NewSummary(time.Minute)
	add := func(at time.Duration, kind Type, domain string, index int, watched time.Duration) {
		e := Event{Time: epoch.Add(at), Type: kind, Title: "/a", Index: index, Count: 20, Duration: Seconds(segment)}
		e.Position = Seconds(time.Duration(index) * segment)
		if watched > 0 {
			e.Counts = Counts{Bytes: 100, Hits: 3, Misses: 2, Stalls: 1, Watched: Seconds(watched)}
		}
		s.Add(&e, domain)
	}
	add(0, Play, "west", 0, 2*time.Second)
	add(40*time.Second, Stop, "west", 19, 38*time.Second)
	add(time.Hour, Play, "east", 0, 2*time.Second)
	add(time.Hour+20*time.Second, Pause, "east", 9, 18*time.Second)
	for _, kind := range []Type{Share, Share, Subscribe, Comment, Rate} {
		add(time.Hour, kind, "east", 0, 0)
	}
	add(2*time.Hour, "unknown", "east", 0, time.Second)
	return s
}

func TestSummarySampleTotalsAndExpiry(t *testing.T) {
	sample, err := os.ReadFile("testdata/summary-v1.bin")
	testkit.Check(t, err)
	if !bytes.Equal(sample, story().Encode()) {
		t.Error("the story does not encode as the sample")
	}
	s, err := DecodeSummary(sample)
	testkit.Check(t, err)
	got := s.Totals()[0]
	if want := append(slices.Repeat([]float64{1}, 10), slices.Repeat([]float64{0.5}, 10)...); !slices.Equal(got.Retention(), want) {
		t.Errorf("retention %v", got.Retention())
	}
	want := Audience{
		Title: "/a", Views: 2, WatchedMillis: 60_000, Bytes: 400, Hits: 12, Misses: 8, Stalls: 4,
		Shares: 2, Subscribers: 1, Comments: 1, Ratings: 1, First: epoch, Last: epoch.Add(time.Hour + 20*time.Second),
		Domains: []DomainViews{{"east", 1}, {"west", 1}}, parts: got.parts,
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v\nwant %+v", got, want)
	}
	s.Expire(epoch.Add(time.Minute))
	if got := s.Totals()[0]; got.Views != 1 || got.WatchedMillis != 20_000 || len(got.Domains) != 1 {
		t.Errorf("after expiry: %+v", got)
	}
	if _, err := DecodeSummary([]byte(summaryMagic + "\x02")); err == nil || !strings.Contains(err.Error(), "upgrade") {
		t.Errorf("a newer format: %v", err)
	}
}

func TestAFullSummaryLosesNoView(t *testing.T) {
	s := NewSummary(time.Second)
	s.room = 5000
	const events = 5010
	for i := range events {
		title := "/a"
		if i < 300 { // more text than the limit
			title = fmt.Sprint(i, strings.Repeat("x", 60<<10))
		}
		s.Add(&Event{Time: epoch.Add(time.Duration(i) * time.Second), Type: Play, Title: title}, fmt.Sprint(i%2000))
	}
	var views, byDomain int64
	totals := s.Totals()
	for _, a := range totals {
		views += a.Views
		for _, d := range a.Domains {
			byDomain += d.Views
		}
	}
	if views != events || byDomain != events || totals[0].Views != events-300 || totals[1].Title != Other {
		t.Errorf("%d views, %d by domain, %d of the first title", views, byDomain, totals[0].Views)
	}
	if len(s.cells) > s.room || s.Width() != 2*time.Second || len(totals[0].Domains) > maxSummaryDomains+1 {
		t.Errorf("%d cells of %v, %d domains", len(s.cells), s.Width(), len(totals[0].Domains))
	}
}

func FuzzDecodeSummary(f *testing.F) {
	f.Add(story().Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		s, err := DecodeSummary(data)
		if err != nil {
			return
		}
		again, err := DecodeSummary(s.Encode())
		if err != nil || !reflect.DeepEqual(again.Totals(), s.Totals()) {
			t.Fatalf("no round trip: %v", err)
		}
	})
}

// BenchmarkAggregate decodes and adds up a week of events on 10,000 titles with
// Zipf popularity in 8 domains, in buckets of an hour.
func BenchmarkAggregate(b *testing.B) {
	r := rand.New(rand.NewPCG(1, 2))
	zipf, samples := rand.NewZipf(r, 1.01, 1, 9999), sampleLines(b)
	lines, size := make([][]byte, 50_021), 0
	for i := range lines {
		e, err := parseEvent(samples[i%len(samples)])
		testkit.Check(b, err)
		e.Title = fmt.Sprintf("/v/%d/manifest.mpd", zipf.Uint64())
		lines[i], err = json.Marshal(e)
		testkit.Check(b, err)
		size += len(lines[i])
	}
	for _, events := range []int{1e6, 1e7} {
		b.Run(fmt.Sprint(events), func(b *testing.B) {
			var m runtime.MemStats
			runtime.GC()
			runtime.ReadMemStats(&m)
			input, peak := m.HeapAlloc, m.HeapAlloc
			var s *Summary
			for b.Loop() {
				s = NewSummary(time.Hour)
				for i := range events {
					e, err := Decode(lines[i%len(lines)])
					if err != nil {
						b.Fatal(err)
					}
					e.Time = epoch.Add(time.Duration(i) * (7 * 24 * time.Hour / time.Duration(events)))
					s.Add(&e, "abcdefgh"[i%8:][:1])
					if i%10_000 == 0 {
						runtime.ReadMemStats(&m)
						peak = max(peak, m.HeapAlloc)
					}
				}
			}
			runtime.GC()
			runtime.ReadMemStats(&m)
			b.ReportMetric(float64(events*b.N)/b.Elapsed().Seconds(), "events/s")
			b.ReportMetric(float64(size/len(lines)), "B/event")
			b.ReportMetric(float64(peak-input)/(1<<20), "peak-MiB")
			b.ReportMetric(float64(m.HeapAlloc-input)/(1<<20), "kept-MiB")
			b.ReportMetric(s.Width().Hours(), "bucket-h")
		})
	}
}
