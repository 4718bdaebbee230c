package catalog

import (
	"fmt"
	"testing"
	"time"
)

func live(year, repeats int) []byte {
	return fmt.Appendf(nil, `<MPD type="dynamic" availabilityStartTime="%d-01-01T00:00:00Z"><Period start="PT0S"><AdaptationSet mimeType="video/mp4">
<Representation id="v" bandwidth="1"><SegmentTemplate initialization="init.mp4" media="s$Time$.m4s"><SegmentTimeline><S t="0" d="2" r="%d"/>
</SegmentTimeline></SegmentTemplate></Representation></AdaptationSet></Period></MPD>`, year, repeats)
}

func open(t *testing.T) (*Catalog, func(name string, body []byte) News) {
	c, err := New(func(string, int64, int64) []byte { return live(2020, 3) })
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Close)
	return c, func(name string, body []byte) News {
		news, err := c.Learn(name, body)
		if err != nil {
			t.Fatal(err)
		}
		return news
	}
}

func TestLocate(t *testing.T) {
	c, learn := open(t)
	before, _ := c.Locate("a/v/s2.m4s", -1, 0)
	learn("a/v/m.mpd", live(2020, 3))
	if c.Current(&before) {
		t.Error("a new title left an unknown place current")
	}
	here, next := c.Locate("a/v/s2.m4s?token=mine", -1, 1)
	if here.Title == nil || here.Title.Path() != "/v/m.mpd" || here.Index != 1 || len(next) != 1 || next[0].Target != "/v/s4.m4s?token=mine" {
		t.Errorf("got %+v, then %+v", here, next)
	}
	if other, _ := c.Locate("b/v/s2.m4s", -1, 0); other.Title != nil {
		t.Error("a title matched in another scope")
	}
	if opening := c.Opening("a/v/m.mpd", "a", time.Time{}); len(opening) != 1 || opening[0].Target != "/v/init.mp4" {
		t.Errorf("the opening is %+v", opening)
	}
}

func TestGrowingTimelineOutdatesPlaces(t *testing.T) {
	c, learn := open(t)
	learn("/v/m.mpd", live(2020, 3))
	early, _ := c.Locate("/v/s100.m4s", -1, 0)
	learn("/v/m.mpd", live(2020, 3))
	if !c.Current(&early) {
		t.Error("an unchanged manifest outdated a place")
	}
	learn("/v/m.mpd", live(2020, 60))
	if c.Current(&early) {
		t.Error("a segment that is now listed stays unknown")
	}
}

func TestRestart(t *testing.T) {
	_, learn := open(t)
	if learn("/v/m.mpd", live(2020, 3)).Outdated != nil || learn("/v/m.mpd?shifted", live(2019, 3)).Outdated != nil {
		t.Error("no restart, yet segments are outdated")
	}
	outdated := learn("/v/m.mpd", live(2021, 0)).Outdated
	for name, want := range map[string]bool{"/v/s900.m4s": true, "/v/init.mp4": true, "/v/m.mpd": false, "/w/s0.m4s": false} {
		if outdated(name) != want {
			t.Errorf("%s: want outdated %v", name, want)
		}
	}
}

func TestEvictedManifestIsReadAgain(t *testing.T) {
	c, learn := open(t)
	learn("/v/m.mpd", live(2020, 3))
	c.parsed.cache.Clear()
	missed, _ := c.Locate("/v/s2.m4s", -1, 0)
	c.reloads.Wait()
	if here, _ := c.Locate("/v/s2.m4s", -1, 0); here.Title == nil || c.Current(&missed) {
		t.Error("the manifest did not come back")
	}
}

func TestShapes(t *testing.T) {
	for _, c := range []struct {
		asked []string
		next  string
	}{
		{[]string{"/a/1.m4s"}, ""},
		{[]string{"/a/1.m4s", "/a/3.m4s"}, ""},
		{[]string{"/a/098.m4s?t=1", "/a/099.m4s?t=2"}, "/a/100.m4s?t=2"},
		{[]string{"/t0/5.m4s", "/t1/5.m4s"}, ""},
		{[]string{"/1_720.ts", "/2_720.ts", "/3_720.ts", "/4_720.ts"}, "/5_720.ts"},
	} {
		shapes, next := new(Shapes), ""
		for _, name := range c.asked {
			if counter, ok := shapes.Count(1, name); ok {
				next = string(counter.AppendName(nil, 1))
			}
		}
		if next != c.next {
			t.Errorf("after %v: got %q, want %q", c.asked, next, c.next)
		}
	}
}
