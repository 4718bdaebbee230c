package edge

import (
	"net/netip"
	"testing"
	"time"
)

func TestRateLimitIsPerClientBehindProxies(t *testing.T) {
	s := newScene(t, func(c *Config) {
		c.RateLimit, c.RateBurst = 1, 2
		c.TrustedProxies = []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("10.0.0.0/8")}
	})
	s.on("*", file("media"))
	from := func(list string) *reply { return s.get("/a.m4s", "X-Forwarded-For: "+list) }
	from("192.0.2.1").code(200)
	s.equal("X-Forwarded-For upstream", s.last().Header.Get("X-Forwarded-For"), "192.0.2.1, 127.0.0.1")
	from("192.0.2.1:4711, 10.0.0.1").code(200)
	from("198.51.100.9, 192.0.2.1").code(429).has("Retry-After", "1").has("Access-Control-Allow-Origin", "*")
	from("192.0.2.2").code(200)
	from("2001:db8::1").code(200)
	from("[2001:db8::2]:80").code(200)
	from("2001:db8::3").code(429)
	s.pass(time.Second)
	from("192.0.2.1").code(200)
	from("192.0.2.1").code(429)
}

func TestStrangersForwardedForIsIgnored(t *testing.T) {
	s := newScene(t, func(c *Config) { c.RateLimit, c.RateBurst = 1, 1 })
	s.on("*", file("media"))
	s.get("/a.m4s", "X-Forwarded-For: 192.0.2.1").code(200)
	s.get("/a.m4s", "X-Forwarded-For: 192.0.2.2").code(429)
	s.get(peerPath).code(403) // not 429: peers are judged by their signature
}

func TestReloadKeepsResponsesAndTheCache(t *testing.T) {
	s := newScene(t)
	pieces := make(chan string, 2)
	s.on("/m.mpd", file(mpd(onDemand, numbered)))
	s.on("/slow", drip(pieces))
	s.on("*", file("media"))
	s.get("/m.mpd")
	s.get("/1.m4s")
	s.awaitStored("/1.m4s", whole)
	s.get("/1.m4s").cache("hit")
	pieces <- "first"
	slow := s.stream("/slow").next("first")

	next := s.config
	next.Prefetch, next.CORSOrigins = 1, []string{"https://tv.example"}
	next.Routes = []Route{{Origin: s.origin.URL}, {Prefix: "/sample/"}}
	s.must(s.node.Reload(next))
	pieces <- "last"
	close(pieces)
	slow.rest().is(200, "last")
	s.get("/1.m4s", "Origin: https://tv.example").cache("hit").has("Access-Control-Allow-Origin", "https://tv.example")
	s.awaitStored("/2.m4s", whole)

	next.Links.Secret, next.Routes = linkSecret, []Route{{Prefix: "no-slash"}}
	if s.node.Reload(next) == nil || next.Validate() == nil {
		t.Error("a bad route was accepted")
	}
	s.get("/sample/manifest.mpd").code(200)
	s.fetched("/sample/manifest.mpd", 0)
}
