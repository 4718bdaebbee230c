package dash

import (
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestCMCD(t *testing.T) {
	for text, want := range map[string]CMCD{
		`bl=2100,br=3200,bs,cid="a,b",com.x-k="sid=1",ot=v,sid="s",su`: {
			Session: "s", Content: "a,b", ObjectType: "v", Starved: true, Startup: true, Buffer: 2100 * time.Millisecond, Bitrate: 3_200_000,
		},
		`bl=(500;v 900;a), br=(3000;v), sta=a, su=?0, v=2`: {Buffer: time.Second / 2, Bitrate: 3_000_000, Paused: true, version: 2},
		`sta=e,sid="a\"b\\"`:                 {Ended: true, Session: `a"b\`},
		`pr=0`:                               {Paused: true},
		`pr=0.5,bl=-1,br=1x,sid=bare,ot=<b>`: {},
		`sid="s",v=3`:                        {},
		"sid=\"a\nb\"":                       {},
	} {
		expect(t, ParseCMCD("", text, "", ""), want)
		expect(t, ParseCMCDQuery(nil, url.PathEscape(text)), want)
	}
}

func TestHints(t *testing.T) {
	for text, want := range map[string][]Hint{
		`nor="..%2Fa%2F2.m4s"`:                 {{URL: "../a/2.m4s"}},
		`nor="..%252Fa%252F2.m4s"`:             {{URL: "../a/2.m4s"}},
		`nor="v%253D1.m4s"`:                    {{URL: "v=1.m4s"}},
		`nor="a%2520b.m4s"`:                    {{URL: "a%20b.m4s"}},
		`nor="a%2Fb%252Fc"`:                    {{URL: "a/b%2Fc"}},
		`nor="http%3A%2F%2Fh%2Fa",nrr="10-19"`: {{"http://h/a", 10, 10}},
		`nrr="10-"`:                            {{Offset: 10}},
		`nor=("a b";r="0-99"+"c)"),v=2`:        {{"a%20b", 0, 100}, {URL: "c)"}},
		`nor=("1" "2" "3" "4" "5"),v=2`:        {{URL: "1"}, {URL: "2"}, {URL: "3"}, {URL: "4"}},
		`nor="a",nrr="9-1"`:                    nil,
		`nor="a%0D%0Ab"`:                       nil,
	} {
		scratch := make([]byte, 256)
		c := ParseCMCDQuery(scratch, url.PathEscape(text))
		got := c.Hints()
		clear(scratch)
		if !c.HasHints() || !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", text, got, want)
		}
	}
}

func TestCMCDDoesNotAllocate(t *testing.T) {
	scratch := make([]byte, 256)
	expect(t, testing.AllocsPerRun(10, func() {
		ParseCMCD(`bl=2100,nor="a"`, "br=(3200;v),ot=v", "bs", `sid="s",v=2`)
		ParseCMCDQuery(scratch, "bl%3D2100%2Csid%3D%22s%22")
	}), 0)
}

func TestCMSD(t *testing.T) {
	m := parse(t, mpd(tenSeconds, `<SegmentTemplate duration="5" initialization="i/init" media="$Number$/s?q=&quot;"/>`))
	init, _ := m.Representations[0].Init()
	last, _ := m.Representations[0].Segment(1)
	expect(t, m.CMSD(), "ot=m,sf=d,st=v")
	expect(t, Timing{Live: true}.CMSD(), "ot=m,sf=d,st=l")
	expect(t, init.CMSD(), `ot=i,sf=d,st=v,nor="..%2F1%2Fs%3Fq%3D%2522"`)
	expect(t, last.CMSD(), "ot=v,sf=d,st=v,d=5000,br=1")
}

func FuzzCMCD(f *testing.F) {
	f.Add(`bl=(500;v),nor=("a";r="0-99" "b"),sid="a\"b",v=2`)
	f.Add(`nor%3D%22a%252Fb%22%2Cnrr%3D%221-2%22`)
	f.Fuzz(func(t *testing.T, text string) {
		c := ParseCMCDQuery(nil, text)
		if c.Buffer < 0 || c.Bitrate < 0 || strings.ContainsAny(c.Session+c.Content, "\r\n") {
			t.Fatalf("%+v", c)
		}
		for i, h := range c.Hints() {
			if i >= maxHints || h.Offset < 0 || h.Length < 0 || strings.ContainsAny(h.URL, " \r\n"+marker) {
				t.Fatalf("%+v", h)
			}
		}
	})
}
