package edge

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"playahead/internal/testkit"
	"playahead/predictor"
)

func TestDomainFetchesOnceAndStoresOnce(t *testing.T) {
	c := newCluster(t, 3)
	pieces := make(chan string, 2)
	c.on("/a.m4s", drip(pieces))
	pieces <- "first"
	var viewers []*reply
	order := c.owners("/a.m4s", whole)
	for _, m := range []*member{order[1], order[2], order[1], order[0]} {
		viewers = append(viewers, m.stream("/a.m4s").next("first"))
	}
	pieces <- "second"
	close(pieces)
	for _, v := range viewers {
		v.rest().is(200, "second")
	}
	c.fetched("/a.m4s", 1)
	c.equal("the holders", c.holders("/a.m4s"), 1)

	c.pass(7 * time.Second)
	order[2].get("/a.m4s").is(200, "firstsecond").has("Age", "7").cache(order[0].config.Name + "; hit").cache("detail=peer")
	testkit.Eventually(t, "the owner to count its bytes", func() bool { return order[0].node.Stats().Domain.ServedBytes == 33 })
	entry := order[2].node.Stats()
	c.equal("the entry's origin and peer bytes", fmt.Sprint(entry.OriginBytes, entry.Domain.PeerBytes), "0 22")
	for name := range c.last().Header {
		if strings.HasPrefix(name, "Playahead") || name == "Idempotency-Key" {
			t.Errorf("the origin got %s", name)
		}
	}
}

// The cluster's own scene is a lone node with the same routes.
func TestDomainAnswersAsOneNodeDoes(t *testing.T) {
	c := newCluster(t, 3, withRoutes(Route{
		Prefix: "/p/", StripPrefix: true, KeyIgnore: []string{"token"},
		RequestHeaders: map[string]string{"X-Secret": "s"}, ResponseHeaders: map[string]string{"X-Site": "a"},
	}))
	large := noise(1, 3*sliceSize+5)
	c.on("/m.mpd", file(mpd(onDemand, numbered), `Etag: "m"`))
	c.on("/large.mp4", file(large, `Etag: "l"`))
	c.on("/unsliced.mp4", fixed(200, large))
	c.on("/cors.m4s", file("x", "Access-Control-Allow-Origin: https://a.example", "Age: 30"))
	c.on("/moved", fixed(302, "", "Location: /there"))
	c.on("/down.m4s", fixed(503, "later"))
	c.on("/empty.m4s", fixed(200, ""))
	c.on("/who", func(w http.ResponseWriter, r *http.Request) {
		file(r.Header.Get("Cookie")+r.Header.Get("Authorization")+r.URL.RawQuery, "Cache-Control: private", "Set-Cookie: a=b")(w, r)
	})
	c.on("/vary", func(w http.ResponseWriter, r *http.Request) {
		file(r.Header.Get("Accept-Language")+r.Header.Get("X-Secret"), "Vary: Accept-Language", "Cache-Control: max-age=60")(w, r)
	})
	for _, ask := range [][]string{
		{"/m.mpd"}, {"/m.mpd", "Accept-Encoding: gzip"}, {"/m.mpd", `If-None-Match: "m"`},
		{"/large.mp4", "Range: bytes=1048570-2097160"}, {"/large.mp4", "Range: bytes=-9"}, {"/large.mp4"}, {"/large.mp4", "Range: bytes=9999999-"},
		{"/unsliced.mp4", "Range: bytes=2097150-2097160"}, {"/cors.m4s", "Origin: https://b.example"},
		{"/moved"}, {"/down.m4s"}, {"/absent.m4s"}, {"/empty.m4s"},
		{"/who?token=1", "Cookie: ann"}, {"/who?token=2", "Cookie: bob"}, {"/who", "Authorization: Basic eDp5"}, {"/who", "Cookie: caf\xe9"},
		{"/vary", "Accept-Language: fr"}, {"/vary", "Accept-Language: de"},
	} {
		want := c.get("/p"+ask[0], ask[1:]...)
		for _, m := range c.members {
			got := m.get("/p"+ask[0], ask[1:]...).is(want.StatusCode, want.body)
			for _, h := range []http.Header{got.Header, want.Header} {
				h.Del("Cache-Status")
				h.Del("Cmsd-Dynamic")
				if h.Get("Age") == "0" {
					h.Del("Age")
				}
			}
			c.equal(fmt.Sprint("the header for ", ask), fmt.Sprint(got.Header), fmt.Sprint(want.Header))
		}
	}
	c.fetched("/m.mpd", 2)
	c.fetched("/vary", 4)
}

