package dash

import (
	"bytes"
	"encoding/binary"
	"regexp"
	"strings"
	"testing"
	"unicode/utf16"
)

func steerTwoWays(mpd []byte) []byte {
	s := NewSteerable(mpd, "/v/a/m.mpd")
	if s == nil {
		return nil
	}
	return s.Steer("https://s/?a&b", []Pathway{{"é", "https://e/"}, {"w", "https://w/token"}})
}

// steerCases mark the places with [ and ]. An empty target means that the MPD is left alone.
var steerCases = map[string]struct{ mpd, prefix, attributes, target string }{
	"plain":       {mpd: "<?xml version=\"1.1\"?>\r\n<MPD>\r\n [<Period/>\r\n]</MPD><!-- </MPD> -->", target: "/v/a/"},
	"order":       {mpd: `<MPD><!-- <Period> --><ProgramInformation><Title>Été 🎬</Title></ProgramInformation>[<Location>x</Location><Period/><UTCTiming/>]</MPD>`, target: "/v/a/"},
	"prefixed":    {mpd: `<d:MPD xmlns:d="urn:mpeg:dash:schema:mpd:2011">[<d:Period/>]</d:MPD>`, prefix: "d:", target: "/v/a/"},
	"relative":    {mpd: `<MPD>[<BaseURL availabilityTimeOffset="2" serviceLocation="x"> ../é/ </BaseURL><Period/>]</MPD>`, attributes: ` availabilityTimeOffset="2"`, target: "/v/%C3%A9/"},
	"rooted":      {mpd: `<MPD>[<BaseURL>/media/f.mp4?k=1</BaseURL><Period/>]</MPD>`, target: "/media/f.mp4?k=1"},
	"lower base":  {mpd: `<MPD>[<Period><BaseURL>p/</BaseURL></Period>]</MPD>`, target: "/v/a/"},
	"absolute":    {mpd: `<MPD><BaseURL>https://other/</BaseURL><Period/></MPD>`},
	"other host":  {mpd: `<MPD><BaseURL>//other/</BaseURL><Period/></MPD>`},
	"steered":     {mpd: `<MPD><BaseURL>a/</BaseURL><Period/><ContentSteering>x</ContentSteering></MPD>`},
	"cut short":   {mpd: `<MPD><BaseURL>a/</BaseURL><Period>`},
	"empty":       {mpd: `<MPD/>`},
	"no manifest": {mpd: `<html><body/></html>`},
}

func TestSteerInEveryEncoding(t *testing.T) {
	wide := func(order binary.AppendByteOrder, bom string) func(string) []byte {
		return func(text string) (b []byte) {
			for _, unit := range utf16.Encode([]rune(bom + text)) {
				b = order.AppendUint16(b, unit)
			}
			return b
		}
	}
	encodings := map[string]func(string) []byte{
		"UTF-8":    func(text string) []byte { return []byte(text) },
		"BOM":      func(text string) []byte { return []byte("\ufeff" + text) },
		"UTF-16LE": wide(binary.LittleEndian, "\ufeff"),
		"UTF-16BE": wide(binary.BigEndian, "\ufeff"),
	}
	for name, c := range steerCases {
		base := func(id, root string) string {
			return "<" + c.prefix + `BaseURL serviceLocation="` + id + `"` + c.attributes + ">" + root + c.target + "</" + c.prefix + "BaseURL>"
		}
		steered := strings.NewReplacer("[", base("&#233;", "https://e")+base("w", "https://w/token"),
			"]", "<"+c.prefix+`ContentSteering defaultServiceLocation="&#233;">https://s/?a&#38;b</`+c.prefix+"ContentSteering>").Replace(c.mpd)
		for encoding, encode := range encodings {
			var want []byte
			if c.target != "" {
				want = encode(steered)
			}
			if got := steerTwoWays(encode(strings.NewReplacer("[", "", "]", "").Replace(c.mpd))); !bytes.Equal(got, want) {
				t.Errorf("%s in %s:\n got %q\nwant %q", name, encoding, got, want)
			}
		}
	}
}

func FuzzSteer(f *testing.F) {
	for _, c := range steerCases {
		f.Add([]byte(c.mpd))
	}
	f.Add([]byte("<\x00M\x00P\x00D\x00>\x00<\x00a\x00/\x00>\x00<\x00/\x00M\x00P\x00D\x00>\x00"))
	inserted := regexp.MustCompile(`^(<[^<>]*BaseURL [^<>]*>[^<>]*</[^<>]*BaseURL>){2}<[^<>]*ContentSteering [^<>]*>[^<>]*</[^<>]*ContentSteering>$`)
	f.Fuzz(func(t *testing.T, mpd []byte) {
		s := NewSteerable(mpd, "/v/a/m.mpd")
		if s == nil {
			return
		}
		got := steerTwoWays(mpd)
		rest, head := bytes.CutPrefix(got, mpd[:s.baseAt])
		rest, end := bytes.CutSuffix(rest, mpd[s.endAt:])
		text := strings.ReplaceAll(string(rest), "\x00", "")
		last := strings.LastIndex(text, "<"+s.prefix+"ContentSteering")
		bases := len(strings.Join(strings.SplitAfterN(text, "</"+s.prefix+"BaseURL>", 3)[:2], ""))
		middle := rest[len(s.encode([]byte(text[:bases]))) : len(rest)-len(s.encode([]byte(text[last:])))]
		if !head || !end || !bytes.Equal(middle, mpd[s.baseAt:s.endAt]) || !inserted.MatchString(text[:bases]+text[last:]) {
			t.Fatalf("more than the two insertions differs: %q", got)
		}
		if again := NewSteerable(got, "/m.mpd"); again != nil {
			t.Fatalf("would be steered twice: %q", got)
		}
	})
}
