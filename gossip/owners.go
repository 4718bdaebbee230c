package gossip

import (
	"fmt"
	"math"

	"github.com/cespare/xxhash/v2"
)

// Owners returns the indexes in members of the n best owners of key, best first,
// by rendezvous hashing weighted by Capacity. The choice depends only on each
// member's ID and Capacity, so all nodes agree, and a member that comes or goes
// moves only its own share of the keys.
//
// The result overwrites dst. Nothing is allocated if dst has room for it.
func Owners(dst []int, members []Member, key uint64, n int) []int {
	dst = dst[:0]
	if n <= 0 {
		return dst
	}
	var known [64]float64 // the scores of the first members; others are worked out again
	scoreOf := func(i int) float64 {
		if i < len(known) {
			return known[i]
		}
		return score(&members[i], key)
	}
	for i := range members {
		s := score(&members[i], key)
		if i < len(known) {
			known[i] = s
		}
		at := len(dst)
		for at > 0 && scoreOf(dst[at-1]) < s {
			at--
		}
		if at == n {
			continue
		}
		if len(dst) < n {
			dst = append(dst, 0)
		}
		copy(dst[at+1:], dst[at:])
		dst[at] = i
	}
	return dst
}

// score is weight ÷ −ln u for a uniform u, which makes a member the best with a
// probability in proportion to its weight. Nodes of every version must agree on it.
func score(m *Member, key uint64) float64 {
	u := (float64(mix(xxhash.Sum64String(m.ID)^mix(key))>>12) + 0.5) / (1 << 52)
	return float64(max(m.Capacity, 1)) / -math.Log(u)
}

// mix is the finalizer of SplitMix64.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// viralRank is the highest of the four popularity ranks.
const viralRank = 3

// Replication says how many members hold a title of a given popularity rank,
// after section 4.2 of WiseReplica (Silvestre et al.). The zero value is the
// linear policy with a minimum of 1.
type Replication struct {
	// Policy is "uniform" (2), "linear" (2r), "quadratic" (2r²) or "exponential" (2ʳ) for rank r.
	Policy string
	// Minimum is the degree of a title that is not popular, and the least of any title.
	Minimum int
}

// Validate reports a policy that is not known or a negative number.
func (r Replication) Validate() error {
	switch r.Policy {
	case "", "uniform", "linear", "quadratic", "exponential":
	default:
		return fmt.Errorf("unknown replication policy %q: use uniform, linear, quadratic or exponential", r.Policy)
	}
	if r.Minimum < 0 {
		return fmt.Errorf("the minimum replication degree is %d: use 1 or more", r.Minimum)
	}
	return nil
}

// Degree returns how many of a domain's members hold a title of the given rank:
// Minimum at rank 0 (not popular), the policy's figure at ranks 1 and 2, and
// all of them at rank 3 (viral). It is never more than members.
func (r Replication) Degree(rank, members int) int {
	if rank >= viralRank {
		return members
	}
	const base = 2
	degree := 0
	switch {
	case rank <= 0:
	case r.Policy == "uniform":
		degree = base
	case r.Policy == "quadratic":
		degree = base * rank * rank
	case r.Policy == "exponential":
		degree = int(math.Pow(base, float64(rank)))
	default:
		degree = base * rank
	}
	return min(max(degree, r.Minimum, 1), members)
}
