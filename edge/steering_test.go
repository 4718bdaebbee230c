package edge

import (
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/klauspost/compress/gzip"

	"playahead/internal/testkit"
	"playahead/internal/uplink"
)

func eastAndWest(own string) steering {
	return steering{"https://manager/steer", own, []pathway{{"east", "https://east/"}, {"west", "https://west"}}}
}

// steeredFrom is the MPD of eastAndWest as the node called first serves it under dir.
func steeredFrom(first, second, dir string) string {
	base := func(id string) string {
		return `<BaseURL serviceLocation="` + id + `">https://` + id + dir + `</BaseURL>`
	}
	return strings.NewReplacer("<Period", base(first)+base(second)+"<Period",
		"</MPD>", `<ContentSteering defaultServiceLocation="`+first+`">https://manager/steer</ContentSteering></MPD>`).Replace(mpd(onDemand, numbered))
}

func TestSteeringIsAddedAtDelivery(t *testing.T) {
	const modified = "Sun, 01 Mar 2026 10:00:00 GMT"
	original, want := mpd(onDemand, numbered), steeredFrom("west", "east", "/v/")
	for name, option := range map[string]func(*Config){
		"memory": func(*Config) {}, "disk": withDisk(t.TempDir()), "passed": func(c *Config) { c.Routes[0].NoStore = true },
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t, withRoutes(Route{Prefix: "/v", Steering: true}, Route{}), option)
			s.on("*", file(original, `ETag: "1"`, "Last-Modified: "+modified, "Cache-Control: max-age=60"))
			s.node.setSteering(eastAndWest("west"))
			etag := s.get("/v/m.mpd").is(200, want).has("Last-Modified", "").Header.Get("ETag")
			s.get("/other/m.mpd").is(200, original)

			s.get("/v/m.mpd", "If-None-Match: "+etag).code(304)
			s.get("/v/m.mpd", `If-None-Match: "1"`).is(200, want)
			s.get("/v/m.mpd", "If-Modified-Since: "+modified).is(200, want)
			s.get("/v/m.mpd", "Range: bytes=100-199", "If-Range: "+etag).is(206, want[100:200])
			s.open(http.MethodHead, "/v/m.mpd", nil).has("Content-Length", strconv.Itoa(len(want))).has("ETag", etag)
			zipped, err := gzip.NewReader(strings.NewReader(s.get("/v/m.mpd", "Accept-Encoding: gzip").has("ETag", "W/"+etag).body))
			s.must(err)
			plain, err := io.ReadAll(zipped)
			s.must(err)
			s.equal("the unzipped MPD", string(plain), want)

			s.node.setSteering(eastAndWest("east"))
			s.get("/v/m.mpd", "If-None-Match: "+etag).is(200, steeredFrom("east", "west", "/v/"))
			s.node.setSteering(steering{})
			s.get("/v/m.mpd").is(200, original).has("ETag", `"1"`)
		})
	}
}

func TestLargeMPDWaitsForMemoryToBeSteered(t *testing.T) {
	s := newScene(t, withRoutes(Route{Steering: true}))
	padding := strings.Repeat(" ", largeManifest)
	s.on("*", file(mpd(onDemand, numbered)+padding))
	s.get("/m.mpd")
	s.awaitStored("/m.mpd", whole)
	s.node.setSteering(eastAndWest("east"))
	budget := s.node.largeManifests
	s.must(budget.Acquire(t.Context(), maxLargeManifests-1))
	var others sync.WaitGroup
	defer others.Wait()
	others.Go(func() {
		// The last byte is free until a request stands in line.
		for budget.TryAcquire(1) {
			if budget.Release(1); s.node.steerer.Load() == nil {
				t.Error("the request did not wait")
				break
			}
			time.Sleep(time.Millisecond)
		}
		budget.Release(maxLargeManifests - 1)
	})
	defer s.node.setSteering(steering{})
	s.get("/m.mpd").is(200, steeredFrom("east", "west", "/")+padding)
}

