package origin

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
)

const (
	// longestOutage is how long players are kept waiting for a run to follow one that ended.
	longestOutage = 2 * time.Minute
	maxPastRuns   = 32

	// missingSegment is a segment without media: a lone styp box of the brand "miss". A player
	// asks for the segments that a dead run never made until it has read the next MPD, and
	// dash.js gives up for good after a second and a half of errors.
	missingSegment = "\x00\x00\x00\x14stypmiss\x00\x00\x00\x00miss"
)

var (
	startAttribute = regexp.MustCompile(`availabilityStartTime="([^"]*)"`)
	depthAttribute = regexp.MustCompile(`timeShiftBufferDepth="[^"]*"`)
	periodElement  = regexp.MustCompile(`(?s)<Period\b[^>]*>(.*)</Period>`)
)

// period is the MPD of one run, in parts.
type period struct {
	id                    string
	start                 time.Time
	length                time.Duration // of the segments that are whole
	before, inside, after string        // the Period element
}

// parsePeriod reports false for any but a live MPD. The last one of a source
// that ends is static, and lists what is about to be dropped.
func parsePeriod(id, mpd string) (p period, ok bool) {
	start, at := startAttribute.FindStringSubmatch(mpd), periodElement.FindStringSubmatchIndex(mpd)
	if start == nil || at == nil || !strings.Contains(mpd, `type="dynamic"`) {
		return p, false
	}
	began, err := time.Parse(time.RFC3339, start[1])
	return period{id: id, start: began, before: mpd[:at[0]], inside: emptySet.ReplaceAllString(mpd[at[2]:at[3]], ""), after: mpd[at[1]:]}, err == nil
}

// history is the runs that played and then ended unasked. With the present run they make one
// presentation, a Period each, so that players carry on. It is replaced, never changed.
type history struct {
	start time.Time // the availabilityStartTime; zero before the first run has ended
	runs  []pastRun // the oldest first
}

type pastRun struct {
	*run
	ended time.Time
}

func (h *history) with(r *run, now time.Time) *history {
	next := &history{h.start, append(slices.Clone(h.runs[max(0, len(h.runs)+1-maxPastRuns):]), pastRun{r, now})}
	if next.start.IsZero() {
		next.start = r.period().start
	}
	return next
}

// bridges reports whether the last run ended so lately that players should wait for the next.
func (h *history) bridges(now time.Time) bool {
	return len(h.runs) > 0 && now.Sub(h.runs[len(h.runs)-1].ended) < longestOutage
}

// trimmed drops the runs that no player can be in any more, and
// the oldest segments for which the present run leaves no memory.
func (h *history) trimmed(present *run, now time.Time) *history {
	keep, room, next := present.recipe.TimeShift+spareSegments*present.recipe.Segment, present.recipe.memory, present
	room -= present.shrink(room)
	for i, r := range slices.Backward(h.runs) {
		// A player leaves a Period only once it has seen the one after it, however long the gap.
		if next.played() && now.Sub(next.period().start) > keep {
			return &history{h.start, slices.Clone(h.runs[i+1:])}
		}
		room, next = room-r.shrink(room), r.run
	}
	return h
}

// manifest returns the MPD whose last Period, which has no end, is that of last.
func (h *history) manifest(last *run) string {
	var periods []period
	for _, r := range h.runs {
		if r.run == last {
			break
		}
		periods = append(periods, r.period())
	}
	open, start := last.period(), h.start
	if start.IsZero() {
		start = open.start
	}
	var mpd strings.Builder
	head := startAttribute.ReplaceAllLiteralString(open.before, `availabilityStartTime="`+start.UTC().Format(clockFormat)+`"`)
	// A run's first MPD has a depth of 0, which would put the earlier Periods out of reach.
	mpd.WriteString(depthAttribute.ReplaceAllLiteralString(head, fmt.Sprintf(`timeShiftBufferDepth="PT%.3fS"`, last.recipe.TimeShift.Seconds())))
	periods = append(periods, open)
	for i, p := range periods {
		fmt.Fprintf(&mpd, `<Period id="%s" start="PT%.3fS"`, p.id, max(0, p.start.Sub(start)).Seconds())
		if i+1 < len(periods) {
			fmt.Fprintf(&mpd, ` duration="PT%.3fS"`, max(0, min(p.length, periods[i+1].start.Sub(p.start))).Seconds())
		}
		mpd.WriteString(">" + p.inside + "</Period>")
	}
	return mpd.String() + open.after
}
