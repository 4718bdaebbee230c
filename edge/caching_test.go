package edge

import (
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"playahead/internal/testkit"
)

func TestOnlyMediaGetsADefaultLifetime(t *testing.T) {
	s := newScene(t)
	s.on("*", file("x"))
	s.on("/typed", file("x", "Content-Type: video/mp4"))
	for path, want := range map[string]string{"/1.m4s": "hit; ttl=86400", "/typed": "hit; ttl=86400", "/m.mpd": "hit; ttl=60", "/page": "detail=no-lifetime"} {
		s.get(path)
		s.get(path).is(200, "x").cache(want)
	}
	s.get("/1.m4s", "Cache-Control: no-cache").cache("hit")
}

func TestAgeAndValidation(t *testing.T) {
	eachStore(t, func(s *scene) {
		s.on("/a", file("x", "Cache-Control: max-age=60", "Age: 10", `Etag: "1"`))
		s.get("/a").has("Age", "10")
		s.pass(20 * time.Second)
		s.get("/a").has("Age", "30").has("Date", epoch.Format(http.TimeFormat)).has("Cache-Status", "edge; hit; ttl=30")
		s.get("/a", `If-None-Match: "1"`).is(304, "")
		s.open(http.MethodHead, "/a", nil).has("Content-Length", "1").cache("hit")
		s.pass(30 * time.Second)
		s.get("/a").is(200, "x").cache("fwd=stale; fwd-status=304")
		s.get("/a").cache("hit")
		s.get("/a", "Cache-Control: no-cache").cache("fwd=request")
		s.get("/b", "Cache-Control: only-if-cached").code(504)
		s.fetched("*", 3)
	})
}

func TestCDNCacheControlWins(t *testing.T) {
	s := newScene(t)
	s.on("/a", file("x", "Cache-Control: no-store", "CDN-Cache-Control: max-age=5"))
	s.get("/a")
	s.get("/a").cache("hit; ttl=5").has("Cache-Control", "no-store")
}

func TestStaleWhileRevalidate(t *testing.T) {
	s := newScene(t)
	s.on("/a", file("old", "Cache-Control: max-age=10, stale-while-revalidate=10"))
	s.get("/a")
	s.pass(15 * time.Second)
	pieces := make(chan string, 1)
	s.on("/a", drip(pieces, "Cache-Control: max-age=10"))
	for range 3 {
		s.get("/a").is(200, "old").cache("hit; ttl=-5")
	}
	pieces <- "new"
	close(pieces)
	testkit.Eventually(t, "the refresh to end", func() bool { return s.node.fills.Len() == 0 })
	s.get("/a").is(200, "new").cache("hit")
	s.fetched("*", 2)
}

func TestFailingOrigin(t *testing.T) {
	s := newScene(t)
	s.on("*", file("x", "Cache-Control: max-age=1"))
	s.on("/strict.m4s", file("x", "Cache-Control: max-age=1, must-revalidate"))
	for _, path := range []string{"/1.m4s", "/strict.m4s", "/page"} {
		s.get(path)
		s.on(path, fixed(503, "busy"))
	}
	s.pass(time.Hour)
	s.get("/1.m4s").is(200, "x").cache("detail=origin-error")
	s.get("/strict.m4s").is(503, "busy")
	s.get("/page").is(503, "busy")
	s.origin.Close()
	s.get("/1.m4s").is(200, "x")
	s.get("/strict.m4s").code(502)
	s.get("/2.m4s").code(502).has("Cache-Status", "").has("Access-Control-Allow-Origin", "*")
}

func TestSilentOriginTimesOut(t *testing.T) {
	s := newScene(t, withRoutes(Route{Timeout: 20 * time.Millisecond}))
	s.on("*", func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	s.get("/1.m4s").code(504)
}

func TestNothingOfOneViewerReachesAnother(t *testing.T) {
	s := newScene(t, withRoutes(Route{Lifetime: time.Hour}))
	for path, c := range map[string]struct{ asks, answer string }{
		"/authorized.m4s": {"Authorization", "Cache-Control: max-age=60"},
		"/cookie.m4s":     {"Cookie", "Set-Cookie: id=1"},
		"/private.m4s":    {"Cookie", "Cache-Control: private"},
		"/vary.m4s":       {"Cookie", "Vary: Cookie"},
		"/star.m4s":       {"Cookie", "Vary: *"},
	} {
		release := make(chan struct{})
		s.on(path, func(w http.ResponseWriter, r *http.Request) {
			setHeader(w.Header(), []string{c.answer})
			io.WriteString(w, r.Header.Get(c.asks)+".")
			w.(http.Flusher).Flush()
			<-release
		})
		first, second := s.stream(path, c.asks+": a"), s.stream(path, c.asks+": b")
		close(release)
		first.rest().is(200, "a.")
		second.rest().is(200, "b.")
		s.get(path).is(200, ".")
		s.get(path, c.asks+": a").is(200, "a.")
	}
	s.get("/vary.m4s").is(200, ".").cache("hit")
	s.get("/vary.m4s", "Cookie: a").is(200, "a.").cache("hit")
}

func TestUnsafeMethodsPassAndInvalidate(t *testing.T) {
	s := newScene(t)
	s.on("*", func(w http.ResponseWriter, r *http.Request) {
		sent, _ := io.ReadAll(r.Body)
		status := 200
		if r.Method == http.MethodDelete {
			status = 403
		}
		fixed(status, string(sent), "Content-Location: /2.m4s")(w, r)
	})
	s.get("/1.m4s")
	s.get("/2.m4s")
	s.open(http.MethodDelete, "/1.m4s", nil).rest().code(403)
	s.get("/1.m4s").cache("hit")
	s.open(http.MethodPost, "/1.m4s", strings.NewReader("sent")).rest().is(200, "sent").cache("fwd=method")
	s.get("/1.m4s").cache("uri-miss")
	s.get("/2.m4s").cache("uri-miss")
}

func TestCORSIsWrittenPerResponse(t *testing.T) {
	echo := func(w http.ResponseWriter, r *http.Request) {
		file("x", "Cache-Control: max-age=60", "Access-Control-Allow-Origin: "+r.Header.Get("Origin"))(w, r)
	}
	const allow, a, b = "Access-Control-Allow-Origin", "https://a.example", "https://b.example"
	s := newScene(t)
	s.on("*", echo)
	s.get("/1.m4s", "Origin: "+a).has(allow, "*")
	s.get("/1.m4s", "Origin: "+b).has(allow, "*").cache("hit").
		has("Access-Control-Expose-Headers", "Date, Age, Cache-Status, Content-Range, CMSD-Static, CMSD-Dynamic")
	s.get("/api", "Origin: "+a).has(allow, a)
	s.get("/api", "Origin: "+b).has(allow, b)

	s = newScene(t, func(c *Config) { c.CORSOrigins = []string{"https://A.example/"} })
	s.on("*", echo)
	s.get("/1.m4s", "Origin: "+b).has(allow, "").has("Vary", "Origin")
	s.get("/1.m4s", "Origin: "+a).has(allow, a).cache("hit")
}

func TestPreflightIsAnsweredAtTheEdge(t *testing.T) {
	s := newScene(t)
	s.open(http.MethodOptions, "/1.m4s", nil, "Origin: https://a.example", "Access-Control-Request-Method: GET", "Access-Control-Request-Headers: cmcd-request").
		code(204).has("Access-Control-Allow-Headers", "cmcd-request").has("Access-Control-Max-Age", "86400")
	s.fetched("*", 0)
}
