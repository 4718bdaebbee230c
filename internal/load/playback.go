package load

import "time"

// holdUp is why the picture stands still.
type holdUp int

const (
	starting holdUp = iota
	none
	seeking
	stalled
)

// playback is a playhead and the buffer ahead of it. It is worked out when asked, so it needs no timer.
type playback struct {
	tally *tally
	speed float64
	// position was reached at the time at. While waiting, that is when the wait began.
	position, end time.Duration
	at            time.Time
	waiting       holdUp
	played        time.Duration
	everStalled   bool
}

func (p *playback) ahead() time.Duration { return p.end - p.position }

func (p *playback) clockTime(media time.Duration) time.Duration {
	return time.Duration(min(float64(forever), float64(media)/p.speed))
}

// playTo moves the playhead on, and no further than the buffer reaches.
func (p *playback) playTo(now time.Time) {
	if p.waiting != none {
		return
	}
	step := time.Duration(float64(now.Sub(p.at)) * p.speed)
	if step > p.ahead() {
		step = p.ahead()
		now, p.waiting = p.at.Add(p.clockTime(step)), stalled
	}
	p.position, p.played, p.at = p.position+step, p.played+step, now
	p.tally.note(func(t *tally) { t.playing += p.clockTime(step) })
}

// until returns how long it is until only so much is buffered.
func (p *playback) until(now time.Time, buffered time.Duration) time.Duration {
	p.playTo(now)
	return p.clockTime(p.ahead() - buffered)
}

// extend takes the buffer up to end, which ends any wait. The playhead skips a gap in the media.
func (p *playback) extend(now time.Time, end, gap time.Duration) {
	p.playTo(now)
	if end <= p.end {
		return
	}
	p.endWait(now)
	p.end, p.position = end, min(end, p.position+gap)
}

func (p *playback) endWait(now time.Time) {
	if p.waiting != none {
		p.tally.waited(p.waiting, now.Sub(p.at), !p.everStalled)
		p.everStalled = p.everStalled || p.waiting == stalled
		p.waiting, p.at = none, now
	}
}

func (p *playback) seek(now time.Time, to time.Duration) {
	p.position, p.end, p.at, p.waiting = to, to, now, seeking
}

// close counts a stall that the view ends in.
func (p *playback) close(now time.Time) {
	if p.playTo(now); p.waiting == stalled {
		p.endWait(now)
	}
}
