package edge

import (
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"playahead/internal/viewlog"
)

// story lists the session log's events with their titles.
func story(s *scene, dir string) (told string) {
	for e, err := range viewlog.Read(filepath.Join(dir, "sessions")) {
		s.must(err)
		told += fmt.Sprint(e.Type, " ", e.Title, ", ")
	}
	return told
}

func (s *scene) beacon(body string) *reply {
	s.Helper()
	return s.open(http.MethodPost, beaconPath, strings.NewReader(body)).rest()
}

func TestBeaconCountsEachReactionOnce(t *testing.T) {
	dir := t.TempDir()
	a := newAudience(t, withDisk(dir), withRoutes(Route{Prefix: "/a"}))
	a.play("a", 1)
	for range 2 {
		a.beacon(`{"title": "/a/m.mpd", "event": "share"}`).is(204, "").has("Access-Control-Allow-Origin", "*")
		a.beacon("title=https://cdn.example/a/m.mpd%3Ftoken=1&event=subscribe\r\n").code(204)
		a.get(beaconPath + "?title=/a/m.mpd&event=rate").code(204)
	}
	a.open(http.MethodOptions, beaconPath, nil).code(204).mentions("Access-Control-Allow-Methods", "POST")
	a.equal("shares and subscribers", fmt.Sprint(a.title("a").Shares, a.title("a").Subscribers), "1 1")
	a.fetched("*", 2)
	a.restart()
	a.equal("the log", strings.ReplaceAll(story(a.scene, dir), " /a/m.mpd,", ""), "play share subscribe rate stop ")
}

func TestBadBeaconsAreToldWhy(t *testing.T) {
	a := newAudience(t)
	a.play("a", 1)
	for body, reason := range map[string]string{
		"":                          "title: give",
		"title=/a/m.mpd&event=like": "event: use",
		"title=/z.mpd&event=share":  "no MPD",
		`{"title": 1}`:              "not JSON",
		"title=%zz":                 "not encoded",
		strings.Repeat("x", 2000):   "1 KiB",
	} {
		if r := a.beacon(body).code(400); !strings.Contains(r.body, reason) {
			t.Errorf("%.40q: the answer is %q, want %q in it", body, r.body, reason)
		}
	}
}

func TestBeaconsAreRateLimited(t *testing.T) {
	a := newAudience(t)
	a.play("a", 1)
	const body = "title=/a/m.mpd&event=share"
	for range beaconBurst {
		a.beacon(body).code(204)
	}
	a.beacon(body).code(429)
	a.pass(time.Second)
	a.beacon(body).code(204)
}

func FuzzBeacon(f *testing.F) {
	f.Add("event=rate", []byte(`{"title":"/m.mpd"}`))
	f.Add("sid=1", []byte("title=http://a/m.mpd&event=share"))
	f.Fuzz(func(t *testing.T, query string, body []byte) {
		if b, err := parseBeacon(query, body); err == nil && (!strings.HasPrefix(b.Title, "/") || b.Event == "") {
			t.Errorf("accepted %+v", b)
		}
	})
}
