package edge

import (
	"encoding/json"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

func TestSilentPeerCostsOneTimeout(t *testing.T) {
	c := newCluster(t, 2)
	c.on("*", byPath())
	entry, owner := c.members[0], c.members[1]
	path := c.ownedBy(owner)
	owner.link.budget.Store(0)
	entry.get(path).is(200, path)
	entry.node.store.Remove(c.nameOf(path, whole))
	entry.get(path).is(200, path)
	s := entry.node.Stats().Domain
	c.equal("the requests to the peer", s.PeerRequests, int64(1))
	c.equal("its failures", s.Failures, int64(1))
}

func TestPeerThatWaitsForItsOriginIsNotTakenForDead(t *testing.T) {
	c := newCluster(t, 2)
	path := c.ownedBy(c.members[1])
	c.on(path, func(w http.ResponseWriter, _ *http.Request) {
		for _, piece := range []string{"slow ", "origin"} {
			time.Sleep(peerTimeout + probeEvery)
			w.Write([]byte(piece))
			w.(http.Flusher).Flush()
		}
	})
	c.members[0].get(path).is(200, "slow origin")
	c.fetched(path, 1)
}

func TestPeerGoesSilentInAStoredBody(t *testing.T) {
	c := newCluster(t, 2)
	entry, owner := c.members[0], c.members[1]
	path, body := c.ownedBy(owner), noise(1, 600_000)
	c.on(path, fixed(200, body))
	owner.get(path)
	owner.link.budget.Store(200_000)
	entry.get(path).is(200, body).cache("n1; hit")
	c.fetched(path, 2)
}

func TestPeerFailsInAGrowingBody(t *testing.T) {
	for name, scenario := range map[string]struct {
		fail   func(*link)
		second string
		broken bool
	}{
		"dies":                  {(*link).cut, "first, second", false},
		"goes silent":           {func(l *link) { l.budget.Store(0) }, "first, second", false},
		"and the body is other": {(*link).cut, "FIRST, second", true},
	} {
		t.Run(name, func(t *testing.T) {
			c := newCluster(t, 2)
			path, pieces := c.ownedBy(c.members[1]), make(chan string, 1)
			defer close(pieces)
			var asked atomic.Bool
			c.on(path, func(w http.ResponseWriter, r *http.Request) {
				if asked.Swap(true) {
					fixed(200, scenario.second)(w, r)
				} else {
					drip(pieces)(w, r)
				}
			})
			pieces <- "first"
			r := c.members[0].stream(path).next("first")
			scenario.fail(c.members[1].link)
			if r.rest(); !scenario.broken {
				r.is(200, ", second")
			} else if r.err == nil || r.body != "" {
				t.Errorf("got %q and %v, want a broken response", r.body, r.err)
			}
		})
	}
}

func TestOnlyAPeerIsAnsweredAsOne(t *testing.T) {
	c := newCluster(t, 1)
	c.on("*", byPath())
	m := c.members[0]
	m.get("/a.m4s")
	stranger := &cluster{scene: c.scene}
	wrongKey := stranger.add(func(c *Config) { c.Domain.Key = strings.ToUpper(domainKey) }).node.domain.gossip
	own := m.node.domain.gossip
	message := func(to, path string) string {
		text, _ := json.Marshal(peerRequest{Ask: askObject, To: to, Object: &objectRequest{Name: path, Target: path, Slice: whole, Digest: own.PurgeDigest()}})
		return string(text)
	}
	post := func(s *scene, text, signature string) *reply {
		return s.open(http.MethodPost, peerPath, strings.NewReader(text), signatureField+": "+signature).rest()
	}
	text, misdirected := message(own.Self().ID, "/a.m4s"), message("another", "/a.m4s")
	signature := own.Sign("request", peerPath, text)
	if r := post(m.scene, text, signature).code(200); !strings.HasSuffix(r.body, "/a.m4s") {
		t.Fatalf("a peer got %q", r.body)
	}
	refused := []*reply{
		post(m.scene, text, ""),
		post(m.scene, text, wrongKey.Sign("request", peerPath, text)),
		post(m.scene, message(own.Self().ID, "/b.m4s"), signature),
		post(m.scene, misdirected, own.Sign("request", peerPath, misdirected)),
		post(c.scene, text, signature), // a lone node
		m.get("/a.m4s", signatureField+": "+signature),
		m.get(peerPath),
	}
	c.pass(time.Hour)
	for _, r := range append(refused, post(m.scene, text, signature)) {
		r.is(http.StatusForbidden, "403 "+errNotPeer.reason+"\n")
	}
	c.fetched("*", 1)
}

func TestPeersClockDoesNotChangeTheAge(t *testing.T) {
	c := newCluster(t, 1)
	owner := c.add(func(config *Config) { config.Now = func() time.Time { return c.now().Add(-time.Minute) } })
	path := c.ownedBy(owner)
	c.on(path, byPath("Cache-Control: max-age=30"))
	owner.get(path)
	c.pass(5 * time.Second)
	c.members[0].get(path).cache("n1; hit").has("Age", "5")
}
