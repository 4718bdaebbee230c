package origin

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"
	"time"
)

// playedRun has uploaded so many segments of 1000 bytes, and an MPD.
func playedRun(rec *recipe, start time.Time, segments int) *run {
	r := newRun(rec)
	put := func(name, body string) {
		req := httptest.NewRequest(http.MethodPut, "/", strings.NewReader(body))
		req.URL.Path = name
		r.ServeHTTP(httptest.NewRecorder(), req)
	}
	put("manifest.mpd", `<MPD type="dynamic" availabilityStartTime="`+start.Format(clockFormat)+`"><Period id="0" start="PT0.0S">x</Period></MPD>`)
	for n := range segments {
		put(fmt.Sprintf("x-0-%d.m4s", n+1), strings.Repeat("x", 1000))
	}
	return r
}

func TestRunsArePeriodsOfOnePresentation(t *testing.T) {
	rec := &recipe{Live: Live{Segment: 2 * time.Second, TimeShift: 30 * time.Second}, memory: 8 * (1000 + fileOverhead)}
	began := time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC)
	first, second := playedRun(rec, began, 6), playedRun(rec, began.Add(time.Minute), 5)
	first.end()
	h := new(history).with(first, began.Add(11*time.Second))
	check := func(h *history, last *run, periods string) {
		t.Helper()
		want := `<MPD type="dynamic" availabilityStartTime="2027-01-01T00:00:00.000Z">` + periods + `</MPD>`
		if got := regexp.MustCompile(` id="\w+"`).ReplaceAllString(h.manifest(last), ""); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	check(h, first, `<Period start="PT0.000S">x</Period>`)
	if !h.bridges(began.Add(time.Minute)) || h.bridges(began.Add(time.Hour)) {
		t.Error("want an outage of a minute bridged, and none of an hour")
	}

	h = h.trimmed(second, began.Add(70*time.Second))
	check(h, second, `<Period start="PT0.000S" duration="PT10.000S">x</Period><Period start="PT60.000S">x</Period>`)
	for name, want := range map[string]string{"x-0-3.m4s": "Not Found", "x-0-4.m4s": "xxx", "x-0-7.m4s": missingSegment} {
		resp := first.segment(t.Context(), Request{}, name)
		if body, _ := io.ReadAll(resp.Body); resp.Body.Close() != nil || !strings.Contains(string(body), want) {
			t.Errorf("%s of the ended run is %.30q, want %q", name, body, want)
		}
	}
	check(h.trimmed(second, began.Add(100*time.Second)), second, `<Period start="PT60.000S">x</Period>`)
}
