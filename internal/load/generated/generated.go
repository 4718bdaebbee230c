// Package generated is an origin of made-up DASH titles. The segments are noise, not video, and
// follow from their paths alone, so a client can check any body without asking the origin.
package generated

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"path"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/cespare/xxhash/v2"
)

// Segment is the length of every segment.
const Segment = 4 * time.Second

const (
	initSize = 800
	// noiseSize is prime, so that bytes misplaced by a buffer's or a slice's size never match.
	noiseSize = 1_000_003
	maxKbps   = 100_000
)

// Catalogue describes the titles. All but Delay are required.
type Catalogue struct {
	Titles int
	// Length is the mean length of a title. Each is within half of it.
	Length time.Duration
	// Video and Audio are bitrates in kbit/s.
	Video []int
	Audio int
	// Delay is the wait before each response.
	Delay time.Duration
}

// Origin serves a Catalogue under /films/.
type Origin struct {
	// Requests and Bytes count responses and their bodies.
	Requests, Bytes atomic.Int64

	catalogue Catalogue
	noise     Noise
	names     []string
	segments  map[string]int
}

// New returns the origin of c.
func New(c Catalogue) *Origin {
	o := &Origin{catalogue: c, noise: NewNoise(), segments: map[string]int{}}
	mean := max(1, int(c.Length/Segment))
	for i := range c.Titles {
		name := titleName(i)
		o.names = append(o.names, name)
		o.segments[name] = (mean+1)/2 + int(xxhash.Sum64String(name)%uint64(mean))
	}
	return o
}

func titleName(i int) string {
	first := [...]string{"northern", "silent", "last", "paper", "midnight", "copper", "winter", "hidden", "electric", "wild", "glass", "crimson", "distant"}
	second := [...]string{"harbour", "orchard", "signal", "kingdom", "kitchen", "summit", "river", "circus", "frontier", "archive", "derby", "garden", "express", "island", "parade", "witness", "tide"}
	name := first[i%len(first)] + "-" + second[i%len(second)]
	if sequel := i / (len(first) * len(second)); sequel > 0 {
		name += "-" + strconv.Itoa(sequel+1)
	}
	return name
}

// URLs returns the address of each title's MPD on the server at base.
func (o *Origin) URLs(base string) []string {
	urls := make([]string, len(o.names))
	for i, name := range o.names {
		urls[i] = base + "/films/" + name + "/manifest.mpd"
	}
	return urls
}

// Size estimates the bytes of all segments.
func (o *Origin) Size() (size int64) {
	kbps := o.catalogue.Audio
	for _, rate := range o.catalogue.Video {
		kbps += rate
	}
	for _, n := range o.segments {
		size += int64(n) * meanSize(kbps)
	}
	return size
}

func meanSize(kbps int) int64 { return int64(kbps) * Segment.Milliseconds() / 8 }

func (o *Origin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	select {
	case <-time.After(o.catalogue.Delay):
	case <-r.Context().Done():
		return
	}
	o.Requests.Add(1)
	body, kind, ok := o.open(r.URL.Path)
	if !ok {
		http.NotFound(w, r)
		return
	}
	w.Header().Set("Content-Type", kind)
	w.Header().Set("Cache-Control", "max-age=86400")
	w.Header().Set("Etag", `"1"`)
	http.ServeContent(w, r, "", time.Time{}, counted{body, &o.Bytes})
}

type counted struct {
	io.ReadSeeker
	bytes *atomic.Int64
}

func (c counted) Read(p []byte) (int, error) {
	n, err := c.ReadSeeker.Read(p)
	c.bytes.Add(int64(n))
	return n, err
}

