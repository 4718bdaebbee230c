package load

import (
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"playahead/dash"
	"playahead/internal/load/generated"
	"playahead/internal/workload"
)

// pipes is a listener for connections in memory, so that a whole run follows synctest's clock.
type pipes chan net.Conn

func (p pipes) Accept() (net.Conn, error) {
	if c, ok := <-p; ok {
		return c, nil
	}
	return nil, net.ErrClosed
}
func (p pipes) Close() error { close(p); return nil }
func (pipes) Addr() net.Addr { return &net.TCPAddr{} }

// play runs c against h, which answers for every host, and also returns the requests that h got.
func play(t *testing.T, c Config, h http.HandlerFunc) (report *Report, seen []*http.Request) {
	synctest.Test(t, func(t *testing.T) {
		var mu sync.Mutex
		l := make(pipes, 100)
		server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			mu.Lock()
			seen = append(seen, r)
			mu.Unlock()
			h(w, r)
		})}
		go func() { _ = server.Serve(l) }()
		c.dial = func(context.Context, string, string) (net.Conn, error) {
			ours, theirs := net.Pipe()
			l <- theirs
			return ours, nil
		}
		report = Run(t.Context(), c)
		time.Sleep(time.Minute)
		server.Close()
	})
	return report, seen
}

// once is one view of url to its end.
func once(url string) Config {
	return Config{
		URLs: []string{url}, Views: []workload.View{{Watched: -1}}, Players: 1,
		Duration: time.Hour, Speed: 1, Buffer: 12 * time.Second, Finish: 1, CMCD: "headers",
	}
}

func paths(seen []*http.Request, part string) (found []string) {
	for _, r := range seen {
		if address := r.Host + r.URL.Path; strings.Contains(address, part) {
			found = append(found, address)
		}
	}
	return found
}

func films(delay time.Duration) (*generated.Origin, []string) {
	o := generated.New(generated.Catalogue{Titles: 8, Length: 2 * time.Minute, Video: []int{10, 20, 40}, Audio: 4, Delay: delay})
	return o, o.URLs("http://edge")
}

func TestAViewPlaysEverySegmentAtTheSpeedAskedFor(t *testing.T) {
	o, urls := films(100 * time.Millisecond)
	c := once(urls[0])
	c.Speed, c.Verify = 2, true
	r, seen := play(t, c, o.ServeHTTP)
	video, audio := len(paths(seen, "video"))-1, len(paths(seen, "audio"))-1
	// The MPD, both headers and both first segments make three round trips.
	if r.Err() != nil || r.Failed()+r.Stalls != 0 || r.Startup.Max != 300 || r.SegmentWait.Max != 100 || r.Bytes != o.Bytes.Load() {
		t.Errorf("got %+v", r)
	}
	if want := 0.3 + float64(video)*4/2; video != audio || r.Seconds < want-0.01 || r.Seconds > want+0.01 {
		t.Errorf("%d video and %d audio segments took %v s", video, audio, r.Seconds)
	}
	h := seen[len(seen)-1].Header
	got := dash.ParseCMCD(h.Get("Cmcd-Request"), h.Get("Cmcd-Object"), h.Get("Cmcd-Status"), h.Get("Cmcd-Session"))
	if got.Session == "" || got.Buffer != c.Buffer || got.Bitrate == 0 || got.Startup {
		t.Errorf("the last request said %+v", got)
	}
}

func TestBitrateFollowsTheLink(t *testing.T) {
	o, urls := films(0)
	for link, want := range map[float64]string{18e3: "video-10k", 35e3: "video-20k", 1e6: "video-40k"} {
		c := once(urls[0])
		c.Links = []float64{link}
		_, seen := play(t, c, o.ServeHTTP)
		if video := paths(seen, "video"); !strings.Contains(video[len(video)-1], want) {
			t.Errorf("a link of %v bit/s ended on %s", link, video[len(video)-1])
		}
	}
}

