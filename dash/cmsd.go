package dash

import (
	"fmt"
	"net/url"
	"time"
)

// CMSD returns the CMSD-Static header value for the MPD itself.
func (t Timing) CMSD() string { return "ot=m," + t.streamKeys() }

func (t Timing) streamKeys() string {
	if t.Live {
		return "sf=d,st=l"
	}
	return "sf=d,st=v"
}

// CMSD returns the CMSD-Static header value for s: what it is, and what comes after it.
func (s Segment) CMSD() string {
	if s.Representation == nil {
		return ""
	}
	b := fmt.Appendf(make([]byte, 0, 128), "ot=%s,%s", s.objectType(), s.Representation.period.timing.streamKeys())
	if ms := s.Duration.Round(time.Millisecond).Milliseconds(); ms > 0 {
		b = fmt.Appendf(b, ",d=%d", ms)
	}
	if kbps := (s.Representation.Bandwidth + 500) / 1000; kbps > 0 && !s.Init {
		b = fmt.Appendf(b, ",br=%d", kbps)
	}
	// What follows the header of a live stream depends on the time.
	if next, ok := s.Next(); ok && (!s.Init || !s.Representation.period.timing.Live) {
		b = s.appendNext(b, next)
	}
	return string(b)
}

func (s Segment) objectType() string {
	switch {
	case s.Init:
		return "i"
	case s.Representation.Kind == "video":
		return "v"
	case s.Representation.Kind == "audio":
		return "a"
	case s.Representation.Kind == "text":
		return "c"
	}
	return "o"
}

func (s Segment) appendNext(b []byte, next Segment) []byte {
	if next.URL != s.URL {
		from, to := link{}.resolve(s.URL), link{}.resolve(next.URL)
		if from.origin != to.origin {
			return b // nor is relative
		}
		b = fmt.Appendf(b, `,nor="%s"`, url.QueryEscape(from.relative(to)))
	}
	switch {
	case next.Length > 0:
		b = fmt.Appendf(b, `,nrr="%d-%d"`, next.Offset, next.Offset+next.Length-1)
	case next.Offset > 0:
		b = fmt.Appendf(b, `,nrr="%d-"`, next.Offset)
	}
	return b
}
