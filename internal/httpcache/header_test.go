package httpcache

import (
	"reflect"
	"slices"
	"testing"
	"time"
)

func TestCapLifetime(t *testing.T) {
	for text, want := range map[string]string{
		"":                    "CC: max-age=2",
		"CC: max-age=1":       "CC: max-age=1",
		"CC: private|CC: x=y": "CC: private, x=y, max-age=2",
		"CC: max-age=86400, s-maxage=60, immutable, stale-while-revalidate=9": "CC: max-age=2, s-maxage=2",
		"Date: " + date(0) + "|Expires: " + date(time.Hour):                   "CC: max-age=2|Date: " + date(0) + "|Expires: " + date(2*s),
		"Date: " + date(0) + "|Expires: " + date(s):                           "CC: max-age=1|Date: " + date(0) + "|Expires: " + date(s),
		"Expires: 0": "CC: max-age=0",
		"CDN-CC: public|Surrogate-Control: max-age=60+5;a, no-store;b": "CC: max-age=2|CDN-CC: public, max-age=2|Surrogate-Control: max-age=2;a, no-store;b",
	} {
		h := header(text)
		if CapLifetime(h, 2900*time.Millisecond); !reflect.DeepEqual(h, header(want)) {
			t.Errorf("%q: got %v, want %q", text, h, want)
		}
	}
}

func TestStrip(t *testing.T) {
	h := header(`Connection: a, close|A: 1|TE: x|Keep-Alive: x|CC: private="b, c"|B: 1|C: 1|D: 1|Proxy-Authenticate: x`)
	StripHopByHop(h)
	StripUnstorable(h)
	if want := header(`CC: private="b, c"|D: 1`); !reflect.DeepEqual(h, want) {
		t.Errorf("got %v, want %v", h, want)
	}
}

func TestUpdate(t *testing.T) {
	const old = `ETag: "a"|Content-Length: 5|Age: 50|Date: old|A: 1|A: 2|B: 1`
	stored := header(old)
	got := Update(stored, header(`ETag: W/"a"|Content-Length: 0|Content-Encoding: br|A: 3|C: 1|Connection: b|B: 2`))
	if want := header(`ETag: "a"|Content-Length: 5|A: 3|B: 1|C: 1`); !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	if got["B"][0] = "changed"; !reflect.DeepEqual(stored, header(old)) {
		t.Errorf("the stored header changed: %v", stored)
	}
	for text, want := range map[string]bool{"": true, `ETag: W/"a"`: true, `ETag: "b"`: false} {
		if Confirms(stored, header(text)) != want {
			t.Errorf("Confirms(%q) is not %v", text, want)
		}
	}
}

func TestVariants(t *testing.T) {
	vary := Vary(header("Vary: foo, accept-language|Vary: ,FOO, goo, cookie"))
	if want := []string{"Accept-Language", "Cookie", "Foo", "Goo"}; !slices.Equal(vary, want) {
		t.Fatalf("got %q, want %q", vary, want)
	}
	variant := func(text string) string {
		return string(AppendVariant(nil, vary, func(name string) string { return joined(header(text), name) }))
	}
	for _, c := range []struct {
		a, b string
		same bool
	}{
		{"Foo: 1,2|Other: 1", "Foo: 1|Foo: 2", true},
		{"Accept-Language: en, de;q=0.5", "Accept-Language: DE; q=0.5 ,eN", true},
		{"Accept-Language: en, de;q=0.5", "Accept-Language: de, en;q=0.5", false},
		{"Foo: 1,2", "Foo: 2,1", false},
		{"Foo: a", "Foo: A", false},
		{"Foo: 1", "Goo: 1", false},
		{`Foo: "1, 2"`, `Foo: "1,2"`, false},
		{"Cookie: a=1, 2", "Cookie: a=1,2", false},
	} {
		if (variant(c.a) == variant(c.b)) != c.same {
			t.Errorf("%+v: got %q and %q", c, variant(c.a), variant(c.b))
		}
	}
}

func TestAcceptsGzip(t *testing.T) {
	for text, want := range map[string]bool{
		"": false, "br": false, "notgzip": false, "br, GZIP": true, "x-gzip": true, "*": true, "*;q=0": false,
		"gzip;q=0.001": true, "gzip ; Q=0.000": false, "*, gzip;q=0": false, "*;q=0, gzip": true,
	} {
		if AcceptsGzip(text) != want {
			t.Errorf("%q is not %v", text, want)
		}
	}
}
