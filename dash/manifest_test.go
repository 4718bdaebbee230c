package dash

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

const (
	testBase   = "http://origin.test/v/manifest.mpd"
	tenSeconds = `mediaPresentationDuration="PT10S"`
	liveRoot   = `type="dynamic" availabilityStartTime="2024-01-01T00:00:00Z" minimumUpdatePeriod="PT2S"`
	numbered   = `<SegmentTemplate duration="4" media="$Number$.m4s"/>`
)

func periodOf(attrs, inner string) string {
	return `<Period ` + attrs + `><AdaptationSet mimeType="video/mp4"><Representation id="r" bandwidth="1000">` +
		inner + `</Representation></AdaptationSet></Period>`
}

func mpd(root, inner string) string { return `<MPD ` + root + `>` + periodOf("", inner) + `</MPD>` }

func timed(attrs, entries string) string {
	return `<SegmentTemplate media="$Time$" ` + attrs + `><SegmentTimeline>` + entries + `</SegmentTimeline></SegmentTemplate>`
}

func parse(t testing.TB, text string) *Manifest {
	t.Helper()
	m, err := Parse([]byte(text), testBase)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

// brief writes a segment as URL[offset+length]@start.
func brief(s Segment, ok bool) string {
	if !ok {
		return "none"
	}
	text := strings.TrimPrefix(s.URL, "http://origin.test/v/")
	if s.Length > 0 {
		text += fmt.Sprintf("[%d+%d]", s.Offset, s.Length)
	}
	if s.Init {
		return text + "@init"
	}
	return text + "@" + s.Start.String()
}

func play(s Segment, ok bool) string {
	var seen []string
	for ; ok && len(seen) < 8; s, ok = s.Next() {
		seen = append(seen, brief(s, ok))
	}
	return strings.Join(seen, " ")
}

func expect[T comparable](t *testing.T, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("got  %v\nwant %v", got, want)
	}
}

var addressingCases = []struct{ name, inner, want string }{
	{"number", numbered, "1.m4s@0s 2.m4s@4s 3.m4s@8s"},
	{"start and end number", `<SegmentTemplate duration="2.0" startNumber="0" endNumber="1" media="$Number%03d$"/>`, "000@0s 001@2s"},
	{"identifiers", `<SegmentTemplate duration="10" startNumber="255" media="$RepresentationID$$$$Bandwidth%05d$-$Number%X$"/>`, "r$01000-FF@0s"},
	{"fractional duration", `<SegmentTemplate duration="4.5" media="$Number$"/>`, "1@0s 2@4.5s 3@9s"},
	{"early start", `<SegmentTemplate duration="5" eptDelta="-1" media="$Number$"/>`, "1@-1s 2@4s 3@9s"},
	{"timeline with a gap", timed(`presentationTimeOffset="100"`, `<S t="100" d="2" r="1"/><S t="105" d="3"/>`), "100@0s 102@2s 105@5s"},
	{"open repeats", timed("", `<S d="2" r="-1"/><S t="4" d="3" r="-1"/>`), "0@0s 2@2s 4@4s 7@7s"},
	{"end number on a timeline", timed(`endNumber="2"`, `<S d="1" r="9"/>`), "0@0s 1@1s"},
	{"numbers that jump", `<SegmentTemplate media="$Number$"><SegmentTimeline><S d="5"/><S n="9" d="5"/></SegmentTimeline></SegmentTemplate>`, "1@0s 9@5s"},
	{"browser escaping", `<BaseURL> a b/../é/ </BaseURL><SegmentTemplate duration="10" media="100%(x)%2f$Number$?a=b c&d#e"/>`, "%C3%A9/100%(x)%2f1?a=b%20c&d@0s"},
	{"other host", `<BaseURL>//cdn.test</BaseURL><SegmentTemplate duration="10" media="$Number$"/>`, "http://cdn.test/1@0s"},
	{"list", `<SegmentList duration="6"><SegmentURL media="a"/><SegmentURL media="b"/></SegmentList>`, "a@0s b@6s"},
	{"list of ranges", `<BaseURL>f</BaseURL><SegmentList><SegmentURL mediaRange="10-19"/><SegmentURL mediaRange="20-49"/></SegmentList>`, "f[10+10]@0s f[20+30]@5s"},
	{"one file", `<BaseURL>sub.vtt</BaseURL>`, "sub.vtt@0s"},
}

