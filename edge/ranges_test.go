package edge

import (
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"strings"
	"testing"
	"time"
)

func TestEveryRangeFormWithEveryOrigin(t *testing.T) {
	const size = sliceSize + 1000
	body := noise(1, size)
	origins := map[string]http.HandlerFunc{
		"capable":     file(body, `Etag: "1"`),
		"unvalidated": file(body),
		"rangeless":   fixed(200, body, `Etag: "1"`),
		"uncacheable": file(body, `Etag: "1"`, "Cache-Control: no-store"),
		"chunked":     func(w http.ResponseWriter, _ *http.Request) { io.WriteString(w, body) },
	}
	spans := map[string][2]int{
		"0-0": {0, 0}, "0-": {0, size - 1}, "1048570-1048580": {1048570, 1048580}, "1048600-": {1048600, size - 1},
		"-1600": {size - 1600, size - 1}, "-9999999": {0, size - 1}, "1048576-99999999": {1048576, size - 1}, "5-9,9999999-": {5, 9},
	}
	eachStore(t, func(s *scene) {
		for name, handler := range origins {
			if s.config.Store == "disk" && name != "capable" {
				continue // the others differ only in how they are fetched
			}
			path := "/" + name + ".mp4"
			s.on(path, handler)
			for range 2 { // cold, then warm
				for form, want := range spans {
					r := s.get(path+"?"+form, "Range: bytes="+form)
					if name == "chunked" && form == "0-" && r.StatusCode == http.StatusOK {
						r.is(200, body) // a growing body is not held back for its length
						continue
					}
					r.is(206, body[want[0]:want[1]+1]).has("Content-Range", fmt.Sprintf("bytes %d-%d/%d", want[0], want[1], size))
				}
				for _, beyond := range []string{"1049576-", "9999999-", "9223372036854775807-"} {
					s.get(path+"?"+beyond, "Range: bytes="+beyond).code(416).has("Content-Range", fmt.Sprint("bytes */", size))
				}
				s.equal(name+" parts", s.get(path+"?parts", "Range: bytes=3-5,1048570-1048580").parts(), body[3:6]+"|"+body[1048570:1048581])
				s.get(path+"?changed", "Range: bytes=9999999-", `If-Range: "0"`).is(200, body)
			}
		}
		s.get("/capable.mp4", "Range: bytes=1-2", `If-Range: "1"`).is(206, body[1:3])
		s.get("/capable.mp4", "Range: bytes=9-2").is(200, body)
	})
}

func (r *reply) parts() string {
	r.s.Helper()
	_, parameters, err := mime.ParseMediaType(r.code(206).Header.Get("Content-Type"))
	r.s.must(err)
	var all []string
	for parts := multipart.NewReader(strings.NewReader(r.body), parameters["boundary"]); ; {
		part, err := parts.NextPart()
		if err != nil {
			return strings.Join(all, "|")
		}
		b, err := io.ReadAll(part)
		r.s.must(err)
		all = append(all, string(b))
	}
}

type zeros struct{}

func (zeros) ReadAt(p []byte, _ int64) (int, error) {
	clear(p)
	return len(p), nil
}

func hugeFile(fields ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		setHeader(w.Header(), fields)
		http.ServeContent(w, r, "", time.Time{}, io.NewSectionReader(zeros{}, 0, 4<<30))
	}
}

func TestHugeFileCostsOnlyTheSlicesNeeded(t *testing.T) {
	s := newScene(t)
	hundred := strings.Repeat("\x00", 100)
	s.on("/film.mp4", hugeFile(`Etag: "1"`))
	s.get("/film.mp4", "Range: bytes=2147483700-2147483799").is(206, hundred)
	s.fetched("*", 1)
	s.equal("the range fetched", s.last().Header.Get("Range"), "bytes=2147483648-2148532223")

	s.stream("/film.mp4", "Range: bytes=0-").code(206).next(hundred).Body.Close()
	s.stream("/film.mp4?plain").code(200).next(hundred).Body.Close()

	s.on("/unvalidated.mp4", hugeFile())
	s.get("/unvalidated.mp4", "Range: bytes=2147483700-2147483799").is(206, hundred).cache("detail=range")
	s.equal("few bytes were fetched", s.node.Stats().OriginBytes < 128<<20, true)
}

func TestLargeFileIsStoredInSlices(t *testing.T) {
	eachStore(t, func(s *scene) {
		body := noise(1, maxWhole+5)
		s.on("/film.mp4", file(body, `Etag: "1"`))
		s.get("/film.mp4").is(200, body)
		s.get("/film.mp4").is(200, body).cache("hit")
		s.equal("objects", s.node.Stats().CacheObjects, int64(17))
		s.equal("the prefetcher sees it", s.node.holds(&s.node.wants("", "/film.mp4", 0, 0)[0]), true)
	})
}

func TestReplacedFileIsNeverMixed(t *testing.T) {
	eachStore(t, func(s *scene) {
		old, fresh := noise(1, 2*sliceSize), noise(2, 2*sliceSize)
		for _, path := range []string{"/a.mp4", "/b.mp4"} {
			s.on(path, file(old, `Etag: "1"`))
			s.get(path, "Range: bytes=0-1048575").is(206, old[:sliceSize])
			s.on(path, file(fresh, `Etag: "2"`))
		}
		s.get("/a.mp4", "Range: bytes=-10,1048576-1048576", `If-Match: "0"`).code(412)
		s.get("/a.mp4", "Range: bytes=1048576-").is(206, fresh[sliceSize:])
		s.get("/a.mp4", "Range: bytes=0-9").is(206, fresh[:10])

		across := s.stream("/b.mp4").rest()
		s.equal("broken, and all of one version", across.err != nil && strings.HasPrefix(old, across.body), true)
		s.get("/b.mp4").is(200, fresh)
	})
}
