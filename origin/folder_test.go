package origin

import (
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func write(t *testing.T, path, text string) {
	t.Helper()
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
}

func TestFolderServesOnlyItsOwnVisibleFiles(t *testing.T) {
	dir := t.TempDir()
	for _, name := range []string{"secret", "media/v/é a+b.m4s", "media/.env", "media/.git/config"} {
		write(t, filepath.Join(dir, name), "x")
	}
	if err := os.Symlink("../secret", filepath.Join(dir, "media/link")); err != nil {
		t.Skip("no symbolic links:", err)
	}
	o := open(t, Config{Address: filepath.Join(dir, "media")})
	for _, target := range []string{"/", "/v", "/v/", "/../secret", "/%2e%2e%2fsecret", "/link", "/.env", "/.git/config", "/a%00", "/%zz", "/v/é a+b.m4s/x", "/" + strings.Repeat("x", 8000)} {
		if resp, _ := fetch(t, o, request(target)); resp.StatusCode != http.StatusNotFound {
			t.Errorf("%.30s: %s", target, resp.Status)
		}
	}
	resp, body := fetch(t, o, request("//v/%C3%A9%20a+b.m4s?x=/."))
	if h := resp.Header; body != "x" || h.Get("Content-Type") != "video/iso.segment" || h.Get("Cache-Control") != "" {
		t.Errorf("%s %v %q", resp.Status, h, body)
	}
	if resp, _ := fetch(t, o, Request{Method: "DELETE", Target: "/v"}); resp.StatusCode != http.StatusMethodNotAllowed {
		t.Errorf("DELETE: %s", resp.Status)
	}
}

func TestFolderRangesAndConditions(t *testing.T) {
	dir := t.TempDir()
	write(t, filepath.Join(dir, "a.mp4"), "0123456789")
	o := open(t, Config{Address: dir})
	head, body := fetch(t, o, Request{Method: "HEAD", Target: "/a.mp4"})
	if head.ContentLength != 10 || body != "" {
		t.Errorf("HEAD: length %d, body %q", head.ContentLength, body)
	}
	etag := head.Header.Get("Etag")
	for _, c := range [][]string{
		{"206 bytes 2-4/10 234", "Range", "bytes=2-4"},
		{"206 bytes 7-9/10 789", "Range", "bytes=-3"},
		{"206 bytes 8-9/10 89", "Range", "bytes=8-99", "If-Range", etag},
		{"200  0123456789", "Range", "bytes=8-", "If-Range", `"old"`},
		{"200  0123456789", "Range", "bytes=0-1,4-5"},
		{"200  0123456789", "Range", "frames=0-1"},
		{"416 bytes */10 ", "Range", "bytes=10-"},
		{"416 bytes */10 ", "Range", "bytes=-0"},
		{"304  ", "If-None-Match", etag},
		{"304  ", "If-Modified-Since", head.Header.Get("Last-Modified")},
		{"412  ", "If-Match", `"old"`},
	} {
		resp, body := fetch(t, o, request("/a.mp4", c[1:]...))
		if resp.StatusCode >= http.StatusBadRequest {
			body = ""
		}
		if got := fmt.Sprintf("%d %s %s", resp.StatusCode, resp.Header.Get("Content-Range"), body); got != c[0] {
			t.Errorf("%v: got %q, want %q", c[1:], got, c[0])
		}
	}
}

func TestFileRewrittenMidBodyIsAnError(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a")
	write(t, path, "old old")
	o := open(t, Config{Address: filepath.Dir(path)})
	resp, err := o.Fetch(t.Context(), request("/a"))
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	io.CopyN(io.Discard, resp.Body, 3)
	write(t, path, "new new new")
	if rest, err := io.ReadAll(resp.Body); err == nil || len(rest) > 0 {
		t.Errorf("read on: %q, %v", rest, err)
	}
	if again, _ := fetch(t, o, request("/a")); again.Header.Get("Etag") == resp.Header.Get("Etag") {
		t.Error("the new version has the old ETag")
	}
}

func TestVanishedFolderFailsOver(t *testing.T) {
	dir := t.TempDir()
	o := open(t, Config{Address: dir, Backup: server(t, say("backup"))})
	os.Remove(dir)
	if _, body := fetch(t, o, request("/a")); body != "backup" {
		t.Errorf("got %q", body)
	}
}

func TestSampleIsCompleteAndSmall(t *testing.T) {
	o, total, tags := open(t, Config{}), 0, map[string]bool{}
	for track := range 3 {
		for number := range 13 {
			target := fmt.Sprintf("/sample/segment-%d-%d.m4s", track, number)
			if number == 0 {
				target = fmt.Sprintf("/sample/init-%d.mp4", track)
			}
			resp, body := fetch(t, o, request(target))
			if resp.StatusCode != http.StatusOK || tags[resp.Header.Get("Etag")] {
				t.Errorf("%s: %s %v", target, resp.Status, resp.Header)
			}
			total, tags[resp.Header.Get("Etag")] = total+len(body), true
		}
	}
	if total > 1<<20 {
		t.Errorf("the sample has %d bytes", total)
	}
}

func FuzzFileName(f *testing.F) {
	f.Add("a//b%2f..%2fc?d")
	f.Fuzz(func(t *testing.T, rest string) {
		if name, ok := fileName("/" + rest); ok && (!fs.ValidPath(strings.ToValidUTF8(name, "x")) || strings.HasPrefix(name, ".")) {
			t.Errorf("%q names %q", rest, name)
		}
	})
}
