package edge

import (
	"bytes"
	"cmp"
	"net/http"
	"path"
	"strconv"
	"strings"
	"time"

	"playahead/dash"
)

// kind is what a response is to a player. The numbers are stored.
type kind uint8

const (
	kindOther kind = iota
	kindSegment
	kindManifest // an MPD or an HLS playlist
)

const (
	segmentLifetime  = 24 * time.Hour
	manifestLifetime = time.Minute
	// liveLifetime is for a live manifest without a lifetime or an update period.
	liveLifetime = time.Second
	// missingLifetime is the longest life of a 404 for media, which may be about to appear.
	missingLifetime = 500 * time.Millisecond
	staleMediaGrace = 7 * 24 * time.Hour
	// folderRecheck is the age from which a hit makes the node look at a folder's file again.
	folderRecheck = 2 * time.Second
)

func kindOfPath(p string) kind {
	switch strings.ToLower(path.Ext(p)) {
	case ".m4s", ".mp4", ".m4v", ".m4a", ".m4f", ".m4i", ".mp4v", ".mp4a", ".fmp4", ".cmfv", ".cmfa", ".cmft", ".cmfm", ".dash",
		".webm", ".weba", ".ts", ".aac", ".ac3", ".ec3", ".mp3", ".ismv", ".isma", ".vtt", ".webvtt", ".ttml":
		return kindSegment
	case ".mpd", ".m3u8":
		return kindManifest
	}
	return kindOther
}

func kindOfType(contentType string) kind {
	switch t := strings.ToLower(contentType); {
	case strings.Contains(t, "dash+xml"), strings.Contains(t, "dash.mpd"), strings.Contains(t, "mpegurl"):
		return kindManifest
	case strings.HasPrefix(t, "video/"), strings.HasPrefix(t, "audio/"), strings.HasPrefix(t, "application/mp4"):
		return kindSegment
	}
	return kindOther
}

// setLifetime applies the route's rules and the defaults for media to r.
// available is when a live segment is due, if known.
func (r *record) setLifetime(rt *route, available time.Time) {
	r.Fallback, r.Forced, r.Cap = 0, 0, uncapped
	switch {
	case r.Status == http.StatusOK:
		r.Forced = rt.Lifetime
		switch r.Kind {
		case kindSegment:
			r.Fallback = cmp.Or(rt.DefaultLifetime, segmentLifetime)
		case kindManifest:
			r.Fallback = cmp.Or(rt.DefaultLifetime, manifestLifetime)
		case kindOther:
		}
		r.Fallback = cmp.Or(r.Forced, r.Fallback)
	case r.Kind != kindOther && r.missing():
		r.Fallback, r.Cap = missingLifetime, missingLifetime
		if !available.IsZero() {
			r.Cap = max(0, min(r.Cap, available.Sub(r.Received)))
		}
	}
}

// rechecks reports whether a fresh copy is due for validation all the same. A
// folder cannot say how long its files last, and costs little to ask.
func (rt *route) rechecks(e *entry, now time.Time) bool {
	return now.UnixNano()-e.received > int64(folderRecheck) && rt.Lifetime == 0 && rt.DefaultLifetime == 0 &&
		rt.Origin != "" && !strings.Contains(rt.Origin, "://")
}

func (r *record) missing() bool {
	return r.Status == http.StatusNotFound || r.Status == http.StatusGone || r.Status == http.StatusTooEarly
}

// capIfLive keeps a live manifest for at most half its update period.
func (r *record) capIfLive(body []byte) {
	if period, live := updatePeriod(body); live {
		r.capLive(period / 2)
	}
}

func (r *record) capLive(limit time.Duration) {
	r.Cap, r.Fallback = limit, min(r.Fallback, liveLifetime)
}

func updatePeriod(body []byte) (period time.Duration, live bool) {
	if !isPlaylist(body) {
		timing, _ := dash.Peek(body)
		// An MPD that may change at any moment says PT0S, which reads as absent here.
		if timing.UpdatePeriod == 0 && !bytes.Contains(body, []byte("minimumUpdatePeriod")) {
			return 2 * liveLifetime, timing.Live
		}
		return timing.UpdatePeriod, timing.Live
	}
	if bytes.Contains(body, []byte("#EXT-X-ENDLIST")) {
		return 0, false
	}
	for _, tag := range []string{"#EXT-X-PART-INF:PART-TARGET=", "#EXT-X-TARGETDURATION:"} {
		if _, rest, found := bytes.Cut(body, []byte(tag)); found {
			line, _, _ := bytes.Cut(rest, []byte("\n"))
			seconds, _ := strconv.ParseFloat(string(bytes.TrimSpace(line)), 32)
			if !(seconds > 0) {
				return 0, true
			}
			return time.Duration(min(seconds, 3600) * float64(time.Second)), true
		}
	}
	return 0, false // a multivariant playlist
}

func isPlaylist(body []byte) bool {
	return bytes.Contains(body[:min(len(body), 16)], []byte("#EXTM3U"))
}
