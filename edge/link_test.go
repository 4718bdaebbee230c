package edge

import (
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"playahead/internal/token"
	"playahead/internal/wire"
)

const linkSecret = "0123456789abcdef0123456789abcdef"

func withLinks(c *Config) { c.Links.Secret = linkSecret }

// signFor returns a token that lasts a minute from the epoch, and the path element with it.
func signFor(t testing.TB, prefix string, renew time.Duration) (text, lead string) {
	keys, err := token.Open(token.Config{Secret: linkSecret})
	if err == nil {
		text, err = keys.Sign(token.Grant{Prefix: prefix, Expires: epoch.Add(time.Minute), Renew: renew})
	}
	if err != nil {
		t.Fatal(err)
	}
	return text, token.Attach("", text, token.InPath)
}

func TestLinkIsCheckedOnHitsAndGoesNowhere(t *testing.T) {
	log := filepath.Join(t.TempDir(), "access")
	s := newScene(t, withLinks, func(c *Config) { c.AccessLog = log })
	s.on("*", file("media", "Vary: Cookie"))
	text, lead := signFor(t, "/v/a/", 0)
	other, _ := signFor(t, "/v/a/", 0)
	s.get(lead+"/v/a/1.m4s", "Cookie: "+token.Name+"="+text+"; lang=en", "Referer: http://tv.example"+lead).is(200, "media")
	if seen := fmt.Sprint(s.last().RequestURI, s.last().Header); strings.Contains(seen, text) || !strings.Contains(seen, "lang=en") {
		t.Errorf("the origin saw %s", seen)
	}
	s.awaitStored("/v/a/1.m4s", whole)
	s.get("/v/a/1.m4s?"+token.Name+"="+other, "Cookie: lang=en").cache("hit")
	s.get("/v/a/1.m4s", "Cookie: lang=en; "+token.Name+"="+other).cache("hit")
	s.get("/v/a/1.m4s").code(403).has("Access-Control-Allow-Origin", "*")
	s.get(strings.Replace(lead, "URI", "URL", 1) + "/v/a/1.m4s").code(403)
	s.open(http.MethodOptions, "/v/a/licence", nil, "Access-Control-Request-Method: GET").code(204)
	s.open(http.MethodPut, "/v/a/1.m4s", nil).code(403)

	s.pass(time.Minute - time.Millisecond)
	s.get(lead+"/v/a/1.m4s", "Cookie: lang=en").cache("hit")
	s.pass(time.Millisecond)
	s.get(lead+"/v/a/1.m4s").is(403, "403 the link has expired\n")
	s.fetched("*", 1)

	s.restart()
	lines, err := os.ReadFile(log)
	s.must(err)
	if strings.Contains(string(lines), "eyJ") || !strings.Contains(string(lines), `"/v/a/1.m4s"`) {
		t.Errorf("the access log is %s", lines)
	}
}

func TestTokenNameInAnotherLetterCaseGoesNowhere(t *testing.T) {
	log := filepath.Join(t.TempDir(), "access")
	s := newScene(t, withLinks, func(c *Config) { c.AccessLog = log })
	s.on("*", file("media"))
	text, lead := signFor(t, "/v/a/", 0)
	lower, upper := strings.ToLower(token.Name)+"="+text, strings.ToUpper(token.Name)+"="+text
	s.get(lead+"/v/a/1.m4s?"+lower, "Cookie: "+upper, "Referer: http://tv.example/?"+lower).is(200, "media")
	if seen := fmt.Sprint(s.last().RequestURI, s.last().Header); strings.Contains(seen, text) {
		t.Errorf("the origin saw %s", seen)
	}
	s.awaitStored("/v/a/1.m4s", whole)
	s.get("/v/a/1.m4s?" + upper).cache("hit")
	s.get("/" + lower + "/v/a/1.m4s").cache("hit")
	s.get("/v/a/1.m4s", "Cookie: "+lower).cache("hit")
	s.get("/v/b/1.m4s?" + lower).code(403)

	s.restart()
	lines, err := os.ReadFile(log)
	s.must(err)
	if strings.Contains(string(lines), "eyJ") || !strings.Contains(string(lines), `"/v/a/1.m4s"`) {
		t.Errorf("the access log is %s", lines)
	}
}

func TestLinkCannotBeStretched(t *testing.T) {
	s := newScene(t, withLinks, withPrefetch(2))
	s.on("*", file("media"))
	_, lead := signFor(t, "/v/a", 0)
	for _, path := range []string{
		"/v/ab/1.m4s", "/v/a/../b/1.m4s", "/v/a/%2e%2E/b/1.m4s", "/v/a/..%2Fb/1.m4s", `/v/a/..\b/1.m4s`, "/v/a/..;/b/1.m4s",
		"/v/a%2F1.m4s", "/../v/b/1.m4s", "/v/b/1.m4s?/v/a/", "/v/a/..;" + lead[1:] + "/b/1.m4s", "//v/a/1.m4s",
		"/v/a/%252e%252E/b/1.m4s", "/v/a/..%252Fb/1.m4s", "/v/a/..%23", "/v/a/..%3F",
	} {
		if r := s.get(lead + path); r.StatusCode != http.StatusForbidden && r.StatusCode != http.StatusBadRequest {
			t.Errorf("%s: status %d", path, r.StatusCode)
		}
	}
	s.fetched("*", 0)

	s.get(lead+"/v/a/first.m4s", `CMCD-Request: nor="`+url.QueryEscape("../b/next.m4s")+`"`).code(200)
	s.get(lead+"/v/a/second.m4s", `CMCD-Request: nor="`+url.QueryEscape(lead+"/v/a/next.m4s")+`"`).code(200)
	s.awaitStored("/v/a/next.m4s", whole)
	s.equal("prefetches", s.node.prefetcher.fetches.Load(), int64(1))
	s.fetched("/v/b/next.m4s", 0)
}

