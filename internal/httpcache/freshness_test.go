package httpcache

import (
	"net/http"
	"strings"
	"testing"
	"time"
)

const s = time.Second

var epoch = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

func date(offset time.Duration) string { return epoch.Add(offset).Format(http.TimeFormat) }

// header reads "Name: value|Name: value", with CC for Cache-Control.
func header(text string) http.Header {
	h := http.Header{}
	for line := range strings.SplitSeq(text, "|") {
		if name, value, ok := strings.Cut(line, ":"); ok {
			h.Add(strings.Replace(name, "CC", "Cache-Control", 1), strings.TrimSpace(value))
		}
	}
	return h
}

func response(status int, text string) Response {
	return Response{Status: status, Header: header(text), Requested: epoch, Received: epoch}
}

func TestStorable(t *testing.T) {
	for _, c := range []struct {
		request  string
		status   int
		response string
		fallback time.Duration
		want     Refusal
	}{
		{"", 200, "CC: max-age=0", 0, ""},
		{"", 206, "ETag: \"a\"", 0, ""},
		{"", 200, "Last-Modified: " + date(-s), 0, ""},
		{"", 200, "", s, ""},
		{"", 200, "", 0, RefusedNoLifetime},
		{"", 200, "CC: no-cache", 0, RefusedNoLifetime},
		{"", 200, "CC: max-age=9, No-StOrE", s, RefusedNoStore},
		{"CC: no-store", 200, "CC: max-age=9", 0, RefusedNoStore},
		{"", 200, "CC: max-age=9|CC: private", 0, RefusedPrivate},
		{"", 200, `CC: max-age=9, x="open, private`, 0, RefusedPrivate},
		{"", 200, `CC: max-age=9, x="a, private"`, 0, ""},
		{"", 200, `CC: max-age=9, private, private="a"`, 0, RefusedPrivate},
		{"", 200, `CC: max-age=9, private=""`, 0, RefusedPrivate},
		{"", 200, `CC: max-age=9, private="vary"`, 0, RefusedPrivate},
		{"", 200, "CC: public, max-age=9|Set-Cookie: a=b", 0, RefusedSetCookie},
		{"", 200, `CC: max-age=9, no-cache="a, set-cookie"|Set-Cookie: a=b`, 0, ""},
		{"Authorization: x", 200, "CC: max-age=9", 0, RefusedAuthorization},
		{"Authorization: x", 200, "CC: s-maxage=9", 0, ""},
		{"Authorization: x", 200, "CC: max-age=9, must-revalidate", 0, ""},
		{"Authorization: x", 200, "Surrogate-Control: max-age=9", 0, RefusedAuthorization},
		{"", 200, "CC: max-age=9|Vary: |Vary: a, *", 0, RefusedVaryStar},
		{"", 503, "ETag: \"a\"", s, RefusedStatus},
		{"", 599, "CC: public|ETag: \"a\"", 0, ""},
		{"", 302, "Expires: " + date(s), 0, ""},
		{"", 304, "CC: max-age=9", 0, RefusedStatus},
		{"", 416, "CC: max-age=9", 0, RefusedStatus},
		{"", 599, "CC: max-age=9, must-understand", 0, RefusedStatus},
		{"", 200, "CC: max-age=9, must-understand, no-store", 0, ""},
		{"", 200, "CC: no-store|CDN-CC: max-age=9", 0, ""},
		{"", 200, "CC: no-store|CDN-CC: max-age=\"9\"", 0, RefusedNoStore},
		{"", 200, "CC: max-age=9|CDN-CC: private", 0, RefusedPrivate},
		{"", 200, "CC: max-age=9|Surrogate-Control: no-store", 0, RefusedNoStore},
		{"", 200, "CC: no-store|Surrogate-Control: max-age=9", 0, RefusedNoStore},
		{"", 200, "CC: no-store|Surrogate-Control: max-age=9;playahead", 0, ""},
		{"", 200, "CC: private|Surrogate-Control: max-age=9;playahead", 0, RefusedPrivate},
	} {
		if got := Storable(header(c.request), response(c.status, c.response), c.fallback); got != c.want {
			t.Errorf("%q, %d %q: got %q, want %q", c.request, c.status, c.response, got, c.want)
		}
	}
}

