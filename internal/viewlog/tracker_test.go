package viewlog

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"
)

const segment = 2 * time.Second

var epoch = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

// player drives a Tracker through a title of 100 segments.
type player struct {
	*Tracker
	now    time.Time
	events []Event
}

func newPlayer() *player {
	p := &player{now: epoch}
	p.Tracker = NewTracker("edge-1", func(e Event) { p.events = append(p.events, e) })
	return p
}

func request(now time.Time, representation string, index int) Request {
	r := Request{
		Time: now, Session: 0xabc, Viewer: 7, Title: "/v/a/m.mpd", Representation: representation, Kind: "video",
		Bandwidth: 800_000, Index: index, Count: 100, Position: time.Duration(index) * segment, Duration: segment,
		Bytes: 1000, Outcome: "hit", Hit: true,
	}
	if representation == "en" {
		r.Kind, r.Track, r.Bandwidth = "audio", 1, 64_000
	}
	return r
}

func (p *player) get(representation string, index int, changes ...func(*Request)) {
	r := request(p.now, representation, index)
	for _, change := range changes {
		change(&r)
	}
	p.Observe(&r)
}

// play fetches audio and video in real time.
func (p *player) play(representation string, indexes ...int) {
	for _, i := range indexes {
		p.get("en", i)
		p.get(representation, i)
		p.wait(segment)
	}
}

func (p *player) wait(d time.Duration) {
	for ; d > 0; d -= time.Second {
		p.now = p.now.Add(time.Second)
		p.Sweep(p.now)
	}
}

func (p *player) story() string {
	var words []string
	for _, e := range p.events {
		words = append(words, strings.TrimSuffix(fmt.Sprintf("%s@%d:%s", e.Type, e.Index, e.Reason), ":"))
	}
	return strings.Join(words, " ")
}

func (p *player) totals() (c Counts) {
	for _, e := range p.events {
		c = Counts{c.Bytes + e.Bytes, c.Hits + e.Hits, c.Misses + e.Misses, c.Stalls + e.Stalls, c.Seeks + e.Seeks, c.Watched + e.Watched, c.Unlisted + e.Unlisted}
	}
	return c
}

func TestStories(t *testing.T) {
	for _, c := range []struct {
		name     string
		act      func(*player)
		want     string
		segments time.Duration
	}{
		{"to the end", func(p *player) { p.play("hd", 93, 94, 95, 96, 97, 98, 99); p.wait(8 * time.Second) },
			"play@93 progress@97 stop@99:ended", 7},
		{"seeks", func(p *player) { p.play("hd", 0, 1, 50, 51, 10) },
			"play@0 seek@50 seek@10 stop@10:shutdown", 5},
		{"retries and reordering", func(p *player) { p.play("hd", 0, 0, 2, 1, 3) },
			"play@0 stop@3:shutdown", 4},
		{"a switch refills the buffer", func(p *player) {
			for i := range 9 {
				p.get("sd", i)
			}
			for i := 2; i < 11; i++ {
				p.get("hd", i)
			}
		}, "play@0 progress@2:switch stop@10:shutdown", 11},
		{"pause, resume, leave", func(p *player) { p.play("hd", 0); p.wait(time.Minute); p.play("hd", 1); p.wait(idleLimit) },
			"play@0 pause@0:silence progress@0:resume pause@1:silence stop@1:idle", 2},
		{"the player says so", func(p *player) {
			p.get("hd", 0)
			p.get("hd", 1, func(r *Request) { r.Paused = true })
			p.wait(time.Minute)
			p.get("hd", 2)
			p.get("hd", 3, func(r *Request) { r.Ended = true })
			p.get("en", 3)
			p.wait(time.Second)
		}, "play@0 pause@1:player progress@2:resume stop@3:ended", 4},
		{"a new period numbers afresh", func(p *player) {
			p.get("hd", 99)
			p.get("hd", 0, func(r *Request) { r.Position, r.Track = 100*segment, 5 })
			p.get("hd", 1, func(r *Request) { r.Position = 900 * segment })
		}, "play@99 seek@1 stop@1:shutdown", 3},
		{"subtitles", func(p *player) {
			p.get("hd", 40)
			p.get("fr", 0, func(r *Request) { r.Kind, r.Duration, r.Count = "text", time.Hour, 1 })
			p.get("hd", 41)
		}, "play@40 stop@41:shutdown", 2},
		{"no manifest", func(p *player) {
			for i := range 4 {
				p.get("a", 500+i, func(r *Request) { r.Kind, r.Duration, r.Position, r.Count = "", 0, 0, 0 })
				p.get("b", 900+i, func(r *Request) { r.Kind, r.Duration, r.Position, r.Count, r.Track = "", 0, 0, 0, 1 })
				p.wait(segment)
			}
		}, "play@500 stop@503:shutdown", 3},
		{"the live edge is no end", func(p *player) { p.get("hd", 99, func(r *Request) { r.Live = true }); p.wait(8 * time.Second) },
			"play@99 pause@99:silence stop@99:shutdown", 1},
	} {
		p := newPlayer()
		c.act(p)
		p.Close(p.now)
		if got := p.story(); got != c.want || p.Active() != 0 {
			t.Errorf("%s:\n got %s\nwant %s", c.name, got, c.want)
		}
		if got := time.Duration(p.totals().Watched); got != time.Duration(int64(c.segments)*int64(segment)) {
			t.Errorf("%s: watched %v, want %d segments", c.name, got, c.segments)
		}
	}
}