func TestSteeredMPDIsKeptUntilItOrTheListChanges(t *testing.T) {
	s := newScene(t, withRoutes(Route{Steering: true}))
	s.on("*", file(mpd(onDemand, numbered)))
	s.get("/m.mpd")
	s.awaitStored("/m.mpd", whole)
	kept := func() (only *steered) {
		s.node.setSteering(eastAndWest("east"))
		s.get("/m.mpd").is(200, steeredFrom("east", "west", "/"))
		list := s.node.steerer.Load()
		list.mu.RLock()
		defer list.mu.RUnlock()
		for _, m := range list.kept {
			only = m
		}
		return only
	}
	if first, second := kept(), kept(); first == nil || first != second {
		t.Error("the MPD was rewritten twice for one list")
	}
	s.on("*", file("<MPD><BaseURL>https://elsewhere/</BaseURL></MPD>"))
	s.pass(2 * manifestLifetime)
	s.get("/m.mpd").is(200, "<MPD><BaseURL>https://elsewhere/</BaseURL></MPD>")
}

func TestSteeringKeepsEachViewersOwnLink(t *testing.T) {
	s := newScene(t, withLinks, withRoutes(Route{Steering: true}))
	s.on("*", file(mpd(onDemand, numbered)))
	s.node.setSteering(eastAndWest("east"))
	for _, prefix := range []string{"/v/", "/v/a/", "/"} {
		_, lead := signFor(t, prefix, 0)
		s.get(lead+"/v/a/m.mpd").is(200, steeredFrom("east", "west", lead+"/v/a/"))
	}
}

func TestADrainingNodeSendsMPDRequestsOn(t *testing.T) {
	s := newScene(t, withLinks, withRoutes(Route{Prefix: "/v", Steering: true}, Route{}))
	s.on("*", file(mpd(onDemand, numbered)))
	_, lead := signFor(t, "/", 0)
	l, reply := newLeaf(s.node, Manager{}), uplink.Reply{NextSeconds: 1, Moving: true, Steering: &uplink.Steering{
		URL: "https://manager/steer", Pathways: []uplink.Pathway{{ID: "east", URL: "https://east"}, {ID: "west", URL: "https://west/"}},
	}}
	l.follow(reply)
	s.get(lead+"/v/m.mpd?a=1").code(302).has("Location", "https://west"+lead+"/v/m.mpd?a=1").has("Access-Control-Allow-Origin", "*")
	s.get("/v/m.mpd").code(403)
	s.get(lead + "/other/m.mpd").code(200)
	s.pass(4 * time.Second) // the manager has gone quiet
	s.get(lead + "/v/m.mpd").code(200)
	l.follow(reply)
	reply.Moving = false
	l.follow(reply)
	s.get(lead + "/v/m.mpd").code(200)
}

func TestAListedSiteIsKnownAfterARedirect(t *testing.T) {
	s := newScene(t, func(c *Config) { c.CORSOrigins = []string{"https://tv.example"} })
	s.on("*", file("media"))
	for referer, want := range map[string]string{
		"https://tv.example/": "null", "https://tv.example/watch": "null", "https://tv.example.org/": "", "": "",
	} {
		s.get("/v/1.m4s", "Origin: null", "Referer: "+referer).has("Access-Control-Allow-Origin", want).has("Access-Control-Allow-Credentials", "")
	}
	s.get("/v/1.m4s", "Origin: https://other.example", "Referer: https://tv.example/").has("Access-Control-Allow-Origin", "")
}

func TestStallsCountAgainstQuality(t *testing.T) {
	s := newScene(t)
	s.on("*", file("media"))
	l := newLeaf(s.node, Manager{})
	s.get("/v/1.m4s")
	s.get("/v/2.m4s", "CMCD-Status: bs")
	s.get("/v/2.m4s?CMCD=bs")
	testkit.Eventually(t, "three responses", func() bool { return s.node.counters.tally(time.Time{}).responses == 3 })
	s.node.watcher.flush()
	if r := l.report(); r.Poor != 2 {
		t.Errorf("%d poor responses, want the 2 that came with a stall", r.Poor)
	}
}
