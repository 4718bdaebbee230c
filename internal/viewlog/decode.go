package viewlog

import (
	"strconv"
	"strings"
	"time"
	"unicode/utf8"
)

// Decode parses one line of the session log, leaving out Runs. It accepts the
// lines that Read accepts and is much faster on those that a Writer wrote. The
// event's strings share one copy of the line: clone those that you keep long.
func Decode(line []byte) (Event, error) {
	var e Event
	s := scanner{rest: string(line)}
	s.event(&e)
	if !s.odd && (s.rest == "" || s.rest == "\n") && e.Version == Version && e.Type != "" {
		return e, nil
	}
	e, err := parseEvent(line)
	e.Runs = nil
	return e, err
}

// scanner reads the JSON that a Writer emits: known keys, no spaces, escapes or
// exponents. At anything else it sets odd, and encoding/json decides.
type scanner struct {
	rest string
	odd  bool
}

func (s *scanner) event(e *Event) {
	for s.expect('{'); !s.odd; s.expect(',') {
		s.eventField(e)
		if s.accept('}') {
			return
		}
	}
}

func (s *scanner) eventField(e *Event) {
	switch s.key() {
	case "v":
		e.Version = s.int()
	case "log":
		e.Log = s.text()
	case "seq":
		e.Seq = uint64(s.natural())
	case "time":
		e.Time = s.time()
	case "event":
		e.Type = Type(s.text())
	case "reason":
		e.Reason = s.text()
	case "node":
		e.Node = s.text()
	case "session":
		e.Session = s.text()
	case "viewer":
		e.Viewer = s.text()
	case "title":
		e.Title = s.text()
	case "live":
		s.rest, e.Live = strings.CutPrefix(s.rest, "true")
		s.odd = s.odd || !e.Live
	case "representation":
		e.Representation = s.text()
	case "kind":
		e.Kind = s.text()
	case "bandwidth":
		e.Bandwidth = s.natural()
	case "position":
		e.Position = s.seconds()
	case "segment":
		e.Index = s.int()
	case "segments":
		e.Count = s.int()
	case "segment_s":
		e.Duration = s.seconds()
	case "cache":
		e.Outcome = s.text()
	case "bytes":
		e.Bytes = s.natural()
	case "hits":
		e.Hits = s.int()
	case "misses":
		e.Misses = s.int()
	case "stalls":
		e.Stalls = s.int()
	case "seeks":
		e.Seeks = s.int()
	case "watch_s":
		e.Watched = s.seconds()
	case "unlisted":
		e.Unlisted = s.int()
	case "runs":
		s.skipRuns()
	default:
		s.odd = true
	}
}

// skipRuns checks what it skips, so that a damaged line is damaged for every reader.
func (s *scanner) skipRuns() {
	s.expect('[')
	for s.expect('{'); !s.odd; {
		switch s.key() {
		case "representation", "kind":
			s.text()
		case "track", "first", "last", "segments":
			s.int()
		case "bandwidth", "bytes":
			s.natural()
		case "segment_s", "span_s":
			s.seconds()
		case "start":
			s.time()
		default:
			s.odd = true
		}
		if s.accept(',') {
			continue
		}
		if s.expect('}'); s.accept(']') {
			return
		}
		s.expect(',')
		s.expect('{')
	}
}

func (s *scanner) accept(c byte) bool {
	if s.rest == "" || s.rest[0] != c {
		return false
	}
	s.rest = s.rest[1:]
	return true
}

func (s *scanner) expect(c byte) {
	if !s.accept(c) {
		s.odd = true
	}
}

func (s *scanner) key() string {
	key := s.text()
	s.expect(':')
	return key
}

func (s *scanner) text() string {
	s.expect('"')
	var bits byte
	rest := s.rest
	for i := range len(rest) {
		c := rest[i]
		if c == '"' && (bits < utf8.RuneSelf || utf8.ValidString(rest[:i])) {
			s.rest = rest[i+1:]
			return rest[:i]
		}
		if c < ' ' || c == '\\' || c == '"' {
			break
		}
		bits |= c
	}
	s.odd = true
	return ""
}

func (s *scanner) digits() (n int64, length int) {
	rest := s.rest
	for ; length < len(rest) && rest[length]-'0' <= 9; length++ {
		n = n*10 + int64(rest[length]-'0')
	}
	s.rest = rest[length:]
	s.odd = s.odd || length == 0 || length > 18
	return n, length
}

func (s *scanner) natural() int64 {
	zero := strings.HasPrefix(s.rest, "0")
	n, length := s.digits()
	s.odd = s.odd || zero && length > 1
	return n
}

func (s *scanner) int() int {
	n := s.natural()
	s.odd = s.odd || n>>(strconv.IntSize-1) != 0
	return int(n)
}

func (s *scanner) seconds() Seconds {
	whole := s.natural()
	s.odd = s.odd || whole > 9e9
	var ms int64
	if s.accept('.') {
		var length int
		ms, length = s.digits()
		s.odd = s.odd || length > 3
		for ; length < 3; length++ {
			ms *= 10
		}
	}
	return Seconds(time.Duration(whole*1e3+ms) * time.Millisecond)
}

func (s *scanner) time() time.Time {
	var t time.Time
	if t.UnmarshalText([]byte(s.text())) != nil {
		s.odd = true
	}
	return t
}