func TestASlowSegmentStallsForWhatTheBufferDoesNotCover(t *testing.T) {
	o, urls := films(0)
	r, _ := play(t, once(urls[0]), func(w http.ResponseWriter, r *http.Request) {
		if strings.HasSuffix(r.URL.Path, "audio-4k/8.m4s") {
			time.Sleep(15 * time.Second)
		}
		o.ServeHTTP(w, r)
	})
	if r.Stalls != 1 || r.Views.Stalled != 1 || r.StallSeconds != 3 {
		t.Errorf("got %+v", r)
	}
}

func TestLoggedViewsLeaveWhenTheyDidAndAreSkippedWithoutAPlayer(t *testing.T) {
	o, urls := films(0)
	c, start := once(""), time.Unix(1e9, 0)
	c.URLs, c.Views = urls, []workload.View{
		{Time: start.Add(time.Minute), Title: urls[5][len("http://edge"):], Watched: 10 * time.Second},
		{Time: start, Title: "a", Watched: 10 * time.Second},
		{Time: start.Add(time.Second), Title: "a"},
	}
	r, seen := play(t, c, o.ServeHTTP)
	want := []string{urls[0][len("http://"):], urls[5][len("http://"):]}
	if !slices.Equal(paths(seen, ".mpd"), want) || r.Views.Skipped != 1 || r.Seconds != 70 || r.Segments != 2*2*6 {
		t.Errorf("got %+v for %v", r, paths(seen, ".mpd"))
	}
}

func TestASeedRepeatsAnAudienceThatSeeksAndPrefersTheFirstTitles(t *testing.T) {
	o, urls := films(time.Millisecond)
	c := Config{URLs: urls, Skew: 1.5, Players: 8, Duration: 3 * time.Minute, Speed: 1, Buffer: 8 * time.Second, Bounce: 0.6, Seek: 1, Seed: 7}
	r, first := play(t, c, o.ServeHTTP)
	_, second := play(t, c, o.ServeHTTP)
	a, b := slices.Sorted(slices.Values(paths(first, ".mpd"))), slices.Sorted(slices.Values(paths(second, ".mpd")))
	if top := len(paths(first, urls[0][len("http://"):])); !slices.Equal(a, b) || top < len(a)/3 || r.Seek.Count == 0 || r.Stalls != 0 {
		t.Errorf("%d and %d views, %d of the first title: %+v", len(a), len(b), top, r)
	}
}

func TestAPlayerReturnsToTheRedirectorWhenItsServerFails(t *testing.T) {
	o, urls := films(0)
	c, next := once(strings.Replace(urls[0], "edge", "door", 1)), []string{"a", "b"}
	c.CMCD = "query"
	r, seen := play(t, c, func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.Host == "door":
			host := next[0]
			next = next[1:]
			http.Redirect(w, r, "http://"+host+r.URL.RequestURI(), http.StatusFound)
		case r.Host == "a" && strings.HasSuffix(r.URL.Path, "audio-4k/5.m4s"):
			w.WriteHeader(http.StatusBadGateway)
		default:
			o.ServeHTTP(w, r)
		}
	})
	last := seen[len(seen)-1]
	if r.Failed() != 1 || r.Failures[0].Cause != "status 502" || r.Views.Failed+r.Stalls != 0 || last.Host != "b" || len(last.URL.Query()["CMCD"]) != 1 {
		t.Errorf("got %+v, ending at %s%s", r, last.Host, last.URL)
	}
}

func TestBadServersFailTheRun(t *testing.T) {
	o, urls := films(0)
	spoil := func(change func([]byte) []byte) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			if !strings.HasSuffix(r.URL.Path, "/3.m4s") {
				o.ServeHTTP(w, r)
				return
			}
			body, _ := generated.NewNoise().Body(r.URL.Path)
			data := make([]byte, body.Size)
			_, _ = body.ReadAt(data, 0)
			w.Write(change(data))
		}
	}
	for _, c := range []struct {
		want string
		h    http.HandlerFunc
	}{
		{"nothing played: status 404", http.NotFound},
		{"nothing played: unreadable MPD", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<html>") }},
		{wrongBytes, spoil(func(b []byte) []byte { b[900]++; return b })},
		{wrongBytes, spoil(func(b []byte) []byte { return b[:len(b)-1] })},
	} {
		config := once(urls[0])
		config.Verify = true
		if r, _ := play(t, config, c.h); r.Views.Failed != 1 || !strings.HasPrefix(fmt.Sprint(r.Err()), c.want) {
			t.Errorf("want %q, got %v", c.want, r.Err())
		}
	}
}

