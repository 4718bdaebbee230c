//go:build unix

package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"playahead/dash"
	"playahead/edge"
	"playahead/internal/console"
	"playahead/internal/replay"
	"playahead/internal/store"
	"playahead/internal/testkit"
	"playahead/internal/viewlog"
)

// The BenchmarkGrowth benchmarks do each job at a usual size and at ten times that.
// They report CPU time, which a busy machine distorts less than the clock's.

// tenfold runs a benchmark of size n, and one of size 10n.
func tenfold(b *testing.B, n int, job func(b *testing.B, n int)) {
	for _, size := range []int{n, 10 * n} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			for b.Loop() {
				job(b, size)
			}
		})
	}
}

// cost reports the CPU time of a step, as the mean of so many.
func cost(b *testing.B, step string, times int, do func(i int)) {
	used := func() time.Duration {
		var u syscall.Rusage
		testkit.Check(b, syscall.Getrusage(syscall.RUSAGE_SELF, &u))
		return time.Duration(u.Utime.Nano() + u.Stime.Nano())
	}
	runtime.GC()
	before := used()
	for i := range times {
		do(i)
	}
	b.ReportMetric((used()-before).Seconds()*1e6/float64(times), "µs/"+step)
}

// heapMiB is the memory that is still in use.
func heapMiB() float64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.GC() // empties the pools
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc) / (1 << 20)
}

func BenchmarkGrowthOfMPDs(b *testing.B) {
	const set, video = `<AdaptationSet mimeType="video/mp4">`, `<Representation id="v"/></AdaptationSet></Period>`
	for _, c := range []struct {
		name             string
		n                int
		head, unit, tail string // # in the unit is its number
		target           string
	}{
		{"entries", 10_000, `<Period>` + set + `<SegmentTemplate media="$Number$.m4s"><SegmentTimeline>`, `<S d="1#"/>`, `</SegmentTimeline></SegmentTemplate>` + video, "/50.m4s"},
		{"periods", 100, "", `<Period duration="PT20S">` + set + `<SegmentTemplate media="#/$Number$.m4s" duration="2"/>` + video, "", "/50/5.m4s"},
		{"periods of one template", 100, "", `<Period duration="PT20S">` + set + `<SegmentTemplate media="$Number$.m4s" duration="2" startNumber="#0"/>` + video, "", "/505.m4s"},
		{"representations", 100, `<Period duration="PT1H">` + set + `<SegmentTemplate media="$RepresentationID$/$Number$.m4s" duration="2"/>`, `<Representation id="#"/>`, `</AdaptationSet></Period>`, "/50/5.m4s"},
	} {
		b.Run(c.name, func(b *testing.B) {
			tenfold(b, c.n, func(b *testing.B, n int) {
				text := []byte("<MPD>" + c.head)
				for i := range n {
					text = append(text, strings.ReplaceAll(c.unit, "#", fmt.Sprint(i))...)
				}
				text = append(text, c.tail+"</MPD>"...)
				var m *dash.Manifest
				cost(b, "parse", 10, func(int) {
					var err error
					m, err = dash.Parse(text, "http://origin/m.mpd")
					testkit.Check(b, err)
				})
				cost(b, "locate", 10_000, func(int) {
					if _, ok := m.Locate(c.target, -1); !ok {
						b.Fatal("no segment at", c.target)
					}
				})
				b.ReportMetric(float64(m.Size())/(1<<20), "MiB")
			})
		})
	}
}

