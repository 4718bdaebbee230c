package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"playahead/internal/testkit"
)

// A catalogue in fast-forward.
const (
	fastTitles, fastSegments = 60, 40
	fastSegment              = 50 * time.Millisecond
	fastViewers              = 300
	fastArrivals             = 30 * time.Millisecond // the mean time between viewers
	fastLow, fastHigh        = 4_000_000, 8_000_000  // bit/s
	fastCache                = 10 << 20
)

func fastBytes(bandwidth int) int { return bandwidth / 8 / int(time.Second/fastSegment) }

// Deeper prefetching depends on how long fetches take, and so on how busy the machine is.
func TestServerAgreesWithReplay(t *testing.T) {
	for _, prefetch := range []string{"0", "1"} {
		t.Run("prefetch "+prefetch, func(t *testing.T) {
			t.Parallel()
			var fetched atomic.Int64
			origin := startOrigin(t, fastOrigin(&fetched))
			// The memory store charges an eighth and about 1 KB on top of each body, and holds the MPDs too. Replay does neither.
			size := fastCache*9/8 + fastCache/fastBytes(fastHigh)*1200 + fastTitles*1500
			flags := []string{"--window", "250ms", "--prefetch", prefetch}
			node := playahead.Serve(t, append(flags, "--origin", origin.URL, "--store", "memory", "--cache-size", strconv.Itoa(size))...)
			a := &fastAudience{t: t, url: node.URL, client: &http.Client{Timeout: testkit.Patience, Transport: &http.Transport{MaxIdleConnsPerHost: 64}}}
			a.watch()
			node.Stop()

			served, replayed := 1-float64(fetched.Load())/float64(a.delivered), replayOffload(t, a.trace.String(), flags)
			t.Logf("%d requests: offload %.1f%% served, %.1f%% replayed", strings.Count(a.trace.String(), "\n"), 100*served, 100*replayed)
			if math.Abs(served-replayed) > 0.02 || served < 0.2 {
				t.Error("want the two within 2 points, and over 20%")
			}
		})
	}
}

func fastOrigin(fetched *atomic.Int64) http.HandlerFunc {
	manifest := fmt.Sprintf(`<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" type="static" mediaPresentationDuration="PT%gS"><Period>`+
		`<AdaptationSet mimeType="video/mp4"><SegmentTemplate media="$Bandwidth$/$Number$.m4s" startNumber="0" timescale="1000" duration="%d"/>`+
		`<Representation id="low" bandwidth="%d"/><Representation id="high" bandwidth="%d"/></AdaptationSet></Period></MPD>`,
		(fastSegments * fastSegment).Seconds(), fastSegment.Milliseconds(), fastLow, fastHigh)
	zeros := make([]byte, fastBytes(fastHigh))
	return func(w http.ResponseWriter, r *http.Request) {
		body := []byte(manifest)
		var title, bandwidth int
		if n, _ := fmt.Sscanf(r.URL.Path, "/%d/%d/", &title, &bandwidth); n == 2 {
			body = zeros[:fastBytes(bandwidth)]
			fetched.Add(int64(len(body)))
		}
		w.Header().Set("Content-Length", strconv.Itoa(len(body)))
		w.Write(body)
	}
}

// fastAudience notes each request at the time that it is really made, so a busy machine changes both sides alike.
type fastAudience struct {
	t      *testing.T
	url    string
	client *http.Client

	mu        sync.Mutex
	trace     strings.Builder
	delivered int
}

func (a *fastAudience) watch() {
	defer a.client.CloseIdleConnections()
	rng := rand.New(rand.NewPCG(1, 2))
	popularity := rand.NewZipf(rng, 1.1, 1, fastTitles-1)
	var viewers sync.WaitGroup
	for viewer := range fastViewers {
		title, bandwidth, segments := popularity.Uint64(), fastHigh, min(fastSegments, 1+int(rng.ExpFloat64()*fastSegments))
		if rng.IntN(5) == 0 {
			bandwidth = fastLow
		}
		viewers.Go(func() { a.play(viewer, title, bandwidth, segments) })
		time.Sleep(time.Duration(rng.ExpFloat64() * float64(fastArrivals)))
	}
	viewers.Wait()
}

func (a *fastAudience) play(viewer int, title uint64, bandwidth, segments int) {
	a.get(viewer, fmt.Sprintf("/%d/m.mpd", title))
	for segment := range segments {
		a.mu.Lock()
		a.delivered += fastBytes(bandwidth)
		fmt.Fprintf(&a.trace, "%.6f,%d,%d,%d,%d,%d,%g,%d\n", float64(time.Now().UnixMicro())/1e6,
			viewer, title, bandwidth, segment, fastSegments, fastSegment.Seconds(), fastBytes(bandwidth))
		a.mu.Unlock()
		a.get(viewer, fmt.Sprintf("/%d/%d/%d.m4s", title, bandwidth, segment))
		time.Sleep(fastSegment)
	}
}

func (a *fastAudience) get(viewer int, path string) {
	req, _ := http.NewRequest(http.MethodGet, a.url+path, nil)
	req.Header.Set("CMCD-Session", fmt.Sprintf(`sid="%d"`, viewer))
	resp, err := a.client.Do(req)
	if err != nil {
		a.t.Error(err)
		return
	}
	defer resp.Body.Close()
	if _, err := io.Copy(io.Discard, resp.Body); err != nil || resp.StatusCode != http.StatusOK {
		a.t.Errorf("GET %s: %s, %v", path, resp.Status, err)
	}
}

func replayOffload(t *testing.T, rows string, flags []string) float64 {
	path := filepath.Join(t.TempDir(), "requests.csv")
	must(t, os.WriteFile(path, []byte("time,session,title,bandwidth,segment,segments,segment_s,bytes\n"+rows), 0o600))
	args := []string{"replay", "--requests", path, "--policy", "predictive", "--cache-size", strconv.Itoa(fastCache), "--warmup", "0", "--json"}
	var report struct{ Results []struct{ Offload float64 } }
	must(t, json.Unmarshal([]byte(testkit.Start(t, playahead.Command(t, append(args, flags...)...)).Output()), &report))
	if len(report.Results) != 1 {
		t.Fatalf("replay gave %d results, want 1", len(report.Results))
	}
	return report.Results[0].Offload
}
