package gossip

import (
	"cmp"
	"math"
	"slices"
	"testing"
)

func equalMembers(n int) []Member {
	members := make([]Member, n)
	for i := range members {
		members[i] = Member{ID: formatID(uint64(i)), Capacity: 1 << 30}
	}
	return members
}

func TestOwnersFollowCapacityAndMoveLittle(t *testing.T) {
	const keys = 40_000
	members := equalMembers(4)
	members[0].Capacity *= 5
	var owned [4]float64
	for key := range uint64(keys) {
		before := Owners(nil, members, key, 2)
		owned[before[0]]++
		heir := slices.DeleteFunc(before, func(i int) bool { return i == 3 })[0]
		if after := Owners(nil, members[:3], key, 1); after[0] != heir {
			t.Fatalf("key %d went to %d, not %d", key, after[0], heir)
		}
	}
	for i, want := range []float64{5. / 8, 1. / 8, 1. / 8, 1. / 8} {
		if math.Abs(owned[i]/keys-want) > 0.01 {
			t.Errorf("member %d owns %.3f, want %.3f", i, owned[i]/keys, want)
		}
	}
}

func TestOwnersAreTheBestInOrderWithoutAllocating(t *testing.T) {
	members, dst := equalMembers(100), make([]int, 0, 100)
	all := make([]int, len(members))
	for i := range all {
		all[i] = i
	}
	slices.SortFunc(all, func(a, b int) int { return cmp.Compare(score(&members[b], 7), score(&members[a], 7)) })
	for _, n := range []int{-1, 0, 1, 5, 100, 200} {
		allocations := testing.AllocsPerRun(3, func() { dst = Owners(dst, members, 7, n) })
		if allocations > 0 || !slices.Equal(dst, all[:min(max(n, 0), 100)]) {
			t.Errorf("n = %d: %v with %v allocations", n, dst, allocations)
		}
	}
}

func TestReplicationDegree(t *testing.T) {
	for r, want := range map[Replication][4]int{
		{}:                      {1, 2, 4, 20},
		{"uniform", 0}:          {1, 2, 2, 20},
		{"linear", 3}:           {3, 3, 4, 20},
		{"quadratic", 2}:        {2, 2, 8, 20},
		{"exponential", 1}:      {1, 2, 4, 20},
		{"linear", math.MaxInt}: {20, 20, 20, 20},
	} {
		for rank := range want {
			if got := r.Degree(rank, 20); got != want[rank] || r.Degree(rank, 1) != 1 || r.Validate() != nil {
				t.Errorf("%v at rank %d: %d, want %d", r, rank, got, want[rank])
			}
		}
	}
	for _, r := range []Replication{{Policy: "cubic"}, {Minimum: -1}} {
		if r.Validate() == nil {
			t.Errorf("%v is valid", r)
		}
	}
}