func TestAddressing(t *testing.T) {
	for _, c := range addressingCases {
		t.Run(c.name, func(t *testing.T) {
			m := parse(t, mpd(tenSeconds, c.inner))
			expect(t, play(m.Representations[0].Segment(0)), c.want)
			n, final := m.Representations[0].Count()
			expect(t, n, len(strings.Fields(c.want)))
			expect(t, final, true)
			checkRoundTrip(t, m)
		})
	}
}

func TestInheritance(t *testing.T) {
	m := parse(t, `<d:MPD xmlns:d="urn:mpeg:dash:schema:mpd:2011" mediaPresentationDuration="P0Y0M0DT0H0M4S"><d:Period>
		<d:SegmentTemplate timescale="10" media="$RepresentationID$-$Time$" initialization="$RepresentationID$.i"/>
		<d:AdaptationSet/><d:AdaptationSet codecs="stpp">
		<d:SegmentTemplate><d:SegmentTimeline><d:S d="20" r="1"/></d:SegmentTimeline></d:SegmentTemplate>
		<d:Representation id="a"/>
		<d:Representation id="b"><d:SegmentTemplate><d:SegmentTimeline><d:S d="40"/></d:SegmentTimeline></d:SegmentTemplate></d:Representation>
		</d:AdaptationSet></d:Period></d:MPD>`)
	a, b := m.Representations[0], m.Representations[1]
	expect(t, play(a.Init()), "a.i@init a-0@0s a-20@2s")
	expect(t, play(b.Init()), "b.i@init b-0@0s")
	expect(t, a.Kind, "text")
	expect(t, a.Track, 1)
}

func TestEncodings(t *testing.T) {
	body := mpd(tenSeconds, `<BaseURL>é.mp4</BaseURL>`)
	declare := func(name string) string { return `<?xml version="1.1" encoding="` + name + `"?>` + "\r\n" + body }
	utf16, _ := unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewEncoder().String(declare("UTF-8"))
	latin, _ := charmap.ISO8859_1.NewEncoder().String(declare("ISO-8859-1"))
	for name, text := range map[string]string{
		"mark": "\ufeff" + body, "UTF-16 that claims UTF-8": utf16, "Latin-1": latin, "UTF-8 that claims UTF-16": declare("UTF-16"),
		"stray bytes":  strings.Replace(body, "<Period", "<ProgramInformation><Title>\x1bcaf\xe9</Title></ProgramInformation><Period", 1),
		"long comment": "<!--" + strings.Repeat("\xa9", 9000) + "-->" + body,
	} {
		t.Run(name, func(t *testing.T) {
			expect(t, brief(parse(t, text).Representations[0].Segment(0)), "%C3%A9.mp4@0s")
			timing, _ := Peek([]byte(text))
			expect(t, timing.Duration, 10*time.Second)
		})
	}
}

