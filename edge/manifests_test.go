package edge

import (
	"bytes"
	"compress/gzip"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"
)

func TestLiveManifestLivesHalfItsUpdatePeriod(t *testing.T) {
	for path, body := range map[string]string{"/m.mpd": mpd(liveSince(epoch), numbered), "/m.m3u8": "#EXTM3U\r\n#EXT-X-TARGETDURATION:4\r\n"} {
		s := newScene(t)
		s.on(path, file(body, "Cache-Control: max-age=86400", `Etag: "1"`))
		s.get(path).has("Cache-Control", "max-age=2")
		for range 2 {
			s.pass(1900 * time.Millisecond)
			s.get(path).cache("hit").has("Cache-Control", "max-age=2")
			s.pass(100 * time.Millisecond)
			s.get(path).is(200, body).cache("fwd=stale").has("Cache-Control", "max-age=2")
		}
		s.pass(time.Second)
		s.open(http.MethodHead, path, nil).has("Date", s.now().Format(http.TimeFormat)).has("Cache-Control", "max-age=0")
	}
}

func TestEarly404IsShortLived(t *testing.T) {
	s := newScene(t)
	s.on("/live/m.mpd", file(mpd(liveSince(epoch.Add(-1900*time.Millisecond)), numbered)))
	s.on("*", fixed(404, "", "Cache-Control: max-age=600"))
	s.get("/live/m.mpd")
	for _, path := range []string{"/live/1.m4s", "/other/1.m4s"} {
		s.get(path).code(404).has("Cache-Control", "max-age=0")
		s.get(path).code(404).cache("hit")
	}
	s.on("*", file("x"))
	s.pass(100 * time.Millisecond)
	s.get("/live/1.m4s").is(200, "x")
	s.pass(400 * time.Millisecond)
	s.get("/other/1.m4s").is(200, "x")
}

func TestEncoderRestartDropsOldSegments(t *testing.T) {
	eachStore(t, func(s *scene) {
		s.on("/a/m.mpd", file(mpd(liveSince(epoch.Add(-time.Minute)), numbered)))
		s.on("*", file("old"))
		for _, path := range []string{"/a/m.mpd", "/a/init.mp4", "/a/1.m4s", "/b/1.m4s"} {
			s.get(path)
		}
		s.on("/a/m.mpd", file(mpd(liveSince(epoch), numbered)))
		s.on("*", file("new"))
		s.pass(5 * time.Second)
		s.get("/a/m.mpd")
		s.get("/a/init.mp4").is(200, "new")
		s.get("/a/1.m4s").is(200, "new")
		s.get("/b/1.m4s").is(200, "old")
	})
}

func TestTimeSourceIsNeverCached(t *testing.T) {
	s := newScene(t)
	clock := `<UTCTiming schemeIdUri="urn:mpeg:dash:utc:http-iso:2014" value="/time"/></MPD>`
	s.on("/m.mpd", file(strings.Replace(mpd(liveSince(epoch), numbered), "</MPD>", clock, 1)))
	s.on("/time", file("now", "Cache-Control: max-age=60"))
	s.get("/time")
	s.get("/m.mpd")
	for range 2 {
		s.get("/time").cache("detail=time-source").mentions("Cache-Control", "no-store").has("Access-Control-Allow-Origin", "*")
	}
	s.fetched("/time", 3)
}

func TestClientsGetOnlyEncodingsTheyAccept(t *testing.T) {
	eachStore(t, func(s *scene) {
		body := mpd(onDemand, numbered)
		var packed bytes.Buffer
		zw := gzip.NewWriter(&packed)
		io.WriteString(zw, body)
		zw.Close()
		s.on("*", fixed(200, packed.String(), "Content-Encoding: gzip", "Vary: Accept-Encoding", `Etag: "1"`))
		s.get("/1.m4s", "Accept-Encoding: gzip").is(200, body).has("Content-Encoding", "")
		s.equal("the encoding asked for", s.last().Header.Get("Accept-Encoding"), "identity")
		for range 2 {
			r := s.get("/m.mpd", "Accept-Encoding: gzip").has("Content-Encoding", "gzip").has("Vary", "Accept-Encoding").has("Etag", `W/"1"`)
			zr, err := gzip.NewReader(strings.NewReader(r.body))
			s.must(err)
			plain, err := io.ReadAll(zr)
			s.must(err)
			s.equal("the unpacked manifest", string(plain), body)
		}
		s.get("/m.mpd", "Accept-Encoding: br, gzip;q=0").is(200, body)
		s.get("/m.mpd", "Accept-Encoding: gzip", "Range: bytes=-6").is(206, "</MPD>").has("Content-Encoding", "")
		s.fetched("/m.mpd", 1)
	})
}

func TestOddManifestsAreServedUnchanged(t *testing.T) {
	core, warnings := observer.New(zap.WarnLevel)
	s := newScene(t, func(c *Config) { c.Log = zap.New(core) })
	s.on("*", file("x"))
	clean := mpd(onDemand, numbered)
	for folder, body := range map[string]string{
		"/bom/":      "\xef\xbb\xbf" + clean,
		"/utf16/":    "\xff\xfe" + strings.Join(strings.Split(clean, ""), "\x00") + "\x00",
		"/prefixed/": strings.NewReplacer("</", "</d:", "<", "<d:", "xmlns", "xmlns:d").Replace(clean),
	} {
		s.on(folder+"m.mpd", file(body))
		s.get(folder+"m.mpd").is(200, body).mentions("CMSD-Static", "ot=m")
		s.get(folder+"1.m4s").mentions("CMSD-Static", "br=800").mentions("CMSD-Static", `2.m4s"`)
	}
	s.on("/broken.mpd", file("<html>", "Cache-Control: no-store"))
	for range 3 {
		s.get("/broken.mpd").is(200, "<html>")
	}
	s.equal("warnings", warnings.Len(), 1)
	s.equal("warnings with a cause", warnings.FilterFieldKey("error").Len(), 1)
}
