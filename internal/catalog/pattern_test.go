package catalog

import (
	"strings"
	"testing"
)

func TestPatternsCoverWhatAManifestNames(t *testing.T) {
	for _, c := range []struct{ addressing, named, others string }{
		{
			`<BaseURL>/a/</BaseURL><BaseURL>/b/</BaseURL><SegmentTemplate initialization="t1-init.mp4" media="t1-$Number%03d$.m4s" duration="2"/>`,
			"/a/t1-init.mp4 /a/t1-001.m4s /a/t1-020.m4s?token=x /b/t1-007.m4s /b/t1-init.mp4", "/a/t2-001.m4s /a/t1-.m4s /a/t1-1.m4s.bak",
		},
		{`<BaseURL>film1.mp4</BaseURL><SegmentBase indexRange="100-199"/>`, "/v/film1.mp4", "/v/film2.mp4 /v/film1.mp41"},
		{`<SegmentList duration="20"><SegmentURL media="one.m4s"/><SegmentURL media="two.m4s"/></SegmentList>`, "/v/one.m4s /v/two.m4s", "/v/three.m4s"},
	} {
		patterns, err := PatternsIn("/v/m.mpd", []byte(`<MPD type="static" mediaPresentationDuration="PT40S"><Period><AdaptationSet mimeType="video/mp4">`+
			`<Representation id="v" bandwidth="1">`+c.addressing+`</Representation></AdaptationSet></Period></MPD>`))
		if err != nil {
			t.Fatal(err)
		}
		for want, targets := range map[bool]string{true: c.named, false: c.others} {
			for target := range strings.FieldsSeq(targets) {
				if patterns.Match(target) != want {
					t.Errorf("%q matches %s: %v", patterns, target, !want)
				}
			}
		}
	}
}

func FuzzAPathFitsItsOwnPattern(f *testing.F) {
	f.Add("/v/12/seg-003.m4s")
	f.Fuzz(func(t *testing.T, path string) {
		if !fits(numbered(path), path) && !strings.Contains(path, "#") {
			t.Errorf("%q does not fit %q", path, numbered(path))
		}
	})
}