func TestPeek(t *testing.T) {
	got, ok := Peek([]byte(`<MPD type="dynamic" availabilityStartTime="2024-01-01T01:00:00+01:00" minimumUpdatePeriod="PT0.5S" timeShiftBufferDepth="P1D" maxSegmentDuration="x"><cut`))
	expect(t, ok, true)
	expect(t, got, Timing{Live: true, AvailabilityStart: epoch(), UpdatePeriod: time.Second / 2, TimeShift: 24 * time.Hour})
	for _, text := range []string{"", "#EXTM3U", "<html>", "\x00\x00\x00\x18ftyp"} {
		_, ok := Peek([]byte(text))
		expect(t, ok, false)
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	set := func(inner string) string {
		return `<MPD><Period><AdaptationSet>` + inner + `</AdaptationSet></Period></MPD>`
	}
	for want, text := range map[string]string{
		"root element is <html>":       "<html/>",
		"cut short":                    "<MPD><Period>",
		"over 32 MiB":                  strings.Repeat(" ", maxSize+1),
		"nest more than":               "<MPD>" + strings.Repeat("<a>", 100),
		"at most 32 wide":              mpd("", `<SegmentTemplate media="$Number%0999999999d$"/>`),
		"$SubNumber$ is not supported": mpd("", `<SegmentTemplate media="$SubNumber$"/>`),
		"line 2: SegmentTemplate@time": mpd("", "\n"+`<SegmentTemplate timescale="fast" media="a"/>`),
		"S has no duration":            mpd("", timed("", `<S/>`)),
		"lower its r":                  mpd("", timed("", `<S d="4000000000" r="4000000000"/>`)),
		"save the MPD as UTF-8":        mpd("", "<BaseURL>caf\xe9</BaseURL>"),
		"URL is over":                  mpd("", "<BaseURL>"+strings.Repeat("a", maxURL)+"</BaseURL>"),
		"over 50000 representations":   set(`<SegmentList/>` + strings.Repeat("<Representation/>", maxRepresentations+1)),
		"index would take over": set(`<BaseURL>f</BaseURL><SegmentList><SegmentURL media="` + strings.Repeat("a", 16000) + `"/></SegmentList>` +
			strings.Repeat("<Representation/>", 5000)),
	} {
		if _, err := Parse([]byte(text), testBase); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if _, err := Parse([]byte("<MPD/>"), "/v/m.mpd"); err == nil {
		t.Error("a relative base was accepted")
	}
}

func TestBrokenRepresentationLeavesTheOthers(t *testing.T) {
	m := parse(t, `<MPD `+tenSeconds+`><Period><AdaptationSet>`+numbered+`<Representation id="good"/>
		<Representation id="bad"><SegmentTemplate initialization="bad.i" media="$Nmber$"/></Representation></AdaptationSet></Period></MPD>`)
	expect(t, strings.Contains(strings.Join(m.Warnings, ""), `"bad" on line 2: $Nmber$`), true)
	expect(t, brief(m.Locate("/v/2.m4s", -1)), "2.m4s@4s")
	expect(t, brief(m.Locate("/v/bad.i", -1)), "none")
}

func TestSizeIsIndependentOfLength(t *testing.T) {
	m := parse(t, mpd("", timed("", `<S d="1" r="1999999999"/>`)))
	expect(t, m.Size() < 2000, true)
	s, _ := m.Locate("/v/1234567890", -1)
	expect(t, s.Index, 1234567890)
}

func TestTimeSources(t *testing.T) {
	m := parse(t, `<MPD><UTCTiming schemeIdUri="urn:mpeg:dash:utc:http-iso:2014" value="/time https://t.test/?iso"/>
		<UTCTiming schemeIdUri="urn:mpeg:dash:utc:direct:2014" value="2024-01-01T00:00:00Z"/></MPD>`)
	expect(t, slices.Equal(m.TimeSources, []string{"http://origin.test/time", "https://t.test/?iso"}), true)
}

func FuzzParse(f *testing.F) {
	for _, c := range addressingCases {
		f.Add(mpd(tenSeconds, c.inner))
		f.Add(mpd(liveRoot, c.inner))
	}
	f.Add(twoPeriods)
	f.Add(mpd(tenSeconds, indexedFile))
	f.Fuzz(func(t *testing.T, text string) {
		Peek([]byte(text))
		m, err := Parse([]byte(text), testBase)
		if err != nil {
			return
		}
		for _, r := range m.Representations {
			n, _ := r.Count()
			r.Newest(epoch().Add(time.Hour))
			r.At(100)
			for _, i := range []int{0, 1, n - 1, n, int(unbounded - 1)} {
				if s, ok := r.Segment(i); ok {
					m.Locate(target(s), s.Offset)
					if s.Duration < 0 || strings.ContainsAny(s.URL+s.CMSD(), marker+" \r\n") {
						t.Fatalf("bad segment %+v", s)
					}
				}
			}
		}
	})
}
