package origin

import (
	"bytes"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/klauspost/compress/zstd"
	brrr "github.com/molecule-man/go-brrr"
)

func compress(coding, text string) string {
	var out bytes.Buffer
	var w io.WriteCloser
	switch coding {
	case "gzip":
		w = gzip.NewWriter(&out)
	case "zlib":
		w = zlib.NewWriter(&out)
	case "flate":
		w, _ = flate.NewWriter(&out, 5)
	case "br":
		w, _ = brrr.NewWriter(&out, 5)
	case "zstd":
		w, _ = zstd.NewWriter(&out)
	}
	io.WriteString(w, text)
	w.Close()
	return out.String()
}

// objectStore serves a body that was uploaded compressed, whatever is asked for.
func objectStore(t *testing.T, coding, body string) *Origin {
	return open(t, Config{Address: server(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Encoding", coding)
		w.Header().Set("Etag", `"1"`)
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(body))
	})})
}

func TestUnwantedCompressionIsUndone(t *testing.T) {
	text := strings.Repeat("<S d='2'/>", 1000)
	for _, c := range [][2]string{
		{"gzip", compress("gzip", text)}, {"deflate", compress("zlib", text)}, {"Deflate", compress("flate", text)},
		{"br", compress("br", text)}, {"zstd", compress("zstd", text)}, {"gzip, br", compress("br", compress("gzip", text))},
	} {
		o, r := objectStore(t, c[0], c[1]), request("/", "Accept-Encoding", "identity", "Range", "bytes=1-2")
		for method, want := range map[string]string{"GET": text, "HEAD": ""} {
			r.Method = method
			resp, body := fetch(t, o, r)
			if h := resp.Header; body != want || resp.StatusCode != http.StatusOK || resp.ContentLength != -1 || h.Get("Content-Encoding") != "" || h.Get("Etag") != `W/"1"` {
				t.Errorf("%s %s: %s %v with %d bytes", method, c[0], resp.Status, h, len(body))
			}
		}
		if resp, _ := fetch(t, o, request("/", "Accept-Encoding", "identity", "If-None-Match", `W/"1"`)); resp.StatusCode != http.StatusNotModified || resp.Header.Get("Etag") != `W/"1"` {
			t.Errorf("%s revalidated: %s %v", c[0], resp.Status, resp.Header)
		}
		if _, _, err := try(t, objectStore(t, c[0], c[1][:len(c[1])/2]), request("/", "Accept-Encoding", "identity")); err == nil {
			t.Errorf("%s: half a stream passed for a whole one", c[0])
		}
	}
}

func TestWantedAndUnknownCodingsPass(t *testing.T) {
	for coding, accept := range map[string]string{"gzip": "gzip", "gzip, other": "identity"} {
		resp, body := fetch(t, objectStore(t, coding, "raw"), request("/", "Accept-Encoding", accept))
		if body != "raw" || resp.Header.Get("Content-Encoding") != coding || resp.Header.Get("Etag") != `"1"` {
			t.Errorf("%s: %q with %v", coding, body, resp.Header)
		}
	}
}
