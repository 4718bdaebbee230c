// Package dash reads MPEG-DASH manifests (MPDs) into an index of their segments.
//
// The index works both ways: a [Representation] gives the URL and bytes of each [Segment], and
// [Manifest.Locate] gives the segment for a request. Templates are matched, never listed, so a
// title costs the same memory however long it is. The package also reads what players report
// (CMCD, CTA-5004) and writes what a server tells them (CMSD, CTA-5006).
//
// Nothing here opens a socket or a file, or reads the clock.
package dash

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

// Limits on what an MPD can cost. Its author is not trusted.
const (
	maxSize            = 32 << 20
	maxIndexSize       = 128 << 20 // inheritance can make the index far larger than the text
	maxDepth           = 64
	maxElements        = 200_000
	maxEntries         = 1_000_000 // S and SegmentURL elements
	maxAttributes      = 128       // that are kept of one element
	maxTagAttributes   = 10_000
	maxAllAttributes   = 4_000_000
	maxRepresentations = 50_000
	maxBaseURLs        = 32
	maxURL             = 16 << 10
	maxWidth           = 32
	maxTimeSources     = 16
	maxWarnings        = 16
)

// Timing holds the attributes of an MPD's root element. A zero value means absent.
type Timing struct {
	Live              bool          // type="dynamic"
	AvailabilityStart time.Time     // availabilityStartTime
	UpdatePeriod      time.Duration // minimumUpdatePeriod
	TimeShift         time.Duration // timeShiftBufferDepth
	Duration          time.Duration // mediaPresentationDuration
	MaxSegment        time.Duration // maxSegmentDuration
}

// Manifest is the index of one MPD. It must not be changed, and is safe for concurrent use.
type Manifest struct {
	Timing
	TimeSources     []string          // the absolute HTTP URLs of UTCTiming elements
	Representations []*Representation // in document order
	Warnings        []string          // the first 16 things that could not be indexed, and why

	routes      map[string][]route // by the literal start of their path
	headLengths []int              // the lengths of the keys of routes, ascending
	prefixes    []string
	size        int64
}

// Parse indexes an MPD that was fetched from the absolute URL base.
//
// A representation that cannot be understood stays in the list without segments, and is named in
// Warnings. It is an error if that holds for all of them, or if the MPD is over 32 MiB.
func Parse(data []byte, base string) (*Manifest, error) {
	if len(data) > maxSize {
		return nil, fmt.Errorf("the MPD is over %d MiB; shorten it with SegmentTemplate or repeat counts", maxSize>>20)
	}
	self := link{}.resolve(base)
	if !self.absolute() || len(base) > maxURL || strings.Contains(base, marker) {
		return nil, fmt.Errorf("base %.80q is not an absolute URL; give one like https://example.com/v/manifest.mpd", base)
	}
	text := toUTF8(data)
	if err := checkAttributes(text); err != nil {
		return nil, err
	}
	root, err := readTree(text)
	if err != nil {
		return nil, err
	}
	b := newBuilder(self)
	if err := b.build(root); err != nil {
		return nil, err
	}
	return b.manifest, nil
}

// Peek reads only the root element. It reports false if data does not start like an MPD.
// A malformed attribute counts as absent.
func Peek(data []byte) (Timing, bool) {
	for _, n := range [...]int{2 << 10, 256 << 10} {
		root, err := readRoot(newDecoder(toUTF8(data[:min(n, len(data))])))
		if err == nil {
			timing, _ := readTiming(root)
			return timing, true
		}
		if errors.Is(err, errNotMPD) || n >= len(data) {
			break
		}
	}
	return Timing{}, false
}

// Prefixes returns escaped path prefixes, none the start of another, such that the path of every
// segment starts with one of them.
func (m *Manifest) Prefixes() []string { return slices.Clone(m.prefixes) }

// Size estimates the bytes of memory that m holds.
func (m *Manifest) Size() int64 { return m.size }

func readTiming(root *element) (Timing, error) {
	v := values{levels: []*element{root}}
	t := Timing{Live: strings.EqualFold(v.text("type"), "dynamic")}
	t.AvailabilityStart = v.date("availabilityStartTime")
	t.UpdatePeriod, _ = v.duration("minimumUpdatePeriod")
	t.TimeShift, _ = v.duration("timeShiftBufferDepth")
	t.Duration, _ = v.duration("mediaPresentationDuration")
	t.MaxSegment, _ = v.duration("maxSegmentDuration")
	return t, v.err
}
