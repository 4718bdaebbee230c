package inspect

import (
	"compress/gzip"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"playahead/internal/testkit"
)

const sample = `<MPD mediaPresentationDuration="PT10S"><Period><AdaptationSet contentType="video">
	<SegmentTemplate duration="4" initialization="init.mp4" media="$Number$.m4s"/>
	<Representation id="hd&#x9b;&#10;" bandwidth="3000000"/></AdaptationSet></Period></MPD>`

func run(t *testing.T, source, base string, asJSON bool) string {
	t.Helper()
	var out strings.Builder
	if err := Run(t.Context(), &out, source, base, asJSON); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func TestTableOfAFile(t *testing.T) {
	name := filepath.Join(t.TempDir(), "my film.mpd")
	if err := os.WriteFile(name, []byte(sample), 0o600); err != nil {
		t.Fatal(err)
	}
	want := `Type      on demand
Base      http://localhost/my%20film.mpd
Duration  10s

PERIOD  ID        KIND   KBIT/S  SEGMENTS  LENGTH
0       hd\u009b  video  3000    3         4s

Period 0, hd\u009b
  init   http://localhost/init.mp4
  first  http://localhost/1.m4s
  last   http://localhost/3.m4s
`
	if got := run(t, name, "", false); got != want {
		t.Errorf("got\n%s", got)
	}
}

func TestURL(t *testing.T) {
	mux := http.NewServeMux()
	mux.Handle("/old.mpd", http.RedirectHandler("/new/m.mpd", http.StatusFound))
	mux.HandleFunc("/new/m.mpd", func(w http.ResponseWriter, _ *http.Request) {
		z := gzip.NewWriter(w)
		z.Write([]byte(sample))
		z.Close()
	})
	mux.HandleFunc("/huge", func(w http.ResponseWriter, _ *http.Request) { w.Write(make([]byte, maxSize+1)) })
	server := httptest.NewServer(mux)
	defer server.Close()

	got := run(t, server.URL+"/old.mpd", "", true)
	if !strings.Contains(got, `"last": "`+server.URL+`/new/3.m4s"`) || !strings.Contains(got, `"hd\u009b"`) {
		t.Errorf("got\n%s", got)
	}
	for path, want := range map[string]string{"/missing": "404 Not Found", "/huge": "over 32 MiB"} {
		if err := Run(t.Context(), io.Discard, server.URL+path, "", false); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestPublicMPDs(t *testing.T) {
	type answer struct {
		Type            string
		Representations []map[string]any
	}
	dir := filepath.Join(testkit.Data(t), "mpd")
	data, err := os.ReadFile(filepath.Join(dir, "expected.json"))
	if err != nil {
		t.Fatal(err)
	}
	var expected map[string]answer
	if err := json.Unmarshal(data, &expected); err != nil || len(expected) == 0 {
		t.Fatal("no answers: ", err)
	}
	for name, want := range expected {
		t.Run(name, func(t *testing.T) {
			var got answer
			if err := json.Unmarshal([]byte(run(t, filepath.Join(dir, name), "http://origin.test/v/manifest.mpd", true)), &got); err != nil {
				t.Fatal(err)
			}
			if got.Type != want.Type || want.Representations != nil && len(got.Representations) != len(want.Representations) {
				t.Fatalf("got %s with %d representations, want %s with %d", got.Type, len(got.Representations), want.Type, len(want.Representations))
			}
			for i, fields := range want.Representations {
				for key, value := range fields {
					if have := got.Representations[i][key]; have != value {
						t.Errorf("representation %d: %s is %v, want %v", i, key, have, value)
					}
				}
			}
		})
	}
}
