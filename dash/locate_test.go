package dash

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"playahead/internal/testkit"
)

func epoch() time.Time { return time.Date(2024, 1, 1, 0, 0, 0, 0, time.UTC) }

func target(s Segment) string {
	l := link{}.resolve(s.URL)
	return l.path + l.query
}

// checkRoundTrip asks for the first and last segments of every representation as a player would.
func checkRoundTrip(t *testing.T, m *Manifest) {
	t.Helper()
	prefixes := m.Prefixes()
	check := func(s Segment, ok bool) {
		if !ok || s.URL == testBase {
			return
		}
		found, ok := m.Locate(target(s), s.Offset)
		if !ok || target(found) != target(s) || found.Offset != s.Offset || found.Init != s.Init || found.Representation == s.Representation && found != s {
			t.Errorf("%+v was located as %+v", s, found)
		}
		if !slices.ContainsFunc(prefixes, func(p string) bool { return strings.HasPrefix(target(s), p) }) {
			t.Errorf("%s has none of the prefixes %q", s.URL, prefixes)
		}
	}
	for _, r := range m.Representations {
		check(r.Init())
		n, _ := r.Count()
		for i := range 30 {
			check(r.Segment(i))
			check(r.Segment(n + 2 - i))
		}
	}
}

func TestRoundTripOfPublicMPDs(t *testing.T) {
	names, _ := filepath.Glob(filepath.Join(testkit.Data(t), "mpd", "*.mpd"))
	if len(names) == 0 {
		t.Fatal("no MPDs")
	}
	for _, name := range names {
		t.Run(filepath.Base(name), func(t *testing.T) {
			data, err := os.ReadFile(name)
			if err != nil {
				t.Fatal(err)
			}
			checkRoundTrip(t, parse(t, string(data)))
		})
	}
}

func TestRoundTripOfRandomTimelines(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	templates := []string{"$Number$", "$Time$0.m4s", "7$Number%04d$/$Time$", "$Time%x$.mp4", "s?t=$Time$&amp;k=1", "$Number$$Number$"}
	for range 200 {
		var entries strings.Builder
		var starts []int64
		at := random.Int64N(1 << 50)
		offset := at
		for range 1 + random.IntN(6) {
			at += random.Int64N(2) * 700
			d, r := 1000*(1+random.Int64N(3)), random.IntN(4)
			fmt.Fprintf(&entries, `<S t="%d" d="%d" r="%d"/>`, at, d, r)
			for range r + 1 {
				starts, at = append(starts, at-offset), at+d
			}
		}
		m := parse(t, mpd([]string{"", liveRoot}[random.IntN(2)], fmt.Sprintf(
			`<SegmentTemplate timescale="1000" presentationTimeOffset="%d" startNumber="%d" media="%s"><SegmentTimeline>%s</SegmentTimeline></SegmentTemplate>`,
			offset, random.IntN(20000), templates[random.IntN(len(templates))], &entries)))
		for i, start := range starts {
			s, _ := m.Representations[0].Segment(i)
			expect(t, s.Start, time.Duration(start)*time.Millisecond)
		}
		checkRoundTrip(t, m)
	}
}

func TestLocateUnderEveryBase(t *testing.T) {
	m := parse(t, mpd(tenSeconds, `<BaseURL>a/</BaseURL><BaseURL>https://cdn.test/b/</BaseURL>
		<SegmentTemplate duration="4" initialization="init" media="s$Number%02d$?token=1"/>`))
	for request, want := range map[string]string{
		"/v/a/s02": "a/s02?token=1@4s", "/b/s03?token=2": "a/s03?token=1@8s", "/b/init": "a/init@init",
		"/b/s2": "none", "/b/s002": "none", "/b/s00": "none", "/b/s04": "none", "/b/s02x": "none", "": "none",
	} {
		expect(t, brief(m.Locate(request, -1)), want)
	}
	expect(t, strings.Join(m.Prefixes(), " "), "/b/init /b/s /v/a/init /v/a/s")
}