func TestLifetime(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"CC: MaX-aGe=0060":                                   60 * s,
		`CC: max-age="60"`:                                   60 * s,
		"CC: max-age='60'":                                   0,
		"CC: max-age=-60":                                    0,
		"CC: max-age=99999999999999999999999":                forever,
		`CC: x="max-age=60", max-age=1`:                      s,
		"CC: max-age=1, max-age=60":                          s,
		"CC: max-age=60|CC: s-maxage=1":                      s,
		"CC: max-age=60, no-cache":                           0,
		"CC: max-age=60|Expires: 0":                          60 * s,
		"CC: max-age=60|Age: abc":                            0,
		"CC: max-age=60|Age: 0|Age: 7200":                    0,
		"Expires: 0":                                         0,
		"Expires: Sunday, 01-Mar-26 12:00:05 GMT":            5 * s,
		"Expires: Sun Mar  1 12:00:05 2026":                  5 * s,
		"Expires: Sun, 01 Mar 2026 12:00:05 CET":             0,
		"Date: foo|Expires: " + date(10*s):                   10 * s,
		"Date: " + date(-5*s) + "|Expires: " + date(10*s):    15 * s,
		"Last-Modified: " + date(-100*s):                     10 * s,
		"Last-Modified: " + date(-9000*time.Hour):            24 * time.Hour,
		"CDN-CC: public|Expires: " + date(10*s):              0,
		"CDN-CC: max-age=1;x|Surrogate-Control: max-age=9":   s,
		"CC: s-maxage=60|Surrogate-Control: max-age=9+30":    9 * s,
		"CC: max-age=1|Surrogate-Control: max-age=9;another": s,
	} {
		if got := NewFreshness(response(200, text), 0).Lifetime; got != want {
			t.Errorf("%q: got %v, want %v", text, got, want)
		}
	}
}

func TestFallbackYieldsToTheOrigin(t *testing.T) {
	if f := NewFreshness(response(200, "CC: max-age=1"), time.Hour); f.Lifetime != s || !f.Explicit {
		t.Errorf("explicit lifetime: %+v", f)
	}
	f := NewFreshness(response(200, "Date: "+date(-time.Hour)+"|Last-Modified: "+date(-99*time.Hour)), s)
	if f.Lifetime != s || f.Explicit || f.Age(epoch) != 0 {
		t.Errorf("silent origin with a slow clock: %+v", f)
	}
}

func TestAge(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"":                                s,
		"Age: 30":                         31 * s,
		"Date: " + date(-s):               s,
		"Date: " + date(-9*s):             9*s + 900*time.Millisecond,
		"Date: " + date(9*s) + "|Age: 15": 16 * s,
	} {
		r := response(200, text)
		r.Requested = epoch.Add(-100 * time.Millisecond)
		if got := NewFreshness(r, 0).Age(epoch.Add(900 * time.Millisecond)); got != want {
			t.Errorf("%q: got %v, want %v", text, got, want)
		}
	}
}

