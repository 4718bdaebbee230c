package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"playahead/edge"
	"playahead/internal/testkit"
)

// The catalogue has 36 MB, and each of three nodes room for 16 MiB.
const (
	domainTitles, domainSegments = 18, 20
	domainSegmentSize            = 100_000
	domainCacheSize              = "--cache-size=16MiB"
	domainKey                    = "PLAYAHEAD_DOMAIN_KEY=a key for tests, of 32 characters"
	domainMPD                    = `<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" type="static" mediaPresentationDuration="PT40S"><Period>` +
		`<AdaptationSet mimeType="video/mp4"><Representation id="v" bandwidth="400000">` +
		`<SegmentTemplate media="$Number$.m4s" duration="2"/></Representation></AdaptationSet></Period></MPD>`
)

func titlePath(title int) string { return fmt.Sprintf("/%d/t%d/", domainSegmentSize, title) }

// catalogue is an origin of on-demand titles.
type catalogue struct{ segmentFetches, missing atomic.Int64 }

func (c *catalogue) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if strings.HasSuffix(r.URL.Path, ".mpd") {
		io.WriteString(w, domainMPD)
		return
	}
	// A node that has not seen the MPD guesses at what follows the last segment.
	if number, _ := strconv.Atoi(strings.TrimSuffix(r.URL.Path[strings.LastIndexByte(r.URL.Path, '/')+1:], ".m4s")); number > domainSegments {
		c.missing.Add(1)
		http.NotFound(w, r)
		return
	}
	c.segmentFetches.Add(1)
	serveContent(w, r)
}

// backend is a node as a load balancer sees it.
type backend struct {
	url, admin string
	out        atomic.Bool // it is being stopped, and may fail
}

// audience is viewers behind a load balancer that picks a node at random for each request.
type audience struct {
	t        *testing.T
	client   *http.Client
	backends [3]atomic.Pointer[backend]

	requests, failed, wrong, slowest atomic.Int64
}

func newAudience(t *testing.T, transport *http.Transport) *audience {
	transport.MaxIdleConnsPerHost = 16
	t.Cleanup(transport.CloseIdleConnections)
	return &audience{t: t, client: &http.Client{Transport: transport, Timeout: testkit.Patience}}
}

func (a *audience) play(viewer, title int, pause time.Duration) {
	a.get(viewer, titlePath(title)+"m.mpd", []byte(domainMPD))
	for i := range domainSegments {
		path := fmt.Sprintf("%s%d.m4s", titlePath(title), i+1)
		a.get(viewer, path, content(path))
		time.Sleep(pause)
	}
}

func (a *audience) get(viewer int, path string, want []byte) {
	b := a.backends[rand.N(3)].Load()
	for b.out.Load() {
		b = a.backends[rand.N(3)].Load()
	}
	req, _ := http.NewRequest(http.MethodGet, b.url+path, nil)
	req.Header.Set("User-Agent", fmt.Sprint("player ", viewer))
	began := time.Now()
	var body []byte
	resp, err := a.client.Do(req)
	if err == nil {
		defer resp.Body.Close()
		if err = fmt.Errorf("status %d", resp.StatusCode); resp.StatusCode == http.StatusOK {
			body, err = io.ReadAll(resp.Body)
		}
	}
	a.requests.Add(1)
	if took := int64(time.Since(began)); took > a.slowest.Load() {
		a.slowest.Store(took)
	}
	if !bytes.HasPrefix(want, body) || err == nil && len(body) != len(want) {
		a.wrong.Add(1)
		a.t.Errorf("%s: wrong bytes from %s", path, b.url)
	}
	if err != nil && !b.out.Load() {
		a.failed.Add(1)
		a.t.Errorf("%s: %v", path, err)
	}
}

// watch keeps viewers playing until the returned function is called.
func (a *audience) watch(pause time.Duration) (stop func()) {
	var viewers sync.WaitGroup
	var over atomic.Bool
	for v := range 6 {
		viewers.Go(func() {
			for ; !over.Load() && !a.t.Failed(); v += 6 {
				a.play(v, rand.N(domainTitles), pause)
			}
		})
	}
	stop = sync.OnceFunc(func() {
		over.Store(true)
		viewers.Wait()
		a.t.Logf("%d requests, %d failed, %d wrong, the slowest took %v",
			a.requests.Load(), a.failed.Load(), a.wrong.Load(), time.Duration(a.slowest.Load()).Round(time.Millisecond))
	})
	a.t.Cleanup(stop)
	return stop
}

// await waits for n more requests.
func (a *audience) await(n int64) {
	a.t.Helper()
	n += a.requests.Load()
	testkit.Eventually(a.t, "viewers to make requests", func() bool { return a.requests.Load() >= n || a.t.Failed() })
}

// ask calls the admin API of a node: with a POST if there is a body.
func (a *audience) ask(node int, path, body string, into any) {
	a.t.Helper()
	method := http.MethodGet
	if body != "" {
		method = http.MethodPost
	}
	req, _ := http.NewRequest(method, a.backends[node].Load().admin+"/api/v1/"+path, strings.NewReader(body))
	req.Header.Set("Authorization", "Bearer "+adminToken)
	resp, err := a.client.Do(req)
	must(a.t, err)
	defer resp.Body.Close()
	must(a.t, json.NewDecoder(resp.Body).Decode(into))
}

func (a *audience) stats(node int) (s edge.Stats) {
	a.t.Helper()
	a.ask(node, "stats", "", &s)
	return s
}

func (a *audience) awaitMembers(want int, nodes ...int) {
	a.t.Helper()
	for _, node := range nodes {
		testkit.Eventually(a.t, fmt.Sprintf("node %d to list %d members", node, want), func() bool { return a.stats(node).Domain.Members == want })
	}
}

// awaitPeerTraffic waits until a node gets bytes from its peers, and they from it.
func (a *audience) awaitPeerTraffic(node int) {
	a.t.Helper()
	before := a.stats(node).Domain
	testkit.Eventually(a.t, fmt.Sprintf("node %d to work with its peers", node), func() bool {
		now := a.stats(node).Domain
		return now.PeerBytes > before.PeerBytes && now.ServedBytes > before.ServedBytes || a.t.Failed()
	})
}
