// Package viewlog turns segment requests into viewing events and keeps them on
// disk as JSON lines. It also writes the access log. Neither log ever blocks a
// request. docs/logs.md describes the formats.
package viewlog

import (
	"fmt"
	"math"
	"strconv"
	"time"
)

// Version is the format that this package writes, and the newest that it reads.
// New fields and new types of event do not change it.
const Version = 1

// Type says what happened. Readers skip types that they do not know.
type Type string

// The events of a viewing session.
const (
	Play     Type = "play"
	Progress Type = "progress"
	Pause    Type = "pause"
	Seek     Type = "seek"
	Stop     Type = "stop"
)

// Event is one line of the session log.
type Event struct {
	// The Writer sets these three. Log and Seq name an event for good.
	Version int    `json:"v,omitzero"`
	Log     string `json:"log,omitzero"`
	Seq     uint64 `json:"seq,omitzero"`

	Time    time.Time `json:"time"`
	Type    Type      `json:"event"`
	Reason  string    `json:"reason,omitzero"`
	Node    string    `json:"node"`
	Session string    `json:"session"`
	Viewer  string    `json:"viewer"`
	Title   string    `json:"title"`
	Live    bool      `json:"live,omitzero"`

	// The latest segment of the leading track: video, if the session has any.
	Representation string  `json:"representation"`
	Kind           string  `json:"kind,omitzero"`
	Bandwidth      int64   `json:"bandwidth,omitzero"`
	Position       Seconds `json:"position"`
	Index          int     `json:"segment"`
	Count          int     `json:"segments,omitzero"`
	Duration       Seconds `json:"segment_s,omitzero"`

	Outcome string `json:"cache"` // of the latest request
	Counts
	Runs []Run `json:"runs,omitempty"`
}

// Counts cover all tracks since the session's previous event, so that their
// sums over any set of events are totals.
type Counts struct {
	Bytes    int64   `json:"bytes"`
	Hits     int     `json:"hits"`
	Misses   int     `json:"misses"`
	Stalls   int     `json:"stalls"`
	Seeks    int     `json:"seeks,omitzero"`
	Watched  Seconds `json:"watch_s"`
	Unlisted int     `json:"unlisted,omitzero"` // requests that no Run covers
}

// Run is a stretch of consecutive segments of one representation, fetched since
// the session's previous event.
type Run struct {
	Representation string    `json:"representation"`
	Kind           string    `json:"kind,omitzero"`
	Track          int       `json:"track"`
	Bandwidth      int64     `json:"bandwidth,omitzero"`
	First          int       `json:"first"`
	Last           int       `json:"last"`
	Count          int       `json:"segments,omitzero"`
	Duration       Seconds   `json:"segment_s,omitzero"`
	Bytes          int64     `json:"bytes"`
	Start          time.Time `json:"start"`  // when First was requested
	Span           Seconds   `json:"span_s"` // from Start to the run's last request
}

// Seconds is a duration that JSON shows as seconds, to the millisecond.
type Seconds time.Duration

// MarshalJSON implements json.Marshaler.
func (s Seconds) MarshalJSON() ([]byte, error) {
	return strconv.AppendFloat(nil, float64(time.Duration(s).Milliseconds())/1e3, 'f', -1, 64), nil
}

// UnmarshalJSON implements json.Unmarshaler.
func (s *Seconds) UnmarshalJSON(text []byte) error {
	f, err := strconv.ParseFloat(string(text), 64)
	ms := math.Round(f * 1e3)
	if err != nil || math.Abs(ms) > float64(math.MaxInt64/time.Millisecond) {
		return fmt.Errorf("%.40q is not a number of seconds", text)
	}
	*s = Seconds(time.Duration(ms) * time.Millisecond)
	return nil
}

func appendHex(dst []byte, n uint64) []byte {
	for shift := 60; shift >= 0; shift -= 4 {
		dst = append(dst, "0123456789abcdef"[n>>shift&15])
	}
	return dst
}

func formatHex(n uint64) string {
	var buf [16]byte
	return string(appendHex(buf[:0], n))
}