func TestOwnerNeitherWatchesNorPrefetchesForAPeer(t *testing.T) {
	c := newCluster(t, 2, withPrefetch(1), func(c *Config) { c.Policy = "lru" })
	entry, owner := c.members[0], c.members[1]
	c.on("*", byPath())
	var folder string
	for i := 0; folder == "" || c.owners(folder+"6.m4s", whole)[0] != owner || c.owners(folder+"5.m4s", whole)[0] != owner; i++ {
		folder = fmt.Sprintf("/t%d/", i)
	}
	c.on(folder+"m.mpd", file(mpd(onDemand, numbered)))
	entry.get(folder + "m.mpd")
	entry.get(folder+"5.m4s").is(200, folder+"5.m4s")
	c.awaitHolders(folder+"6.m4s", 2)
	entry.get(folder+"6.m4s").is(200, folder+"6.m4s").cache("n0; hit")
	c.awaitHolders(folder+"6.m4s", 1)
	c.fetched(folder+"6.m4s", 1)
	owner.node.watcher.flush()
	title, _ := owner.node.model.Title(folder + "m.mpd")
	s := owner.node.Stats()
	c.equal("the owner's views, prefetches and deliveries", fmt.Sprint(title.Views, s.Prefetches, s.DeliveredBytes), "0 0 0")
}

func TestCopyIsRevalidatedThroughItsOwner(t *testing.T) {
	c := newCluster(t, 2, withMinReplicas(2))
	c.on("/a.m4s", file("body", `Etag: "1"`, "Cache-Control: max-age=10, must-revalidate"))
	order := c.owners("/a.m4s", whole)
	order[1].get("/a.m4s")
	c.pass(time.Minute)
	order[1].get("/a.m4s").is(200, "body").cache(order[1].config.Name + "; fwd=stale; fwd-status=304")
	order[0].get("/a.m4s").cache("hit")
	c.fetched("/a.m4s", 2)
	c.equal("the bytes from the owner", order[1].node.Stats().Domain.PeerBytes, int64(4))
}

func TestSliceOfAnOldVersionIsNotTakenFromItsOwner(t *testing.T) {
	c := newCluster(t, 3)
	old, replaced := noise(1, 4*sliceSize), noise(2, 4*sliceSize)
	c.on("/f.mp4", file(old, `Etag: "1"`))
	c.members[0].get("/f.mp4", "Range: bytes=1048576-").is(206, old[sliceSize:])
	c.on("/f.mp4", file(replaced, `Etag: "2"`))
	c.members[1].get("/f.mp4", "Range: bytes=0-").is(206, replaced)
}

func TestNodesThatTakeEachOtherForTheOwnerDoNotWaitForEachOther(t *testing.T) {
	c := newCluster(t, 2)
	c.on("*", byPath())
	var joined, done sync.WaitGroup
	joined.Add(2)
	for i, m := range c.members {
		n, other := m.node, c.members[1-i].node.domain.gossip.Self().ID
		res, _ := n.routes().resolveOwned("", "/a.m4s")
		j := &job{resource: res, slice: whole, header: http.Header{}, hops: []hop{{n.domain.roster().peers[other], askObject}}}
		done.Go(func() {
			f, _ := n.join(j)
			joined.Done()
			joined.Wait()
			src, _, err := n.lead(f, j)
			defer src.release()
			c.equal("the error", err, nil)
			c.equal("the fallbacks", n.Stats().Domain.Fallbacks, int64(0))
		})
	}
	done.Wait()
}

func TestOriginThatLeadsBackIntoTheDomainEndsInAnError(t *testing.T) {
	c := newCluster(t, 2)
	order := c.owners("/a.m4s", whole)
	c.on("/a.m4s", func(w http.ResponseWriter, r *http.Request) {
		w.WriteHeader(order[1].get("/a.m4s", "Cdn-Loop: "+r.Header.Get("Cdn-Loop")).StatusCode)
	})
	order[1].get("/a.m4s").code(http.StatusLoopDetected)
}