func TestRunsRebuildTheRequests(t *testing.T) {
	p, random := newPlayer(), rand.New(rand.NewPCG(1, 2))
	var want, got []string
	representation, index := "sd", 0
	for range 500 {
		switch index = (index + 1) % 90; random.IntN(20) {
		case 0:
			index = (index + 10 + random.IntN(50)) % 90
		case 1:
			representation = []string{"sd", "hd"}[random.IntN(2)]
		}
		want = append(want, fmt.Sprint(p.now.Unix(), representation, index), fmt.Sprint(p.now.Unix(), "en", index))
		p.play(representation, index)
	}
	p.Close(p.now)
	for _, e := range p.events {
		for _, run := range e.Runs {
			step := int64(run.Span) / int64(max(run.Last-run.First, 1))
			for i := run.First; i <= run.Last; i++ {
				got = append(got, fmt.Sprint(run.Start.Add(time.Duration(step*int64(i-run.First))).Unix(), run.Representation, i))
			}
		}
	}
	slices.Sort(want)
	if slices.Sort(got); !slices.Equal(got, want) {
		t.Errorf("rebuilt %d requests that differ from the %d made", len(got), len(want))
	}
}

func TestAJumpingClientCausesFewEvents(t *testing.T) {
	const n = 200_000
	p, random := newPlayer(), rand.New(rand.NewPCG(1, 2))
	for i := range n {
		p.now = p.now.Add(10 * time.Microsecond)
		p.get("hd", random.IntN(100), func(r *Request) { r.Hit, r.Ended = i%2 == 0, i%3 == 0 })
	}
	p.Close(p.now)
	if c := p.totals(); len(p.events) > eventBurst+4 || c.Bytes != n*1000 || c.Hits != n/2 || c.Misses != n/2 || c.Seeks < n/2 || c.Unlisted < n/2 {
		t.Errorf("%d events, totals %+v", len(p.events), c)
	}
}

func TestAStallCountsOnce(t *testing.T) {
	p := newPlayer()
	for i := range 2 {
		p.get("hd", i, func(r *Request) { r.Starved = true })
		p.get("en", i, func(r *Request) { r.Starved = true })
		p.wait(segment)
	}
	if p.Close(p.now); p.totals().Stalls != 2 {
		t.Errorf("got %d stalls, want 2", p.totals().Stalls)
	}
}

func TestAFullTableEvictsTheQuietest(t *testing.T) {
	p := newPlayer()
	p.limit = 4
	for i := range 20 {
		p.get("hd", i)
		p.get("hd", 0, func(r *Request) { r.Session = uint64(i) })
		p.wait(time.Second)
	}
	stops := slices.DeleteFunc(p.events, func(e Event) bool { return e.Type != Stop })
	if p.Active() != 4 || len(stops) != 17 || slices.ContainsFunc(stops, func(e Event) bool { return e.Session == formatHex(0xabc) }) {
		t.Errorf("%d active after %+v", p.Active(), stops)
	}
}

func TestSessionIDsAreInert(t *testing.T) {
	for sid, want := range map[string]string{
		"": "0000000000000abc", "6e2f-B.1": "6e2f-B.1", "-1+<b>\n\"": "_1__b___", strings.Repeat("a", 99): strings.Repeat("a", 64),
	} {
		p := newPlayer()
		if p.get("hd", 0, func(r *Request) { r.SID = []byte(sid) }); p.events[0].Session != want {
			t.Errorf("%q: got %q, want %q", sid, p.events[0].Session, want)
		}
	}
}

func TestObserveDoesNotAllocate(t *testing.T) {
	tracker, r := NewTracker("", func(Event) {}), request(epoch, "hd", 0)
	allocations := testing.AllocsPerRun(1, func() {
		for range 1000 {
			r = request(epoch, "hd", (r.Index+37)%100)
			tracker.Observe(&r)
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func BenchmarkObserve(b *testing.B) {
	for _, name := range []string{"playing", "jumping"} {
		b.Run(name, func(b *testing.B) {
			tracker, r := NewTracker("", func(Event) {}), request(epoch, "hd", 0)
			random := rand.New(rand.NewPCG(1, 2))
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				r.Session, r.Index, r.Count, r.Time = uint64(i%64), i/64, 0, r.Time.Add(10*time.Microsecond)
				if name == "jumping" {
					r.Index = random.IntN(100)
				}
				r.Position = time.Duration(r.Index) * segment
				tracker.Observe(&r)
			}
		})
	}
}
