package e2e

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"playahead/gossip"
	"playahead/internal/testkit"
)

// domain is three processes on loopback.
type domain struct {
	*audience
	origin       string
	nodes        [3]*testkit.Node
	dirs, gossip [3]string
	flags        []string // more of them, for every node
}

func startDomain(t *testing.T, origin http.Handler) *domain {
	d := &domain{audience: newAudience(t, &http.Transport{}), origin: startOrigin(t, origin).URL}
	for i := range d.nodes {
		d.dirs[i] = t.TempDir()
		d.start(i, domainKey)
	}
	d.awaitMembers(3, 0, 1, 2)
	return d
}

// start runs a node on new ports, as a container that is replaced would.
func (d *domain) start(i int, key string) {
	cmd := playahead.ServeCommand(d.t, "--origin="+d.origin, domainCacheSize, "--data-dir="+d.dirs[i],
		"--domain=test", "--gossip=127.0.0.1:0", "--join="+strings.Join(d.gossip[:], ","))
	cmd.Args, cmd.Env = append(cmd.Args, d.flags...), append(cmd.Env, key)
	d.nodes[i] = testkit.StartNode(d.t, cmd)
	d.backends[i].Store(&backend{url: d.nodes[i].URL, admin: d.nodes[i].Admin})
	var list struct{ Members []gossip.Member }
	d.ask(i, "members", "", &list)
	for _, m := range list.Members {
		if m.Self {
			d.gossip[i] = m.Address
		}
	}
}

func TestDomainFetchesEachSegmentOnce(t *testing.T) {
	var c catalogue
	d := startDomain(t, &c)
	const rounds = 4
	for round := range rounds {
		var viewers sync.WaitGroup
		order := rand.Perm(domainTitles)
		for v := range 6 {
			viewers.Go(func() {
				for i := v; i < domainTitles; i += 6 {
					d.play(round*domainTitles+i, order[i], 0)
				}
			})
		}
		viewers.Wait()
	}
	perSegment := float64(c.segmentFetches.Load()) / (domainTitles * domainSegments)
	t.Logf("%.3f origin fetches per segment in %d requests, and %d guesses beyond the end of a title", perSegment, d.requests.Load(), c.missing.Load())
	if perSegment > 1.1 {
		t.Errorf("%.3f origin fetches per segment, want at most 1.1; node 0 has %+v", perSegment, d.stats(0).Domain)
	}
}

func TestDomainOutlivesAKilledNode(t *testing.T) {
	d := startDomain(t, &catalogue{})
	defer d.watch(5 * time.Millisecond)()
	d.await(500)
	d.backends[1].Load().out.Store(true)
	d.nodes[1].Kill()
	d.await(1000)
	if d.stats(0).Domain.Failures+d.stats(2).Domain.Failures == 0 {
		t.Error("no survivor ran into the dead node")
	}
	d.start(1, domainKey)
	d.awaitPeerTraffic(1)
}

func TestDomainOutlivesARollingRestart(t *testing.T) {
	d := startDomain(t, &catalogue{})
	defer d.watch(5 * time.Millisecond)()
	for i := range d.nodes {
		d.await(200)
		d.backends[i].Load().out.Store(true)
		d.nodes[i].Stop()
		d.awaitMembers(2, (i+1)%3, (i+2)%3)
		d.await(100)
		d.start(i, domainKey)
		d.awaitMembers(3, 0, 1, 2)
		d.awaitPeerTraffic(i)
	}
}

func TestPurgeReachesLiveNodesAndOneThatWasDown(t *testing.T) {
	var version atomic.Int64
	d := startDomain(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, version.Load()) }))
	expect := func(node int, want string) {
		for i := range 40 {
			if body, _ := get(t, fmt.Sprintf("%s/v/3/s%dx.m4s", d.nodes[node].URL, i)); string(body) != want {
				t.Fatalf("node %d serves version %s, want %s", node, body, want)
			}
		}
	}
	expect(0, "0")
	for i := range d.nodes {
		if d.stats(i).CacheObjects == 0 {
			t.Fatalf("node %d owns nothing", i)
		}
	}
	d.nodes[2].Kill()
	version.Store(1)
	held, began := d.stats(0).CacheObjects, time.Now()
	var answer struct{ Purged int64 }
	if d.ask(0, "purge", `{"prefix": "/v/3/"}`, &answer); answer.Purged != held {
		t.Errorf("purged %d objects, want %d", answer.Purged, held)
	}
	testkit.Eventually(t, "the purge to arrive", func() bool { return d.stats(1).CacheObjects == 0 })
	took := time.Since(began)
	if t.Log("the purge took", took); took > 2*time.Second {
		t.Errorf("the purge took %v, want at most 2 s", took)
	}
	expect(1, "1")
	d.start(2, domainKey)
	expect(2, "1")
}

func TestStrangersGetNothingFromADomain(t *testing.T) {
	d := startDomain(t, &catalogue{})
	d.play(0, 0, 0)
	d.nodes[2].Stop()
	d.awaitMembers(2, 0, 1)
	d.dirs[2] = t.TempDir()
	d.start(2, domainKey+", but another")
	for i := range domainSegments {
		fetch(t, d.nodes[2], fmt.Sprintf("%s%d.m4s", titlePath(0), i+1))
	}
	if s := d.stats(2); s.Domain.Members != 1 || s.Domain.PeerBytes != 0 || s.OriginBytes != domainSegments*domainSegmentSize {
		t.Errorf("the node with the wrong key has %d origin bytes and %+v", s.OriginBytes, s.Domain)
	}
	d.awaitMembers(2, 0, 1)

	for _, path := range []string{"/.playahead/peer/v1", titlePath(0) + "1.m4s"} {
		req, _ := http.NewRequest(http.MethodPost, d.nodes[0].URL+path, strings.NewReader(`{"Ask": "model"}`))
		req.Header.Set("Playahead-Peer", "let me in")
		resp, err := d.client.Do(req)
		must(t, err)
		body, _ := io.ReadAll(resp.Body)
		if resp.Body.Close(); resp.StatusCode != http.StatusForbidden || len(body) > 100 {
			t.Errorf("an imitation of a peer got %s and %d bytes", resp.Status, len(body))
		}
	}
	for _, node := range d.nodes {
		if strings.Contains(node.Stderr()+node.Stdout(), "a key for tests") {
			t.Error("a node printed its key")
		}
	}
}