func TestSecondOwnerHasItsCopyWhenTheFirstDies(t *testing.T) {
	c := newCluster(t, 3, withMinReplicas(2))
	c.on("*", byPath())
	order := c.owners("/a.m4s", whole)
	order[0].get("/a.m4s")
	order[1].awaitStored("/a.m4s", whole)
	order[0].link.cut()
	for range 8 {
		order[2].get("/a.m4s").is(200, "/a.m4s").cache(order[1].config.Name + "; hit")
	}
	c.fetched("/a.m4s", 1)
}

func TestReadsSpreadToAReplicaThatPullsWhatItLacks(t *testing.T) {
	c := newCluster(t, 3, withMinReplicas(2))
	c.on("*", byPath())
	order := c.owners("/a.m4s", whole)
	order[0].get("/a.m4s")
	order[1].awaitStored("/a.m4s", whole)
	order[1].node.store.Remove(c.nameOf("/a.m4s", whole))
	servers := map[string]bool{}
	testkit.Eventually(t, "both owners to serve", func() bool {
		name, _, _ := strings.Cut(order[2].get("/a.m4s").is(200, "/a.m4s").Header.Get("Cache-Status"), ";")
		servers[name] = true
		return len(servers) == 2
	})
	c.fetched("/a.m4s", 1)
}

func TestViralTitleIsServedEverywhereUntilItCools(t *testing.T) {
	c := newCluster(t, 3, func(c *Config) { c.Window = 100 * time.Millisecond })
	c.on("/v/m.mpd", file(mpd(onDemand, numbered)))
	c.on("*", byPath())
	ranked := func(rank predictor.Rank) (count int) {
		c.pass(c.config.Window)
		for _, m := range c.members {
			if m.node.advance(); m.node.model.Rank("/v/m.mpd") == rank {
				count++
			}
		}
		return count
	}
	for _, m := range c.members {
		m.get("/v/m.mpd")
	}
	// All viewers are on one node: the others know of them by gossip alone.
	viewer := 0
	testkit.Eventually(t, "the title to be viral everywhere", func() bool {
		for range 30 {
			viewer++
			c.members[0].get("/v/1.m4s", fmt.Sprint("User-Agent: player ", viewer), fmt.Sprintf(`CMCD-Session: sid="%d"`, viewer))
		}
		return ranked(predictor.Viral) == 3
	})
	for _, m := range c.members {
		m.get("/v/9.m4s").is(200, "/v/9.m4s")
		m.get("/v/9.m4s").cache(m.config.Name + "; hit")
	}
	c.fetched("/v/9.m4s", 1)
	c.equal("the holders", c.holders("/v/9.m4s"), 3)
	testkit.Eventually(t, "the title to cool, and its copies to go", func() bool {
		c.pass(20 * c.config.Window)
		return ranked(predictor.NonPopular) == 3 && c.holders("/v/9.m4s") == 1
	})
}

func TestNewNodeStartsWithTheDomainsKnowledge(t *testing.T) {
	c := newCluster(t, 1, func(c *Config) { c.Window = 50 * time.Millisecond })
	c.on("/v/m.mpd", file(mpd(onDemand, numbered)))
	c.on("*", byPath())
	first := c.members[0]
	first.get("/v/m.mpd")
	for i := range 20 {
		first.get(fmt.Sprintf("/v/%d.m4s", i+1))
	}
	first.node.watcher.flush()
	first.node.model.Summary(c.now(), 1<<15) // so that gossip has nothing left to tell
	second := c.add()
	testkit.Eventually(t, "the new node to know the title", func() bool {
		_, known := second.node.model.Title("/v/m.mpd")
		return known
	})
	// What the new node now owns becomes a copy on the first, and is its own again afterwards.
	testkit.Eventually(t, "objects to become copies", func() bool { return first.node.Stats().Domain.CopyBytes > 0 })
	second.node.domain.leave()
	testkit.Eventually(t, "copies to be owned again", func() bool { return first.node.Stats().Domain.CopyBytes == 0 })
}
