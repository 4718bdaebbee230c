package load

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"sync"
	"time"

	"playahead/internal/wait"
)

const (
	// attempts is how often in a row a player may fail before its viewer gives up.
	attempts   = 3
	retryPause = 250 * time.Millisecond
	// liveSegments is how far behind the newest segment a live player starts.
	liveSegments = 2
	// someLength stands for the length of a title that states none.
	someLength  = 30 * time.Minute
	longestSeek = 10 * time.Minute
)

// player is one view of one title.
type player struct {
	*run
	client     *http.Client
	rng        *rand.Rand
	url, sid   string
	link       link
	manifest   *manifest
	refreshAt  time.Time
	steering   steering
	tracks     []*track // the video, if any, is first
	playback   playback
	throughput float64 // bits per second of media time; 0 until measured
	// left is the media that the viewer has yet to watch, and untilSeek that before the next jump.
	left, untilSeek time.Duration
}

// watch plays a title for so long, or as the habits say if that is negative. It reports whether all went well.
func (r *run) watch(ctx context.Context, client *http.Client, rng *rand.Rand, url string, length time.Duration) bool {
	// The id is not seeded: a server would take the views of a second run for those of the first.
	p := &player{run: r, client: client, rng: rng, url: url, sid: fmt.Sprintf("%016x", rand.Uint64()), left: length}
	p.playback = playback{tally: r.tally, speed: r.Speed, at: time.Now()}
	if len(r.Links) > 0 {
		p.link.rate = r.Links[rng.IntN(len(r.Links))]
	}
	r.tally.note(func(t *tally) {
		t.Views.Started++
		t.Views.active++
		t.Views.MostAtOnce = max(t.Views.MostAtOnce, t.Views.active)
	})
	err := p.play(ctx)
	p.playback.close(time.Now())
	failed := err != nil && ctx.Err() == nil
	r.tally.note(func(t *tally) {
		if t.Views.active--; failed {
			t.Views.Failed++
		}
	})
	return !failed
}

func (p *player) play(ctx context.Context) error {
	for failures := 0; ; {
		err := p.step(ctx)
		switch {
		case errors.Is(err, errEnded):
			p.playOut(ctx)
			return nil
		case ctx.Err() != nil:
			return ctx.Err()
		case err == nil:
			failures = 0
			continue
		}
		p.tally.fail(err)
		if failures++; failures == attempts {
			return err
		}
		// The original URL may now lead to a server that works.
		p.refreshAt = time.Now()
		p.steering.avoid()
		wait.For(ctx, retryPause*time.Duration(failures-1))
	}
}

// playOut plays what is buffered, until the viewer leaves. Running dry at the end is no stall.
func (p *player) playOut(ctx context.Context) {
	b := &p.playback
	b.playTo(time.Now())
	b.end = min(b.end, b.position+max(0, p.left-b.played))
	wait.For(ctx, b.clockTime(b.ahead()))
	b.playTo(time.Now())
	b.waiting = starting
}

var errEnded = errors.New("nothing more to fetch")

// step waits for room in the buffer, and fetches a segment for each track that is due.
func (p *player) step(ctx context.Context) error {
	// Like a real player, it fills its buffer with media that a viewer who leaves will not see.
	room := p.playback.until(time.Now(), p.Buffer)
	if p.playback.waiting != starting && p.playback.clockTime(p.left-p.playback.played) <= max(0, room) {
		return errEnded
	}
	if !wait.For(ctx, room) {
		return ctx.Err()
	}
	p.playback.playTo(time.Now())
	if p.manifest == nil || !p.refreshAt.IsZero() && !time.Now().Before(p.refreshAt) {
		if err := p.refresh(ctx); err != nil {
			return err
		}
	}
	if p.tracks == nil {
		if err := p.begin(); err != nil {
			return err
		}
	}
	p.steer(ctx)
	p.seekIfDue()
	return p.fetchDue(ctx)
}

// begin sets the tracks up, and settles what the viewer will do.
func (p *player) begin() error {
	var start time.Duration
	if p.manifest.Live {
		p.playback.speed = 1
		newest, ok := p.manifest.newest(time.Now())
		if !ok {
			return failure{"live stream has no segment yet", p.url}
		}
		start = max(0, newest.Start-liveSegments*newest.Duration)
	}
	p.link.rate *= p.playback.speed
	for _, kind := range p.manifest.kinds {
		p.tracks = append(p.tracks, &track{kind: kind, position: start})
	}
	p.playback.position, p.playback.end = start, start
	if p.left < 0 {
		p.left = p.patience()
	}
	p.untilSeek = p.nextSeek()
	return nil
}

func (p *player) patience() time.Duration {
	length := p.manifest.Duration
	if length == 0 || p.manifest.Live {
		length = someLength
	}
	switch kind, share := p.rng.Float64(), p.rng.Float64(); {
	case kind < p.Finish:
		return forever
	case kind < p.Finish+p.Bounce:
		return time.Duration(share * float64(length) / 10)
	default:
		return time.Duration((0.1 + 0.9*share) * float64(length))
	}
}

const forever = 1 << 60 * time.Nanosecond

func (p *player) nextSeek() time.Duration {
	if p.Seek == 0 || p.manifest.Live || p.manifest.Duration == 0 {
		return forever
	}
	return p.playback.played + time.Duration(min(float64(forever), p.rng.ExpFloat64()/p.Seek*float64(time.Minute)))
}

// seekIfDue jumps to somewhere beyond the buffer.
func (p *player) seekIfDue() {
	room := min(longestSeek, p.manifest.Duration-p.playback.end-p.Buffer/2)
	if p.playback.played < p.untilSeek || p.playback.waiting != none || room <= 0 {
		return
	}
	to := p.playback.end + time.Duration(p.rng.Float64()*float64(room))
	p.playback.seek(time.Now(), to)
	for _, t := range p.tracks {
		t.position, t.ended = to, false
	}
	p.untilSeek = p.nextSeek()
}

// fetchDue fetches side by side for the tracks that have least buffered.
func (p *player) fetchDue(ctx context.Context) error {
	began, before := time.Now(), p.link.bytes
	errs := make([]error, len(p.tracks))
	var fetches sync.WaitGroup
	for i, t := range p.tracks {
		if !t.ended && t.position <= p.playback.end+t.last/2 {
			fetches.Go(func() { errs[i] = p.advance(ctx, t) })
		}
	}
	fetches.Wait()
	end, ended := forever, true
	for i, t := range p.tracks {
		if errs[i] != nil {
			return errs[i]
		}
		if t.asked.After(began) {
			began = t.asked // not counting the wait for a live segment to exist
		}
		if !t.ended {
			end, ended = min(end, t.position), false
		}
	}
	if ended && p.playback.waiting == starting {
		return failure{"MPD has no segments", p.url}
	} else if ended {
		return errEnded
	}
	if bytes := p.link.bytes - before; bytes > 0 {
		p.measure(float64(bytes) * 8 / max(time.Since(began), time.Microsecond).Seconds() / p.playback.speed)
	}
	lead := p.tracks[0]
	p.playback.extend(time.Now(), end, lead.gap)
	lead.gap = 0
	return nil
}

// measure follows a fall of throughput faster than a rise.
func (p *player) measure(rate float64) {
	if p.throughput == 0 {
		p.throughput = rate
	}
	p.throughput = 1 / (0.6/p.throughput + 0.4/rate)
}