func TestRedirectKeepsTheLink(t *testing.T) {
	s := newScene(t, withLinks)
	s.on("/v/a/old", fixed(301, "", "Location: /v/a/new?x=1", "Cache-Control: max-age=60"))
	s.on("/v/a/away", fixed(302, "", "Location: https://other.example/v/a/new"))
	_, lead := signFor(t, "/v/a/", 0)
	other, _ := signFor(t, "/v/a/", 0)
	s.get(lead+"/v/a/old").has("Location", lead+"/v/a/new?x=1")
	s.get("/v/a/old?"+token.Name+"="+other).has("Location", "/v/a/new?x=1&"+token.Name+"="+other)
	s.get(lead+"/v/a/away").has("Location", "https://other.example/v/a/new")
}

func TestRenewedCookieOutlivesTheLink(t *testing.T) {
	s := newScene(t, withLinks)
	s.on("*", file("media"))
	_, lead := signFor(t, "/v/a/", 30*time.Second)
	cookie := "a=1"
	for range 6 {
		renewed := s.get(lead+"/v/a/1.m4s", "Cookie: "+cookie).code(200).Cookies()[0]
		s.equal("the cookie's path", renewed.Path, lead+"/v/a")
		cookie = renewed.Name + "=" + renewed.Value
		s.pass(20 * time.Second)
	}
	s.pass(10 * time.Second)
	s.get(lead+"/v/a/1.m4s", "Cookie: "+cookie).code(403)
}

func TestRenewedQueryTokenOutlivesTheLink(t *testing.T) {
	s := newScene(t, withLinks)
	s.on("*", file("media"))
	first, err := jwt.NewWithClaims(jwt.SigningMethodHS256, jwt.MapClaims{
		"cdniuc": "regex:http://[^/]*/v/a/.*", "exp": epoch.Unix() + 5, "cdnistt": 2, "cdniets": 30,
	}).SignedString([]byte(linkSecret))
	s.must(err)
	text, query := first, "/1.m4s?"+token.Name+"="
	for range 3 {
		r := s.get("/v/a"+query+text).code(200).has("Set-Cookie", "")
		if exposed := fmt.Sprint(r.Header.Values("Access-Control-Expose-Headers")); !strings.Contains(exposed, "DASH-IF-IETF-Token") {
			t.Errorf("a page may read only %s", exposed)
		}
		text = r.Header.Get("DASH-IF-IETF-Token")
		s.pass(20 * time.Second)
	}
	s.get("/v/a" + query + first).code(403)
	s.get("/v/b"+query+text).is(403, "403 the link is for another URL\n")
	s.pass(10 * time.Second)
	s.get("/v/a"+query+text).is(403, "403 the link has expired\n")
}

func TestLinksNameSessionsAndBeaconsNeedNone(t *testing.T) {
	s := newScene(t, withLinks)
	s.on("/v/a/m.mpd", file(mpd(onDemand, numbered)))
	s.on("*", file("media"))
	var lead string
	for range 3 {
		_, lead = signFor(t, "/v/a/", 0)
		for _, name := range []string{"m.mpd", "1.m4s", "2.m4s"} {
			s.get(lead + "/v/a/" + name).code(200)
		}
	}
	s.get(beaconPath + "?event=share&title=" + url.QueryEscape(lead+"/v/a/m.mpd")).code(204)
	w := s.node.watcher
	w.working.Lock()
	defer w.working.Unlock()
	w.drain()
	s.equal("sessions", w.tracker.Active(), 3)
}

// guardedHit is a hit with a link, a trusted proxy and a rate limit.
func guardedHit(t testing.TB) func() {
	n, err := New(Config{
		Store: "memory", Links: Links{Secret: linkSecret}, RateLimit: maxRate, Now: func() time.Time { return epoch },
		TrustedProxies: []netip.Prefix{netip.MustParsePrefix("::1/128")},
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = n.closed() })
	_, lead := signFor(t, "/sample/", 0)
	r, w := &wire.Request{Method: http.MethodGet, Client: netip.IPv6Loopback(), Fields: []wire.Field{{Name: "X-Forwarded-For", Value: "192.0.2.1"}}}, &discard{}
	hit := func(target string) func() {
		return func() {
			r.Target = target
			if err := n.serve(r, w); err != nil || w.status != 200 {
				t.Fatalf("status %d, %v", w.status, err)
			}
		}
	}
	hit(lead + "/sample/manifest.mpd")()
	return hit(lead + "/sample/segment-0-2.m4s")
}

func TestGuardedHitDoesNotAllocate(t *testing.T) {
	if raceDetector {
		t.Skip("the race detector makes pools drop their items")
	}
	if allocations := testing.AllocsPerRun(5000, guardedHit(t)); allocations != 0 {
		t.Errorf("%v allocations a hit", allocations)
	}
}

func TestPeersNeedNoLinkAndHaveNoRateLimit(t *testing.T) {
	c := newCluster(t, 2, withLinks, func(c *Config) { c.RateLimit, c.RateBurst = 1, 1 })
	c.on("*", file("media"))
	owner, other := c.members[0], c.members[1]
	_, lead := signFor(t, "/owned/", 0)
	path := c.ownedBy(owner)
	owner.get(lead+path).is(200, "media")
	owner.get(lead + path).code(429)
	owner.awaitStored(path, whole)
	other.get(lead+path).is(200, "media")
	c.fetched(path, 1)
}
