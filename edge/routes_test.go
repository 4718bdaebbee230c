package edge

import (
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func TestBestRouteWins(t *testing.T) {
	named := func(name string, r Route) Route {
		r.ResponseHeaders = map[string]string{"Route": name}
		return r
	}
	s := newScene(t, withRoutes(
		named("short", Route{Prefix: "/v"}), named("long", Route{Prefix: "/v/live/", StripPrefix: true}),
		named("wild", Route{Host: "*.example.com"}), named("exact", Route{Host: "TV.example.com", ForwardHost: true}),
	))
	s.on("*", file("x"))
	for _, c := range [][4]string{
		{"other", "/v/lively.m4s", "short", "/v/lively.m4s"},
		{"other", "/v/live/1.m4s?a", "long", "/1.m4s?a"},
		{"other", "/v/live/../2.m4s", "short", "/v/2.m4s"},
		{"a.example.com", "/v/live/1.m4s", "wild", "/v/live/1.m4s"},
		{"tv.example.com:80", "/v/live/1.m4s", "exact", "/v/live/1.m4s"},
	} {
		s.get(c[1], "Host: "+c[0]).has("Route", c[2])
		s.equal("the origin's target", s.last().RequestURI, c[3])
	}
	s.equal("the forwarded host", s.last().Host, "tv.example.com:80")
	s.get("/video.m4s").code(404)
	s.get("/v/%2e%2e/secret").code(404)
	for _, target := range []string{"/v/..%2Fsecret", "/v/..;/secret", "/../secret"} {
		s.get(target).code(400)
	}
	s.fetched("*", 5)
}

func TestTargetsReachTheOriginAsSent(t *testing.T) {
	s := newScene(t)
	s.on("*", file("x"))
	for _, target := range []string{"/a%2Fb.m4s", "/a/b.m4s", "/a//b.m4s", "//a/b.m4s", "/a+b.m4s?q=a+b", "/a%20b.m4s", "/é.m4s", "/%C3%A9.m4s", "/1.m4s?" + strings.Repeat("q", 8<<10)} {
		s.get(target).is(200, "x").cache("uri-miss")
		s.equal("the origin's target", s.last().RequestURI, target)
		s.get(target).cache("hit")
	}
}

func TestKeyRules(t *testing.T) {
	s := newScene(t, withRoutes(Route{KeyIgnore: []string{"token"}, DropQuery: []string{"utm"}}))
	s.on("*", file("x"))
	s.get("/1.m4s?a=1&CMCD=bl%3D100&token=t&utm=u", "CMCD-Request: bl=100", "X-Forwarded-Host: elsewhere", "Host: elsewhere")
	s.equal("the origin's target", s.last().RequestURI, "/1.m4s?a=1&token=t")
	s.equal("withheld headers", s.last().Header.Get("Cmcd-Request")+s.last().Header.Get("X-Forwarded-Host"), "")
	s.equal("the origin's host", "http://"+s.last().Host, s.origin.URL)
	s.get("/1.m4s?CMCD=bl%3D200&token=other&a=1").cache("hit")
	s.get("/1.m4s?a=2").cache("uri-miss")
}

func TestLifetimeAndHeaderRules(t *testing.T) {
	s := newScene(t, withDisk(t.TempDir()), withRoutes(
		Route{Prefix: "/forced", Lifetime: time.Hour}, Route{Prefix: "/default", DefaultLifetime: 5 * time.Second}, Route{Prefix: "/never", NoStore: true},
		Route{RequestHeaders: map[string]string{"X-Key": "k", "Cookie": ""}, ResponseHeaders: map[string]string{"Set-Cookie": ""}},
	))
	s.on("*", file("x"))
	s.on("/forced/a", file("x", "Cache-Control: max-age=1", `Etag: "1"`))
	s.on("/1.m4s", file("x", "Set-Cookie: id=1"))
	for path, want := range map[string]string{"/forced/a": "ttl=3600", "/default/1.m4s": "ttl=5", "/never/1.m4s": "fwd=bypass", "/1.m4s": "hit"} {
		s.get(path, "Cookie: id=0")
		s.get(path).cache(want).has("Set-Cookie", "")
	}
	sent := s.asked("/1.m4s")[0].Header
	s.equal("the headers sent", sent.Get("X-Key")+sent.Get("Cookie"), "k")

	s.config.Routes[0].Lifetime = time.Minute
	s.restart()
	s.pass(time.Hour)
	s.get("/forced/a").cache("fwd-status=304; ttl=60")
}

func TestBackupAndFolder(t *testing.T) {
	dir := t.TempDir()
	s := newScene(t, withRoutes(Route{Backup: dir}))
	s.must(os.WriteFile(filepath.Join(dir, "1.m4s"), []byte("spare"), 0o600))
	s.on("*", fixed(503, "busy"))
	s.get("/1.m4s").is(200, "spare")
	s.get("/1.m4s", "Range: bytes=1-2").is(206, "pa").cache("hit")
}

func TestRedirectHidesTheOrigin(t *testing.T) {
	s := newScene(t, withRoutes(Route{Prefix: "/v", StripPrefix: true}))
	s.on("/a.mpd", fixed(302, "", "Location: "+s.origin.URL+"/b.mpd"))
	s.on("/c.mpd", fixed(302, "", "Location: https://cdn.example/c.mpd"))
	s.get("/v/a.mpd").code(302).has("Location", "/v/b.mpd")
	s.get("/v/c.mpd").code(302).has("Location", "https://cdn.example/c.mpd")
	s.fetched("*", 2)
}

func TestOriginIsDialledByNameAgain(t *testing.T) {
	server := httptest.NewServer(file("x"))
	defer server.Close()
	s := newScene(t, withRoutes(Route{Origin: strings.Replace(server.URL, "127.0.0.1", "localhost", 1)}))
	s.get("/1.m4s").is(200, "x")
	server.CloseClientConnections()
	s.get("/2.m4s").is(200, "x")
}

func TestNodeAsOrigin(t *testing.T) {
	parent := newScene(t, func(c *Config) { c.Name = "parent" })
	parent.on("*", file("x"))
	leaf := newScene(t, withRoutes(Route{Origin: parent.url}))
	parent.get("/1.m4s")
	leaf.get("/1.m4s").is(200, "x").has("Access-Control-Allow-Origin", "*").
		cache("parent; hit; ttl=86400, edge; fwd=uri-miss").has("CMSD-Dynamic", `"parent", "edge";rd=0`)
}

func TestLoopEnds(t *testing.T) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	a := newScene(t, withRoutes(Route{Origin: "http://" + l.Addr().String()}))
	b := newScene(t, withRoutes(Route{Origin: a.url}))
	go func() { _ = b.node.Serve(l) }()
	a.get("/1.m4s").code(http.StatusLoopDetected)
}

func TestBadConfigNamesItsKey(t *testing.T) {
	for key, c := range map[string]Config{
		"data-dir": {}, "store": {Store: "tape"}, "policy": {Store: "memory", Policy: "x"}, "prefetch": {Store: "memory", Prefetch: -1},
		"cors-origins":     {Store: "memory", CORSOrigins: []string{"tv.example"}},
		"routes[0].host":   {Store: "memory", Routes: []Route{{Host: "http://a"}}},
		"routes[1].prefix": {Store: "memory", Routes: []Route{{}, {Prefix: "/"}}},
	} {
		if _, err := New(c); err == nil || !strings.HasPrefix(err.Error(), key+":") {
			t.Errorf("%s: got %v", key, err)
		}
	}
}
