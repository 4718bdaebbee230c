package analytics

import (
	"cmp"
	"math"
	"time"

	"playahead/internal/textfile"
)

// MaxHistory is how many days of a History are used, from the last.
const MaxHistory = 35

// History is the views of whole days. With End alone, it stands for a log that has none yet.
type History struct {
	// End is when the last day ended, and the first day of a forecast starts.
	End time.Time
	// Day is the length of a day. Default: 24 hours.
	Day time.Duration
	// Views has each title's views by day, oldest first and up to End. A title that
	// is absent, or has fewer days than the others, had no views then. NaN means unknown.
	Views map[string][]float64
}

func (h History) day() time.Duration { return cmp.Or(max(0, h.Day), 24*time.Hour) }

func (h History) days() (n int) {
	for _, views := range h.Views {
		n = max(n, len(views))
	}
	return min(n, MaxHistory)
}

// Respell gives a title without views the path by which viewers know it, if that
// differs only in its escapes or in how its accents are composed.
func (h History) Respell(catalogue []Entry) {
	viewed := make(map[string]string, len(h.Views))
	for path := range h.Views {
		key := textfile.PathKey(path)
		viewed[key] = max(viewed[key], path) // of several, always the same
	}
	for _, e := range catalogue {
		if key := textfile.PathKey(e.Title); viewed[key] == e.Title {
			delete(viewed, key)
		}
	}
	for i := range catalogue {
		e := &catalogue[i]
		if key := textfile.PathKey(e.Title); viewed[key] != "" && h.Views[e.Title] == nil {
			e.Title = viewed[key]
			delete(viewed, key)
		}
	}
}

// series is a title with its views.
type series struct {
	*Entry
	views []float64
	// release is in days from the history's End, or -Inf if unknown.
	release float64
}

// on returns the views of a day, counted from End: -1 is the last.
func (s *series) on(day int) float64 {
	i := len(s.views) + day
	switch {
	case i < 0:
		return 0
	case s.views[i] >= 0:
		return min(s.views[i], 1e12)
	}
	return math.NaN()
}

// past sums up the days from first until just before origin, which is all that a forecast made then may know.
type past struct {
	// known counts the days with a figure. Those before the release count only once there are views.
	known int
	// These are log(1+views): of the last three days, of the mean of the last seven, of the same day a week before, and of the best day.
	last             [3]float64
	week, then, peak float64
}

func (s *series) before(first, origin int) (p past) {
	var days [MaxHistory]float64
	views := days[:0]
	for day := first; day < origin; day++ {
		if v := s.on(day); v > 0 || v == 0 && (len(views) > 0 || float64(day+1) > s.release) {
			views, p.peak = append(views, v), max(p.peak, v)
		}
	}
	if p.known = len(views); p.known == 0 {
		return p
	}
	back := func(days int) float64 { return math.Log1p(views[max(0, p.known-days)]) }
	week := views[max(0, p.known-7):]
	for _, v := range week {
		p.week += v / float64(len(week))
	}
	p.last, p.then, p.week, p.peak = [3]float64{back(1), back(2), back(3)}, back(7), math.Log1p(p.week), math.Log1p(p.peak)
	return p
}
