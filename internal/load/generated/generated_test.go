package generated

import (
	"net/http"
	"net/http/httptest"
	"testing"
	"time"
)

func TestOriginServesWhatIsListedAndAClientCanCheckIt(t *testing.T) {
	o := New(Catalogue{Titles: 500, Length: time.Minute, Video: []int{4000}, Audio: 64})
	if len(o.segments) != 500 {
		t.Errorf("500 titles have %d names", len(o.segments))
	}
	get := func(path string) *httptest.ResponseRecorder {
		w := httptest.NewRecorder()
		o.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/films/"+path, nil))
		return w
	}
	got := get("northern-harbour/video-4000k/2.m4s").Body.Bytes()
	want, _ := NewNoise().Body("/token/films/northern-harbour/video-4000k/2.m4s")
	other, _ := NewNoise().Body("/films/northern-harbour/video-4000k/3.m4s")
	if int64(len(got)) != want.Size || !want.Holds(got, 0) || want.Holds(got[:99], 1<<20) || other.Holds(got[:99], 0) {
		t.Errorf("%d bytes do not pass for themselves alone", len(got))
	}
	for _, path := range []string{"", "none/manifest.mpd", "northern-harbour/video-64k/1.m4s", "northern-harbour/audio-64k/0.m4s", "northern-harbour/audio-64k/99.m4s"} {
		if code := get(path).Code; code != http.StatusNotFound {
			t.Errorf("%q: status %d", path, code)
		}
	}
}
