package edge

import (
	"bytes"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"
)

func FuzzResolve(f *testing.F) {
	for _, seed := range []string{"/v/a.m4s?a&CMCD=x&t=1", "/v/a/../%2e/b", "/v/..%2f", "/v//..//.", "/v?", "/v/%zz/.."} {
		f.Add(seed)
	}
	rs := routes{{Route: Route{Prefix: "/v", StripPrefix: true, KeyIgnore: []string{"t"}}, tag: "01234567"}}
	f.Fuzz(func(t *testing.T, target string) {
		res, err := rs.resolveOwned("edge", target)
		if err != nil {
			return
		}
		plain, _ := url.PathUnescape(res.path())
		if slices.Contains(strings.Split(plain, "/"), "..") || hasControl(res.name) || res.route.upstreamTarget(res.target)[0] != '/' {
			t.Fatalf("%q resolves to %q", target, res.target)
		}
		if again, err := rs.resolveOwned("edge", res.target); err != nil || again != res {
			t.Fatalf("%q is not canonical: %q, %v", res.target, again.target, err)
		}
	})
}

func FuzzDecodeRecord(f *testing.F) {
	f.Add((&record{Status: 200, Header: http.Header{"Etag": {`"1"`}}, Requested: epoch, Received: epoch, Slice: whole, Cap: time.Second}).encode())
	f.Fuzz(func(t *testing.T, b []byte) {
		r, err := decodeRecord(b)
		if err != nil {
			return
		}
		e, err := decodeEntry("name", r.encode())
		if loose := r.Slice != whole && r.version() == 0; loose != (err != nil) {
			t.Fatalf("%+v gave %v", r, err)
		} else if loose {
			return
		}
		if again, err := decodeRecord(e.meta); err != nil || !bytes.Equal(again.encode(), e.meta) {
			t.Fatalf("%+v came back as %+v, %v", r, again, err)
		}
	})
}

func FuzzUpdatePeriod(f *testing.F) {
	for _, seed := range []string{
		mpd(liveSince(epoch), numbered), `<MPD type="dynamic" minimumUpdatePeriod="-PT1S">`,
		"#EXTM3U\n#EXT-X-TARGETDURATION:NaN", "#EXTM3U\n#EXT-X-PART-INF:PART-TARGET=1e99\n",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		if period, _ := updatePeriod(body); period < 0 {
			t.Fatalf("the period is %v", period)
		}
	})
}
