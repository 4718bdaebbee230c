package viewlog

import (
	"slices"
	"strings"
	"time"
)

const (
	maxTracks         = 6
	maxRuns           = 8 // per event
	maxSID            = 64
	maxTitle          = 2 << 10
	maxRepresentation = 256
)

// instant is Unix time in nanoseconds: a third of the size of time.Time, and
// cheaper to compare.
type instant int64

func instantOf(t time.Time) instant                 { return instant(t.UnixNano()) }
func (i instant) add(d time.Duration) instant       { return i + instant(d) }
func (i instant) since(start instant) time.Duration { return max(time.Duration(i-start), 0) }
func (i instant) time() time.Time                   { return time.UnixMilli(int64(i) / 1e6).UTC() }

// session is one viewer playing one title.
type session struct {
	key               uint64
	id, viewer, title string
	live              bool
	paused, ended     bool
	outcome           string

	tracks []playhead
	lead   int // index in tracks

	// What the next event reports.
	counts   Counts
	runs     []Run
	reported time.Duration // watch time in earlier events

	stalledAt    instant
	stalledTrack int

	lastRequest, lastEvent instant
	budget                 instant // see allow
	due                    instant // when Sweep looks next; never after the deadline
	slot                   int     // index in the schedule
}

func newSession(r *Request) *session {
	s := &session{key: r.Session, id: sanitize(r.SID), viewer: formatHex(r.Viewer), title: retain(r.Title, maxTitle)}
	if s.id == "" {
		s.id = formatHex(r.Session)
	}
	return s
}

// sanitize copies a client's session id, keeping only bytes that are inert in
// a page, a shell and a spreadsheet.
func sanitize(sid []byte) string {
	var buf [maxSID]byte
	id := buf[:copy(buf[:], sid)]
	for i, c := range id {
		alphanumeric := 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9'
		if !alphanumeric && (i == 0 || c != '-' && c != '.') {
			id[i] = '_'
		}
	}
	return string(id)
}

// retain cuts s to limit bytes without keeping the longer string alive.
func retain(s string, limit int) string {
	if len(s) > limit {
		return strings.Clone(s[:limit])
	}
	return s
}

// playheadOf finds the request's playhead. All video shares one, as does all
// audio, so that it carries over a change of period or language.
func (s *session) playheadOf(r *Request) (i int, first bool) {
	role := roleOf(r.Kind)
	for i := range s.tracks {
		if p := &s.tracks[i]; p.role == role && (role != roleUnknown || p.track == r.Track) {
			return i, false
		}
	}
	p := playhead{role: role, track: r.Track}
	if len(s.tracks) < maxTracks {
		s.tracks = append(s.tracks, p)
		return len(s.tracks) - 1, true
	}
	for j := range s.tracks {
		if s.tracks[j].at < s.tracks[i].at {
			i = j
		}
	}
	s.tracks[i] = p
	return i, true
}

// record adds a request to the session. It reports a seek or a switch of
// representation on the leading track only, since the others follow it.
func (s *session) record(r *Request, now instant) (seek, switched bool) {
	i, first := s.playheadOf(r)
	p := &s.tracks[i]
	if first || p.representation != r.Representation[:min(len(r.Representation), maxRepresentation)] {
		p.representation, p.kind, switched = retain(r.Representation, maxRepresentation), r.Kind, !first
	}
	seek = p.advance(r, now, first, switched)
	if i != s.lead {
		s.contestLead(i, now)
	}
	seek, switched = seek && i == s.lead, switched && i == s.lead
	if seek {
		s.counts.Seeks++
	}
	s.count(r, i, now)
	s.list(r, p.representation, now)
	s.ended = r.Ended || s.ended && i != s.lead
	s.live, s.outcome, s.lastRequest = r.Live, r.Outcome, now
	return seek, switched
}

// contestLead lets track i lead if it outranks the leader, or if that fell silent
// while i went on.
func (s *session) contestLead(i int, now instant) {
	p, lead := &s.tracks[i], &s.tracks[s.lead]
	quiet := s.quietLimit()
	abandoned := s.lastRequest.since(lead.at) > quiet && now.since(s.lastRequest) < quiet
	if p.role > lead.role || abandoned && p.role != roleOther && !s.finished() {
		s.lead = i
	}
}

func (s *session) count(r *Request, track int, now instant) {
	s.counts.Bytes += r.Bytes
	if r.Hit {
		s.counts.Hits++
	} else {
		s.counts.Misses++
	}
	// Audio and video both report the one stall that the viewer saw.
	if r.Starved && (track == s.stalledTrack || now.since(s.stalledAt) > s.tracks[s.lead].segmentLength()) {
		s.counts.Stalls++
		s.stalledAt, s.stalledTrack = now, track
	}
}

// list adds the request to the run that it continues or repeats, or starts one.
func (s *session) list(r *Request, representation string, now instant) {
	for i := len(s.runs) - 1; i >= 0; i-- {
		run := &s.runs[i]
		if (r.Index == run.Last+1 || r.Index == run.Last) && r.Track == run.Track && representation == run.Representation {
			run.Last, run.Span = r.Index, Seconds(now.since(instantOf(run.Start)))
			run.Bytes += r.Bytes
			return
		}
	}
	if len(s.runs) == maxRuns {
		s.counts.Unlisted++
		return
	}
	s.runs = append(s.runs, Run{
		Representation: representation, Kind: r.Kind, Track: r.Track, Bandwidth: r.Bandwidth,
		First: r.Index, Last: r.Index, Count: r.Count, Duration: Seconds(r.Duration),
		Bytes: r.Bytes, Start: now.time(),
	})
}

// finished reports whether the title's last segment was fetched.
func (s *session) finished() bool {
	p := &s.tracks[s.lead]
	return !s.live && p.count > 0 && p.front >= p.count-1
}

// quietLimit is the longest silence that steady playback explains.
func (s *session) quietLimit() time.Duration {
	return min(max(quietSegments*s.tracks[s.lead].segmentLength(), minQuiet), maxQuiet)
}

// deadline is when silence next changes the session's state.
func (s *session) deadline() instant {
	switch {
	case s.ended:
		return s.lastRequest.add(endedLinger)
	case s.paused && !s.finished():
		return s.lastRequest.add(idleLimit)
	}
	return s.lastRequest.add(s.quietLimit())
}

// report returns the session's state and what it did since the last report.
func (s *session) report(now instant) Event {
	// Tracks play side by side, so the longest one is the time watched.
	watched := s.reported
	for i := range s.tracks {
		if p := &s.tracks[i]; p.role != roleOther {
			watched = max(watched, p.watched.Truncate(time.Millisecond))
		}
	}
	s.counts.Watched = Seconds(watched - s.reported)
	p := &s.tracks[s.lead]
	e := Event{
		Time: now.time(), Session: s.id, Viewer: s.viewer, Title: s.title, Live: s.live,
		Representation: p.representation, Kind: p.kind, Bandwidth: p.bandwidth,
		Position: Seconds(p.position), Index: p.index, Count: p.count, Duration: Seconds(p.length),
		Outcome: s.outcome, Counts: s.counts,
	}
	if len(s.runs) > 0 {
		e.Runs = slices.Clone(s.runs)
	}
	s.counts, s.runs, s.reported, s.lastEvent = Counts{}, s.runs[:0], watched, now
	return e
}
