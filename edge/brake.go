package edge

import "time"

const (
	// lossAge is how soon after its prefetch a miss shows that the cache cannot hold what is fetched ahead.
	lossAge = time.Minute
	// Each loss takes a fiftieth off the share, and each use adds a thousandth. So the share starts
	// to fall when one prefetch in twenty is lost.
	lossFactor, useStep = 0.98, 0.001
	// releaseTime is how long a full brake takes to let go by itself.
	releaseTime = 2 * time.Minute
)

// brake skips a share of the prefetches while they are evicted before their viewers arrive.
// In a cache too small for its audience, each would otherwise be fetched twice.
type brake struct {
	skipped float64 // the share
	owed    float64 // of a skip
	at      time.Time
}

func (b *brake) lost() { b.skipped = 1 - (1-b.skipped)*lossFactor }
func (b *brake) used() { b.skipped = max(0, b.skipped-useStep) }

// allows reports whether the next prefetch may go ahead.
func (b *brake) allows(now time.Time) bool {
	b.skipped, b.at = max(0, b.skipped-max(0, now.Sub(b.at).Seconds())/releaseTime.Seconds()), now
	if b.owed += b.skipped; b.owed < 1 {
		return true
	}
	b.owed--
	return false
}