func TestUse(t *testing.T) {
	for _, c := range []struct {
		response, request, pragma string
		age                       time.Duration
		want                      Use
	}{
		{"max-age=10", "", "", 9 * s, Fresh},
		{"max-age=10", "", "", 10 * s, Revalidate},
		{"max-age=10", "No-Cache", "", 0, Revalidate},
		{"max-age=10", "", "x, no-cache", 0, Revalidate},
		{"max-age=10", "x", "no-cache", 0, Fresh},
		{"max-age=10", "max-age=0", "", 0, Revalidate},
		{"max-age=10", "max-age=5", "", 4 * s, Fresh},
		{"max-age=10", "min-fresh=7", "", 4 * s, Revalidate},
		{"max-age=10", "max-stale", "", time.Hour, Stale},
		{"max-age=10", "max-stale=5", "", 15 * s, Stale},
		{"max-age=10", "max-stale=5", "", 16 * s, Revalidate},
		{"s-maxage=10", "max-stale", "", 11 * s, Revalidate},
		{"s-maxage=10, stale-while-revalidate=5", "", "", 14 * s, StaleWhileRevalidate},
		{"max-age=10, stale-while-revalidate=5", "", "", 15 * s, Revalidate},
		{"max-age=10, stale-while-revalidate=5", "max-age=60", "", 11 * s, Revalidate},
		{"max-age=10, stale-while-revalidate=5, must-revalidate", "", "", 11 * s, Revalidate},
		{"no-cache, stale-while-revalidate=5", "", "", s, Revalidate},
	} {
		f := NewFreshness(response(200, "CC: "+c.response), 0)
		if got := f.Use(epoch.Add(c.age), ParseRequest(c.request, c.pragma)); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

func TestStaleIfError(t *testing.T) {
	for text, want := range map[string]bool{
		"max-age=10":                     true,
		"max-age=1":                      false,
		"max-age=1, stale-if-error=60":   true,
		"max-age=10, stale-if-error=0":   false,
		"max-age=10, must-revalidate":    false,
		"max-age=10, proxy-revalidate":   false,
		"max-age=10, no-cache":           false,
		"s-maxage=10":                    false,
		"s-maxage=10, stale-if-error=60": true,
	} {
		if got := NewFreshness(response(200, "CC: "+text), 0).StaleIfError(epoch.Add(15*s), 10*s); got != want {
			t.Errorf("%q: got %v", text, got)
		}
	}
}

func TestCappedAndForced(t *testing.T) {
	capped := NewFreshness(response(200, "CC: max-age=60, stale-while-revalidate=60"), 0).Capped(s / 2)
	if capped.Use(epoch.Add(s/4), Request{}) != Fresh || capped.Use(epoch.Add(s/2), Request{}) != Revalidate {
		t.Errorf("capped: %+v", capped)
	}
	if got := capped.Capped(time.Hour).Lifetime; got != s/2 {
		t.Errorf("a cap raised the lifetime to %v", got)
	}
	forced := NewFreshness(response(200, "CC: no-cache|Date: "+date(-time.Hour)), 0).Forced(5 * s)
	if forced.Use(epoch.Add(4*s), Request{}) != Fresh || forced.Use(epoch.Add(5*s), Request{}) != Revalidate {
		t.Errorf("forced: %+v", forced)
	}
}

func FuzzCapLifetime(f *testing.F) {
	f.Add("CC: max-age=60, private=\"a\"|CDN-CC: max-age=5;x|Surrogate-Control: max-age=9+1;playahead")
	f.Add("Date: " + date(0) + "|Expires: " + date(time.Hour) + "|Age: 3|Vary: a")
	f.Add(`CC: x="a, private, max-age=60`)
	f.Fuzz(func(t *testing.T, text string) {
		r := response(200, text)
		before, refusal := NewFreshness(r, 0), Storable(nil, r, 0)
		if before.Lifetime < 0 || before.Age(epoch) < 0 {
			t.Fatalf("negative time in %+v", before)
		}
		CapLifetime(r.Header, 2*s)
		if after := NewFreshness(r, 0); after.Lifetime > 2*s || before.Explicit && after.Lifetime > before.Lifetime {
			t.Fatalf("lifetime %v became %v: %v", before.Lifetime, after.Lifetime, r.Header)
		}
		if (refusal == RefusedPrivate || refusal == RefusedNoStore) && Storable(nil, r, 0) == "" {
			t.Fatalf("%s was dropped: %v", refusal, r.Header)
		}
	})
}
