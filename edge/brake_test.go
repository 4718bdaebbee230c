package edge

import (
	"fmt"
	"testing"
	"time"
)

func TestBrakeFollowsLossesAndLetsGo(t *testing.T) {
	var b brake
	allowed := func(at time.Time) (n int) {
		for range 100 {
			if b.allows(at) {
				n++
			}
		}
		return n
	}
	for range 100 { // one in fifty
		b.lost()
		for range 49 {
			b.used()
		}
	}
	if n := allowed(epoch); n != 100 {
		t.Errorf("rare losses let %d of 100 through", n)
	}
	for range 200 {
		b.lost()
	}
	if n := allowed(epoch); n > 3 {
		t.Errorf("steady losses let %d of 100 through", n)
	}
	if n := allowed(epoch.Add(releaseTime)); n != 100 {
		t.Errorf("a released brake let %d of 100 through", n)
	}
}

// Each viewer's next segment is pushed out by the others' before it is asked for.
func TestSmallCacheDoesNotFetchEverythingTwice(t *testing.T) {
	const viewers, segments = 60, 10
	s := newScene(t, withPrefetch(1), func(c *Config) { c.Policy, c.CacheSize = "lru", 1<<20 })
	s.on("*", file(noise(1, 50<<10)))
	for n := range segments {
		for viewer := range viewers {
			s.get(fmt.Sprintf("/v%d/seg-%d.m4s", viewer, n+1), fmt.Sprintf(`CMCD-Session: sid="%d"`, viewer))
		}
		s.settle(int64((n + 1) * viewers))
	}
	// Without the brake, all but the first two rounds' segments are prefetched in vain.
	if got := s.node.prefetcher.fetches.Load(); got < viewers || got > viewers*segments/2 {
		t.Errorf("%d prefetches for %d requests", got, viewers*segments)
	}
	if p := s.node.prefetcher; p.usedBytes.Load() > p.bytes.Load()/2 {
		t.Errorf("%d of %d prefetched bytes count as used", p.usedBytes.Load(), p.bytes.Load())
	}
}
