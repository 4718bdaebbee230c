package main

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strconv"
	"sync"
	"sync/atomic"
)

// titleSegments is the length of each title, in segments of two seconds.
const titleSegments = 200

const manifest = `<?xml version="1.0" encoding="UTF-8"?>
<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" type="static" mediaPresentationDuration="PT%dS"
     minBufferTime="PT2S" profiles="urn:mpeg:dash:profile:isoff-live:2011">
  <Period>
    <AdaptationSet contentType="video" mimeType="video/mp4">
      <SegmentTemplate initialization="init.mp4" media="seg-$Number$.m4s" duration="2" startNumber="1"/>
      <Representation id="v" codecs="avc1.64001f" bandwidth="%d" width="1280" height="720"/>
    </AdaptationSet>
  </Period>
</MPD>
`

// origin serves one title per segment size: /SIZE/manifest.mpd, and SIZE bytes for any other name.
// Below /mixed/SIZE/ are any number of such titles.
type origin struct {
	*httptest.Server
	mux      *http.ServeMux
	requests atomic.Int64
	bodies   sync.Map // by size
}

func newOrigin() *origin {
	o := &origin{mux: http.NewServeMux()}
	o.mux.HandleFunc("GET /{size}/{name}", o.serve)
	o.mux.HandleFunc("GET /mixed/{size}/{title}/{name}", o.serve)
	o.Server = httptest.NewServer(o.mux)
	return o
}

func (o *origin) serve(w http.ResponseWriter, r *http.Request) {
	size, err := strconv.Atoi(r.PathValue("size"))
	if err != nil || size < 1 || size > 1<<30 {
		http.NotFound(w, r)
		return
	}
	o.requests.Add(1)
	body, kind := o.body(size), "video/mp4"
	if r.PathValue("name") == "manifest.mpd" {
		body, kind = fmt.Appendf(nil, manifest, 2*titleSegments, 4*size), "application/dash+xml"
	}
	h := w.Header()
	h.Set("Content-Type", kind)
	h.Set("Content-Length", strconv.Itoa(len(body)))
	h.Set("Cache-Control", "max-age=86400")
	h.Set("Etag", `"1"`)
	_, _ = w.Write(body)
}

func (o *origin) body(size int) []byte {
	if known, ok := o.bodies.Load(size); ok {
		return known.([]byte)
	}
	body := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(body)
	o.bodies.Store(size, body)
	return body
}
