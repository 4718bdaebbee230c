package edge

import (
	"hash/maphash"
	"net/http"
	"sync"
	"time"
)

const (
	// burstSeconds of the rate limit make the default burst.
	burstSeconds = 5
	maxRate      = 1_000_000
	rateShards   = 64
	rateSlots    = 1 << 13
)

var errTooFast = &refusal{http.StatusTooManyRequests, "too many requests from this address; wait for the time in Retry-After"}

// rates limits each client's requests in a fixed 4 MiB. A slot holds the time at which its
// client's allowance is whole again. A client has two slots and is judged by the earlier, so
// it pays for others only if busier ones share both. The seed keeps anyone from arranging that.
type rates struct {
	seed   maphash.Seed
	shards [rateShards]struct {
		sync.Mutex
		due [rateSlots]time.Duration
	}
}

func newRates() *rates { return &rates{seed: maphash.MakeSeed()} }

// allow counts a request, unless the client has used up its allowance.
func (r *rates) allow(client uint64, now, interval, burst time.Duration) bool {
	hash := maphash.Comparable(r.seed, client)
	shard := &r.shards[hash%rateShards]
	a, b := &shard.due[hash>>16%rateSlots], &shard.due[hash>>32%rateSlots]
	shard.Lock()
	defer shard.Unlock()
	// A debt beyond the burst is from before a reload, or a step of the clock.
	*a, *b = min(*a, now+burst), min(*b, now+burst)
	due := max(now, min(*a, *b)) + interval
	if due > now+burst {
		return false
	}
	*a, *b = max(*a, due), max(*b, due)
	return true
}

func (x *exchange) limitRate() error {
	r, n := x.rules, x.node
	if r.interval == 0 || n.rates.allow(subscriber(x.address), x.now.Sub(n.started), r.interval, r.burst) {
		return nil
	}
	return errTooFast
}
