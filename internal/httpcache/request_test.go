package httpcache

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

func TestCheck(t *testing.T) {
	v := NewValidators(response(200, `ETag: "a,b"|Last-Modified: `+date(-time.Hour)))
	for c, want := range map[Conditions]int{
		{}:                                   0,
		{IfNoneMatch: `"x\", W/"a,b" , "y"`}: 304,
		{IfNoneMatch: "*"}:                   304,
		{IfNoneMatch: `"a"`, IfModifiedSince: date(0)}:         0,
		{IfModifiedSince: date(-time.Hour)}:                    304,
		{IfModifiedSince: date(-time.Hour - s)}:                0,
		{IfModifiedSince: "Sunday, 01-Mar-26 11:30:00 GMT"}:    304,
		{IfModifiedSince: "yesterday"}:                         0,
		{IfMatch: `W/"a,b"`, IfNoneMatch: "*"}:                 412,
		{IfMatch: `"a,b"`, IfUnmodifiedSince: date(-9000 * s)}: 0,
		{IfUnmodifiedSince: date(-9000 * s)}:                   412,
		{IfUnmodifiedSince: date(0)}:                           0,
	} {
		if got := c.Check(v); got != want {
			t.Errorf("%+v: got %d, want %d", c, got, want)
		}
	}
	if got := (Conditions{IfNoneMatch: "*"}).Check(NewValidators(response(404, ""))); got != 0 {
		t.Errorf("a stored 404 gave %d", got)
	}
	dated := NewValidators(response(200, "Date: "+date(0)))
	if (Conditions{IfModifiedSince: date(0)}).Check(dated) != 304 || (Conditions{IfModifiedSince: date(-s)}).Check(dated) != 0 {
		t.Error("Date does not stand in for Last-Modified")
	}
}

func TestRangeApplies(t *testing.T) {
	for _, c := range []struct {
		stored, ifRange string
		want            bool
	}{
		{"", "", true},
		{`ETag: "a"`, `"a"`, true},
		{`ETag: "a"`, `"b"`, false},
		{`ETag: W/"a"`, `W/"a"`, false},
		{"Last-Modified: " + date(-s), date(-s), true},
		{"Last-Modified: " + date(-s), date(0), false},
		{"Last-Modified: " + date(0), date(0), false},
	} {
		if (Conditions{IfRange: c.ifRange}).RangeApplies(NewValidators(response(200, c.stored))) != c.want {
			t.Errorf("%+v", c)
		}
	}
}

func TestRanges(t *testing.T) {
	for text, want := range map[string]string{
		"bytes=0-0":                          "[{0 0}]",
		"Bytes=90-":                          "[{90 99}]",
		"bytes=-5":                           "[{95 99}]",
		"bytes=-500":                         "[{0 99}]",
		"bytes=5-99999999999999999999999":    "[{5 99}]",
		"bytes=50-59, ,0-9,100-":             "[{50 59} {0 9}]",
		"bytes=50-59,0-9,5-20,21-22,52-53":   "[{0 22} {50 59}]",
		"bytes=100-":                         "[]",
		"bytes=-0":                           "[]",
		"bytes=" + strings.Repeat("0-,", 64): "[{0 99}]",
		"bytes=" + strings.Repeat("0-,", 65): "ignored",
		"bytes=0-1,5-4":                      "ignored", "bytes=5": "ignored", "bytes=-": "ignored", "bytes=+1-2": "ignored",
		"bytes=": "ignored", "items=0-1": "ignored", "": "ignored",
	} {
		got := "ignored"
		if ranges := ParseRange(nil, text); len(ranges) > 0 {
			got = fmt.Sprint(Resolve(ranges, 100))
		}
		if got != want {
			t.Errorf("%q: got %s, want %s", text, got, want)
		}
	}
}

func TestParseContentRange(t *testing.T) {
	const invalid = "{0 0} 0 false"
	for text, want := range map[string]string{
		"bytes 4-9/10": "{4 9} 10 true", "bytes 4-9/*": "{4 9} -1 true", "bytes */10": "{0 0} 10 false",
		"bytes 4-10/10": invalid, "bytes 4-/10": invalid, "bytes -4/10": invalid, "bytes 4-9": invalid,
		"bytes */*": invalid, "items 4-9/10": invalid, "bytes 0-1/99999999999999999999": invalid,
	} {
		if got := fmt.Sprint(ParseContentRange(text)); got != want {
			t.Errorf("%q: got %s, want %s", text, got, want)
		}
	}
}

func TestAHitDoesNotAllocate(t *testing.T) {
	r := response(200, `CC: max-age=60|ETag: "a"|Vary: accept-encoding, foo|Last-Modified: `+date(-s))
	f, v, vary := NewFreshness(r, 0), NewValidators(r), Vary(r.Header)
	c := Conditions{IfModifiedSince: date(-2 * s), IfUnmodifiedSince: "Sunday, 01-Mar-26 12:00:00 GMT", IfRange: `"a"`}
	allocations := testing.AllocsPerRun(10, func() {
		var signature [64]byte
		var ranges [4]Range
		encodings := "gzip, br"
		get := func(string) string { return encodings }
		if f.Use(epoch, ParseRequest("max-stale=5, x", "")) != Fresh || c.Check(v) != 0 || !c.RangeApplies(v) ||
			len(AppendVariant(signature[:0], vary, get)) == 0 || !AcceptsGzip(encodings) ||
			len(Resolve(ParseRange(ranges[:0], "bytes=5-9,0-6"), 100)) != 1 {
			t.Error("not a hit")
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func FuzzRequestFields(f *testing.F) {
	for _, seed := range []string{"bytes=0-5,-3,4-", "bytes 4-9/10", `max-stale, min-fresh="3"`, `W/"a", "b"`, "gzip;q=0", date(0)} {
		f.Add(seed, uint32(10))
	}
	f.Fuzz(func(t *testing.T, text string, length uint32) {
		size, total := int64(length), int64(0)
		for _, r := range Resolve(ParseRange(nil, text), size) {
			if total += r.Last - r.First + 1; r.First < 0 || r.First > r.Last || r.Last >= size || total > size {
				t.Fatalf("%v, %d bytes in all, of %d", r, total, size)
			}
		}
		if r, size, ok := ParseContentRange(text); ok && (r.First < 0 || r.First > r.Last || size >= 0 && r.Last >= size) {
			t.Fatalf("Content-Range %v of %d", r, size)
		}
		stale := NewFreshness(response(200, "CC: max-age=0, must-revalidate"), 0)
		if stale.Use(epoch, ParseRequest(text, text)) != Revalidate {
			t.Fatal("a request got around must-revalidate")
		}
		if (Conditions{text, text, text, text, text}).Check(Validators{ETag: `"a"`}) == 304 && !strings.ContainsAny(text, "a*") {
			t.Fatal("304 for another tag")
		}
		if AcceptsGzip(text) && !strings.ContainsAny(text, "zZ*") {
			t.Fatal("gzip was not offered")
		}
		if variant := AppendVariant(nil, []string{"Accept-Language", "Foo"}, func(string) string { return text }); len(variant) > 2*len(text)+4 {
			t.Fatalf("the signature grew to %q", variant)
		}
	})
}