func mpd(attributes, content string) string {
	return `<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" ` + attributes + `>` + content + `</MPD>`
}

func period(attributes, addressing string) string {
	return `<Period ` + attributes + `><AdaptationSet contentType="video"><Representation id="v" bandwidth="1000">` + addressing + `</Representation></AdaptationSet></Period>`
}

// serving answers an MPD's path with manifest, and any other with a few bytes.
func serving(manifest func() string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if strings.HasSuffix(r.URL.Path, ".mpd") {
			fmt.Fprint(w, manifest())
		} else {
			fmt.Fprint(w, "media")
		}
	}
}

func TestPeriodsAndTimelines(t *testing.T) {
	r, seen := play(t, once("http://e/m.mpd"), serving(func() string {
		return mpd(`mediaPresentationDuration="PT11S"`,
			period(`duration="PT7S"`, `<SegmentTemplate initialization="ai" media="a$Time$"><SegmentTimeline><S t="0" d="2" r="1"/><S d="3"/></SegmentTimeline></SegmentTemplate>`)+
				period(``, `<SegmentTemplate initialization="bi" media="b$Number$" duration="2"/>`))
	}))
	if got := strings.Join(paths(seen, ""), " "); got != "e/m.mpd e/ai e/a0 e/a2 e/a4 e/bi e/b1 e/b2" || r.Seconds != 11 {
		t.Errorf("%s in %v s", got, r.Seconds)
	}
}

func TestByteRangesComeFromTheIndex(t *testing.T) {
	file := make([]byte, 10)
	for _, word := range []uint32{56, 0x73696478 /* sidx */, 0, 1, 1, 0, 0, 2, 100, 4, 0, 200, 4, 0} {
		file = binary.BigEndian.AppendUint32(file, word)
	}
	file = append(file, make([]byte, 300)...)
	r, seen := play(t, once("http://e/m.mpd"), func(w http.ResponseWriter, r *http.Request) {
		content := string(file)
		if r.URL.Path == "/m.mpd" {
			content = mpd(`mediaPresentationDuration="PT8S"`, period(``, `<BaseURL>f.mp4</BaseURL><SegmentBase indexRange="10-65"><Initialization range="0-9"/></SegmentBase>`))
		}
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(content))
	})
	var ranges []string
	for _, r := range seen[1:] {
		ranges = append(ranges, strings.TrimPrefix(r.Header.Get("Range"), "bytes="))
	}
	if got := strings.Join(ranges, " "); got != "0-9 10-65 66-165 166-365" || r.Seconds != 8 {
		t.Errorf("%s: %+v", got, r)
	}
}

func TestLiveFollowsTheEdgeInRealTime(t *testing.T) {
	// The clock of synctest starts 100 s after this.
	const start = "1999-12-31T23:58:20Z"
	began, _ := time.Parse(time.RFC3339, start)
	for name, addressing := range map[string]func() string{
		"numbers": func() string { return `<SegmentTemplate media="s$Number$" duration="2" startNumber="0"/>` },
		"timeline": func() string {
			first := int(time.Since(began).Seconds())/2 - 10
			return fmt.Sprintf(`<SegmentTemplate media="s$Number$" startNumber="%d"><SegmentTimeline><S t="%d" d="2" r="9"/></SegmentTimeline></SegmentTemplate>`, first, 2*first)
		},
	} {
		c := once("http://e/m.mpd")
		c.Duration, c.Speed = 21*time.Second, 10
		r, seen := play(t, c, serving(func() string {
			return mpd(`type="dynamic" minimumUpdatePeriod="PT4S" availabilityStartTime="`+start+`"`, period(`start="PT0S"`, addressing()))
		}))
		if got := paths(seen, "e/s"); len(got) != 13 || got[0] != "e/s47" || got[12] != "e/s59" || len(paths(seen, ".mpd")) < 4 || r.Stalls != 0 {
			t.Errorf("%s: %v: %+v", name, paths(seen, ""), r)
		}
	}
}

