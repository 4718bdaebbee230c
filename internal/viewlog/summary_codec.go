package viewlog

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"time"
)

const (
	summaryMagic   = "playahead summary\n"
	summaryVersion = 1
	latestMillis   = 1 << 48 // beyond the year 9999, where RFC 3339 ends
)

// Encode returns the Summary in the format that docs/bus.md describes. Equal
// summaries give equal bytes.
func (s *Summary) Encode() []byte {
	out := []byte(summaryMagic)
	number := func(n int64) { out = binary.AppendUvarint(out, uint64(n)) }
	text := func(t string) { number(int64(len(t))); out = append(out, t...) }
	number(summaryVersion)
	number(s.width)
	number(int64(len(s.cells)))
	for _, a := range s.Buckets() {
		text(a.Title)
		number(a.First.UnixMilli())
		number(a.Last.UnixMilli())
		for _, n := range a.counters() {
			number(*n)
		}
		for _, n := range a.parts {
			number(n)
		}
		number(int64(len(a.Domains)))
		for _, d := range a.Domains {
			text(d.Domain)
			number(d.Views)
		}
	}
	return out
}

// DecodeSummary reads what Encode wrote.
func DecodeSummary(data []byte) (*Summary, error) {
	rest, ok := bytes.CutPrefix(data, []byte(summaryMagic))
	if !ok {
		return nil, errors.New("not a summary of the session log")
	}
	r := summaryReader{rest: rest}
	if v := r.within(1, 1<<31); v > summaryVersion {
		return nil, fmt.Errorf("summary format %d is newer than %d; upgrade Playahead to read it", v, summaryVersion)
	}
	s := NewSummary(0)
	s.width = r.within(1, latestMillis)
	for n := r.within(0, maxSummaryCells); n > 0 && !r.bad; n-- {
		s.absorb(r.audience())
	}
	if r.bad || len(r.rest) > 0 {
		return nil, errors.New("the summary is damaged; rebuild it from the log")
	}
	return s, nil
}

// summaryReader remembers a failure, and then returns harmless values.
type summaryReader struct {
	rest []byte
	bad  bool
}

func (r *summaryReader) audience() *Audience {
	a := &Audience{Title: r.text()}
	a.First = time.UnixMilli(r.within(0, latestMillis)).UTC()
	a.Last = time.UnixMilli(r.within(a.First.UnixMilli(), latestMillis)).UTC()
	for _, n := range a.counters() {
		*n = r.number()
	}
	for i := range a.parts {
		a.parts[i] = r.number()
	}
	for n := r.within(0, maxSummaryDomains+1); n > 0 && !r.bad; n-- {
		a.Domains = append(a.Domains, DomainViews{r.text(), r.number()})
	}
	return a
}

func (r *summaryReader) number() int64 {
	n, size := binary.Uvarint(r.rest)
	if size <= 0 {
		r.bad = true
		return 0
	}
	r.rest = r.rest[size:]
	return int64(n)
}

func (r *summaryReader) within(low, high int64) int64 {
	n := r.number()
	if n < low || n > high {
		r.bad = true
		return low
	}
	return n
}

func (r *summaryReader) text() string {
	n := r.number()
	if n < 0 || n > int64(len(r.rest)) {
		r.bad = true
		return ""
	}
	text := string(r.rest[:n])
	r.rest = r.rest[n:]
	return text
}
