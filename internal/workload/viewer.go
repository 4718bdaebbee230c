package workload

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"playahead/predictor"
)

// View is somebody starting a title.
type View struct {
	Time time.Time
	// User may be empty.
	User, Title string
	// Watched is negative if unknown. Length is the title's, or 0 if unknown.
	Watched, Length time.Duration
}

// Habits stands in for what a log of views does not say.
type Habits struct {
	// Segment is the length of a segment.
	Segment time.Duration
	// Bounce is the share of viewers who leave in the first tenth, and Finish of
	// those who stay to the end. The rest leave anywhere.
	Bounce, Finish float64
	// Switch, Seek and Pause are chances per minute played.
	Switch, Seek, Pause float64
}

const (
	rungs = 4
	// A player starts no higher than startRung, and hurries until it has buffered so many segments.
	startRung, buffered = 1, 3
	longestSeek         = 10 * time.Minute
	longestPause        = 5 * time.Minute
)

// ladder gives a rung's bits a second, and how many viewers in a hundred settle on it.
func ladder(rung int) (bandwidth int64, viewers int) {
	return [rungs]int64{400e3, 1200e3, 2500e3, 5000e3}[rung], [rungs]int{8, 17, 35, 40}[rung]
}

type audience struct {
	Habits
	seed    uint64
	rng     *rand.Rand
	builder *Builder
	titles  map[string]*title
}

type title struct {
	name     string
	hash     uint64
	length   time.Duration
	segments int
	streams  [rungs]uint32
}

// Expand plays each view as a DASH player would. It sorts views by time.
func Expand(views []View, h Habits, seed uint64) (*Trace, error) {
	slices.SortStableFunc(views, func(a, b View) int { return a.Time.Compare(b.Time) })
	a := audience{Habits: h, seed: seed, rng: rand.New(rand.NewPCG(seed, 1)), builder: NewBuilder(), titles: map[string]*title{}}
	for _, v := range views {
		if a.titles[v.Title] == nil {
			a.titles[v.Title] = &title{name: v.Title, hash: mix(uint64(len(a.titles)))}
		}
		t := a.titles[v.Title]
		t.length = max(t.length, v.Length)
	}
	for i, v := range views {
		session := mix(uint64(i) + 1)
		c := predictor.Client{Address: session, Agent: session, Viewer: session}
		if v.User != "" {
			c.Address = xxhash.Sum64String(v.User)
			c.Agent = c.Address
		}
		if err := a.play(v, a.builder.Client(c)); err != nil {
			return nil, err
		}
	}
	return a.builder.Finish()
}

func (a *audience) upTo(d time.Duration) time.Duration {
	return time.Duration(a.rng.Int64N(int64(max(1, d))))
}

func (a *audience) happens(perMinute float64) bool {
	return a.rng.Float64() < perMinute*a.Segment.Minutes()
}

// someLength is that of a clip, an episode or a film.
func (a *audience) someLength() time.Duration {
	switch kind := a.rng.IntN(100); {
	case kind < 30:
		return 2*time.Minute + a.upTo(4*time.Minute)
	case kind < 85:
		return 20*time.Minute + a.upTo(25*time.Minute)
	}
	return 80*time.Minute + a.upTo(20*time.Minute)
}

// leavesAt returns the position at which a viewer stops.
func (a *audience) leavesAt(v View, length time.Duration) time.Duration {
	if v.Watched >= 0 {
		return v.Watched
	}
	switch kind := a.rng.Float64(); {
	case kind < a.Finish:
		return length
	case kind < a.Finish+a.Bounce:
		return a.upTo(length / 10)
	}
	return a.upTo(length)
}

func (a *audience) someRung() (rung int) {
	for left := a.rng.IntN(100); ; rung++ {
		_, viewers := ladder(rung)
		if left -= viewers; left < 0 {
			return rung
		}
	}
}

func (a *audience) play(v View, client uint32) error {
	t := a.titles[v.Title]
	if t.segments == 0 {
		t.length = cmp.Or(t.length, a.someLength())
		t.segments = int((t.length + a.Segment - 1) / a.Segment)
	}
	last := min(t.segments-1, int(a.leavesAt(v, t.length)/a.Segment))
	settled := a.someRung()
	// Logs have whole seconds, and players do not start in step.
	at, rung, owed := v.Time.Add(a.upTo(time.Second)), min(settled, startRung), buffered
	for number := 0; number <= last; number++ {
		if err := a.builder.Add(Request{at.UnixNano(), client, a.object(t, rung, number)}); err != nil {
			return err
		}
		if owed--; owed >= 0 {
			at = at.Add(a.Segment / 10)
		} else {
			at = at.Add(a.Segment)
		}
		rung = a.nextRung(rung, settled, number == 0)
		if a.happens(a.Seek) {
			number, owed = number+int(a.upTo(longestSeek)/a.Segment), buffered
		} else if a.happens(a.Pause) {
			at = at.Add(a.upTo(longestPause))
		}
	}
	return nil
}

// nextRung strays a step from the viewer's own rung now and then, for about five segments.
func (a *audience) nextRung(rung, settled int, starting bool) int {
	switch {
	case starting, rung != settled && a.rng.IntN(5) == 0:
		return settled
	case rung != settled || !a.happens(a.Switch):
		return rung
	case rung == rungs-1, rung > 0 && a.rng.IntN(2) == 0:
		return rung - 1
	}
	return rung + 1
}

func (a *audience) object(t *title, rung, number int) uint32 {
	bandwidth, _ := ladder(rung)
	if t.streams[rung] == 0 {
		t.streams[rung] = a.builder.Stream(Stream{Title: t.name, Bandwidth: bandwidth, Segments: uint32(t.segments), Duration: a.Segment})
	}
	// A busy scene is large on every rung.
	percent := 70 + int64(mix(t.hash^a.seed+uint64(number))%61)
	size := int64(float64(bandwidth*percent) / 800 * a.Segment.Seconds())
	return a.builder.Object(Place{t.streams[rung], uint32(number)}, size)
}

// mix scatters numbers as a hash would.
func mix(n uint64) uint64 {
	n *= 0x9e3779b97f4a7c15
	return (n ^ n>>32) * 0xd6e8feb86659fd93
}