func TestContentSteeringMovesAPlayer(t *testing.T) {
	media := serving(func() string {
		return mpd(`mediaPresentationDuration="PT60S"`, `<BaseURL serviceLocation="x">http://a/v/</BaseURL><BaseURL serviceLocation="y">http://b/w/</BaseURL>
			<ContentSteering defaultServiceLocation="x" queryBeforeStart="true">/steer</ContentSteering>`+period(``, `<SegmentTemplate media="$Number$" duration="4"/>`))
	})
	_, seen := play(t, once("http://e/m.mpd"), func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.URL.Path == "/steer":
			fmt.Fprint(w, `{"VERSION": 1, "TTL": 20, "RELOAD-URI": "again", "PATHWAY-PRIORITY": ["y", "x"]}`)
		case r.URL.Path == "/again" && r.URL.Query().Get("_DASH_pathway") == `"y"`:
			fmt.Fprint(w, `{"VERSION": 1, "TTL": 300, "PATHWAY-PRIORITY": ["z", "x", "y"]}`)
		default:
			media(w, r)
		}
	})
	if b, a := paths(seen, "b/w/"), paths(seen, "a/v/"); len(b) != 8 || len(a) != 7 || a[0] != "a/v/9" {
		t.Errorf("got %v", paths(seen, ""))
	}
}

func TestCacheResults(t *testing.T) {
	for header, want := range map[string]string{
		`Cache-Status: far; hit, "near, or; hit"; fwd=uri-miss; stored`: "miss",
		`Cache-Status: far; fwd=miss, near;hit; detail="a\",b"`:         "hit",
		"Cache-Status: near; fwd=uri-miss; collapsed":                   "collapsed",
		"Cache-Status: near; fwd=miss; collapsed=?0":                    "miss",
		"Cache-Status: near; fwd=stale; fwd-status=304":                 "stale",
		"X-Cache-Status: BYPASS":                                        "pass",
		"X-Cache: MISS, HIT":                                            "hit",
		"X-Cache: Miss from cloudfront":                                 "miss",
		"X-Varnish: 32770 3":                                            "hit",
		"Server: any":                                                   "unknown",
	} {
		name, value, _ := strings.Cut(header, ": ")
		if got := cacheResult(http.Header{name: {value}}); got != want {
			t.Errorf("%s: got %s, want %s", header, got, want)
		}
	}
}

func FuzzWhatServersSay(f *testing.F) {
	f.Add(`a; fwd=miss, "b\""; hit`)
	f.Add(mpd(`mediaPresentationDuration="PT8S"`, `<BaseURL serviceLocation="x">a/</BaseURL>`+period(``, `<SegmentTemplate media="$Number$" duration="4"/>`)))
	f.Fuzz(func(t *testing.T, text string) {
		if got := standardResult(text); !slices.Contains([]string{"hit", "collapsed", "miss", "stale", "pass", "unknown"}, got) {
			t.Errorf("got %q", got)
		}
		if m, err := parseManifest([]byte(text), "http://e/m.mpd"); err == nil {
			if s, ok := segmentAt(m.Representations[0], time.Second); ok && s.Start+s.Duration <= time.Second {
				t.Errorf("%+v is over", s)
			}
		}
	})
}

func TestPercentilesAreTrueToOnePercent(t *testing.T) {
	var h histogram
	for ms := range 1000 {
		h.add(time.Duration(ms+1) * time.Millisecond)
	}
	got := h.times()
	for want, value := range map[float64]float64{500: got.P50, 950: got.P95, 990: got.P99, 1000: got.Max, 500.5: got.Mean} {
		if value < 0.99*want || value > 1.01*want {
			t.Errorf("got %v, want %v", value, want)
		}
	}
}