func BenchmarkGrowthOfTitles(b *testing.B) {
	const mpd = `<MPD mediaPresentationDuration="PT1H"><Period><AdaptationSet mimeType="video/mp4">` +
		`<SegmentTemplate media="$Number$.m4s" duration="2"/><Representation id="v"/></AdaptationSet></Period></MPD>`
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, mpd) }))
	defer origin.Close()
	tenfold(b, 2000, func(b *testing.B, n int) {
		before := heapMiB()
		node, err := edge.New(edge.Config{Store: "memory", Routes: []edge.Route{{Origin: origin.URL}}})
		testkit.Check(b, err)
		defer func() { testkit.Check(b, node.Shutdown(context.Background())) }()
		admin := console.New(node, console.Options{}).Handler
		ask := func(to http.Handler, method, path, body string) {
			w := httptest.NewRecorder()
			if to.ServeHTTP(w, httptest.NewRequest(method, "http://localhost"+path, strings.NewReader(body))); w.Code != http.StatusOK {
				b.Fatalf("%s: %d %s", path, w.Code, w.Body)
			}
		}
		cost(b, "title", n, func(i int) {
			for _, name := range []string{"m.mpd", "1.m4s", "2.m4s"} {
				ask(node, http.MethodGet, fmt.Sprintf("/v/%d/%s", i, name), "")
			}
		})
		b.ReportMetric(heapMiB()-before, "MiB")
		for step, path := range map[string]string{"titles": "/api/v1/titles", "stats": "/api/v1/stats", "metrics": "/metrics"} {
			cost(b, step, 20, func(int) { ask(admin, http.MethodGet, path, "") })
		}
		for kind, value := range map[string]string{"url": "/v/%d/1.m4s", "prefix": "/v/1%d/", "title": "/v/2%d/m.mpd"} {
			cost(b, "purge-"+kind, 10, func(i int) {
				ask(admin, http.MethodPost, "/api/v1/purge", fmt.Sprintf(`{%q: %q}`, kind, fmt.Sprintf(value, i)))
			})
		}
	})
}

func BenchmarkGrowthOfObjects(b *testing.B) {
	tenfold(b, 10_000, func(b *testing.B, n int) {
		options := store.Options[struct{}]{Dir: b.TempDir(), Capacity: int64(n) * 4200}
		var s *store.Store[struct{}]
		start := func(int) {
			var err error
			s, err = store.Open(options)
			testkit.Check(b, err)
			<-s.Loaded()
		}
		put := func(i int) {
			w, err := s.Create(fmt.Sprintf("/videos/a-title/1080p/segment-%d.m4s", i), 1)
			testkit.Check(b, err)
			defer w.Close()
			w.Write([]byte{1})
			testkit.Check(b, w.Commit(nil))
		}
		start(0)
		for i := range n {
			put(i)
		}
		cost(b, "replacement", 2000, func(i int) { put(n + i) })
		if s.Stats().Evictions < 1000 {
			b.Fatalf("the store was not full: %+v", s.Stats())
		}
		testkit.Check(b, s.Close())
		cost(b, "restart", 1, start)
		cost(b, "search", 10, func(int) { s.RemoveIf(func(name string) bool { return strings.HasPrefix(name, "/other/") }) })
		cost(b, "purge-all", 1, func(int) { s.RemoveIf(func(string) bool { return true }) })
		testkit.Check(b, s.Close())
	})
}

func BenchmarkGrowthOfLogs(b *testing.B) {
	tenfold(b, 20_000, func(b *testing.B, n int) {
		dir := b.TempDir()
		writeSessionLog(b, dir, n)
		cost(b, "aggregation", 1, func(int) {
			summary := viewlog.NewSummary(time.Hour)
			for e, err := range viewlog.Read(dir) {
				testkit.Check(b, err)
				summary.Add(&e, "")
			}
		})
		cost(b, "reading", 1, func(int) {
			_, err := replay.ReadSessionLog(dir, func(warning string) { b.Fatal(warning) })
			testkit.Check(b, err)
		})
	})
}

// writeSessionLog writes about so many events, of views of a minute that start a second apart.
func writeSessionLog(b *testing.B, dir string, events int) {
	f, err := os.Create(filepath.Join(dir, "views-0000000001.jsonl"))
	testkit.Check(b, err)
	defer f.Close()
	written, out := 0, json.NewEncoder(f)
	tracker := viewlog.NewTracker("edge", func(e viewlog.Event) {
		written++
		e.Version, e.Seq = viewlog.Version, uint64(written)
		testkit.Check(b, out.Encode(e))
	})
	for view := 0; written < events; view++ {
		for i := range 15 {
			position := time.Duration(4*i) * time.Second
			tracker.Observe(&viewlog.Request{
				Time: time.Unix(1e9+int64(view), 0).Add(position), Session: uint64(view), Viewer: uint64(view),
				Title: fmt.Sprintf("/v/%d/m.mpd", view%(events/50)), Representation: "v", Kind: "video",
				Index: i, Count: 15, Position: position, Duration: 4 * time.Second, Bytes: 1e6,
			})
		}
	}
}