func TestLocateByQuery(t *testing.T) {
	m := parse(t, `<MPD `+tenSeconds+`><Period><AdaptationSet>
		<SegmentTemplate duration="4" initialization="get?r=$RepresentationID$" media="get?r=$RepresentationID$&amp;n=$Number$"/>
		<Representation id="a"/><Representation id="b"/></AdaptationSet></Period></MPD>`)
	expect(t, brief(m.Locate("/v/get?CMCD=su&n=2&r=b", -1)), "get?r=b&n=2@4s")
	expect(t, brief(m.Locate("/v/get?r=b", -1)), "get?r=b@init")
}

func TestListHasOnePrefix(t *testing.T) {
	m := parse(t, mpd(tenSeconds, `<SegmentList duration="5"><SegmentURL media="x/s1"/><SegmentURL media="x/s2"/></SegmentList>`))
	expect(t, strings.Join(m.Prefixes(), " "), "/v/x/s")
}

// The first period's third segment runs over its end, and the second period starts with it.
const twoPeriods = `<MPD mediaPresentationDuration="PT17S">
	<Period duration="PT9S"><AdaptationSet contentType="video">` + numbered + `<Representation bandwidth="900"/></AdaptationSet></Period>
	<Period><SegmentTemplate duration="4" startNumber="3" media="$Number$.m4s"/>
	<AdaptationSet contentType="audio"><Representation bandwidth="900"><BaseURL>audio/</BaseURL></Representation></AdaptationSet>
	<AdaptationSet contentType="video"><Representation bandwidth="5000"><BaseURL>high/</BaseURL></Representation>
	<Representation bandwidth="1000"/></AdaptationSet></Period></MPD>`

func TestPeriodsThatShareATemplate(t *testing.T) {
	m := parse(t, twoPeriods)
	expect(t, play(m.Locate("/v/1.m4s", -1)), "1.m4s@0s 2.m4s@4s 3.m4s@8s 3.m4s@9s 4.m4s@13s")
	expect(t, brief(m.Locate("/v/3.m4s", -1)), "3.m4s@9s")
}

func TestLiveByNumber(t *testing.T) {
	m := parse(t, `<MPD `+liveRoot+`>`+periodOf(`start="PT100S"`, `<BaseURL availabilityTimeOffset="0.5">./</BaseURL>
		<SegmentTemplate duration="2" media="$Number$" availabilityTimeOffset="1" availabilityTimeComplete="false"/>`)+`</MPD>`)
	r := m.Representations[0]
	expect(t, r.LowLatency, true)
	s, _ := m.Locate("/v/51", -1)
	expect(t, s.Available, epoch().Add(200500*time.Millisecond))
	expect(t, brief(r.Newest(s.Available)), "51@3m20s")
	expect(t, brief(r.Newest(s.Available.Add(-1))), "50@3m18s")
	expect(t, brief(r.Newest(epoch().Add(100*time.Second))), "none")
	_, final := r.Count()
	expect(t, final, false)
}

func TestLiveTimelineIsExtrapolated(t *testing.T) {
	m := parse(t, mpd(liveRoot, timed(`timescale="1000"`, `<S t="10000" d="2000" r="1"/>`)))
	expect(t, brief(m.Representations[0].Newest(epoch().Add(19*time.Second))), "16000@16s")
	s, _ := m.Locate("/v/15980", -1)
	expect(t, s.Index, 3)
	expect(t, brief(s.Next()), "17980@17.98s")
	expect(t, brief(m.Locate("/v/11000", -1)), "none")
	expect(t, brief(m.Locate("/v/8000", -1)), "none")
}

func TestLivePeriodThatEndedIsNotExtrapolated(t *testing.T) {
	m := parse(t, `<MPD `+liveRoot+`>`+periodOf(`start="PT0S"`, timed(`timescale="1000"`, `<S d="1990" r="1"/>`))+
		periodOf(`start="PT4S"`, timed(`timescale="1000" presentationTimeOffset="4000"`, `<S t="4000" d="2000"/>`))+`</MPD>`)
	s, _ := m.Locate("/v/1990", -1)
	expect(t, brief(s.Next()), "4000@4s")
}

func BenchmarkLocate(b *testing.B) {
	m := parse(b, mpd(`mediaPresentationDuration="PT2H"`, numbered))
	b.ReportAllocs()
	for b.Loop() {
		m.Locate("/v/1234.m4s", -1)
	}
}