func (o *Origin) open(target string) (body io.ReadSeeker, kind string, ok bool) {
	title, rest, _ := strings.Cut(strings.TrimPrefix(target, "/films/"), "/")
	segments := o.segments[title]
	if segments > 0 && rest == "manifest.mpd" {
		return bytes.NewReader(o.manifest(segments)), "application/dash+xml", true
	}
	b, ok := o.noise.Body(target)
	listed := b.kind == "video" && slices.Contains(o.catalogue.Video, b.kbps) || b.kind == "audio" && b.kbps == o.catalogue.Audio
	return io.NewSectionReader(b, 0, b.Size), b.kind + "/mp4", ok && listed && segments > 0 && b.number <= segments
}

func (o *Origin) manifest(segments int) []byte {
	const set = `    <AdaptationSet contentType="%[1]s" mimeType="%[1]s/mp4" codecs="%[2]s">
      <SegmentTemplate initialization="$RepresentationID$/init.mp4" media="$RepresentationID$/$Number$.m4s" duration="%[3]d"/>
`
	seconds := int(Segment.Seconds())
	mpd := fmt.Appendf(nil, `<?xml version="1.0" encoding="UTF-8"?>
<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" profiles="urn:mpeg:dash:profile:isoff-live:2011" type="static" mediaPresentationDuration="PT%dS" minBufferTime="PT%dS">
  <Period>
`, segments*seconds, seconds)
	track := func(kind, codecs string, rates ...int) {
		mpd = fmt.Appendf(mpd, set, kind, codecs, seconds)
		for _, kbps := range rates {
			mpd = fmt.Appendf(mpd, "      <Representation id=\"%s-%dk\" bandwidth=\"%d\"/>\n", kind, kbps, kbps*1000)
		}
		mpd = append(mpd, "    </AdaptationSet>\n"...)
	}
	track("video", "avc1.64001f", o.catalogue.Video...)
	track("audio", "mp4a.40.2", o.catalogue.Audio)
	return append(mpd, "  </Period>\n</MPD>\n"...)
}

// Noise is what all segments are cut from. It is the same in every process.
type Noise []byte

// NewNoise makes it.
func NewNoise() Noise {
	noise := make(Noise, noiseSize)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	return noise
}

// Body is the content of one segment.
type Body struct {
	Size int64

	noise        Noise
	start        int64
	kind         string
	kbps, number int
}

// Body returns what belongs at a path that ends in TITLE/video-800k/12.m4s or …/init.mp4.
// What comes before, such as a signed link's token, does not matter.
func (n Noise) Body(target string) (Body, bool) {
	parts := strings.Split(target, "/")
	if len(parts) < 3 {
		return Body{}, false
	}
	parts = parts[len(parts)-3:]
	hash := xxhash.Sum64String(path.Join(parts...))
	kind, rate, _ := strings.Cut(parts[1], "-")
	kbps, err := strconv.Atoi(strings.TrimSuffix(rate, "k"))
	if err != nil || kbps < 1 || kbps > maxKbps {
		return Body{}, false
	}
	b := Body{Size: initSize, noise: n, start: int64(hash % noiseSize), kind: kind, kbps: kbps}
	if parts[2] == "init.mp4" {
		return b, true
	}
	b.number, err = strconv.Atoi(strings.TrimSuffix(parts[2], ".m4s"))
	b.Size = meanSize(kbps) * int64(800+hash>>32%401) / 1000
	return b, err == nil && b.number > 0
}

// ReadAt fills p. It is the caller who stops at Size.
func (b Body) ReadAt(p []byte, offset int64) (n int, err error) {
	for n < len(p) {
		n += copy(p[n:], b.noise[(b.start+offset+int64(n))%noiseSize:])
	}
	return n, nil
}

// Holds reports whether the body has p at offset.
func (b Body) Holds(p []byte, offset int64) bool {
	for len(p) > 0 {
		want := b.noise[(b.start+offset)%noiseSize:]
		n := min(len(p), len(want))
		if !bytes.Equal(p[:n], want[:n]) {
			return false
		}
		p, offset = p[n:], offset+int64(n)
	}
	return offset <= b.Size
}
