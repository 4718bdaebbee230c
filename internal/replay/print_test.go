package replay

import (
	"strings"
	"testing"
)

func TestSummarySaysWhenACacheHoldsTheWholeInput(t *testing.T) {
	for size, want := range map[int64]bool{999: false, 1000: true} {
		r := Report{UniqueBytes: 1000, Results: []Result{{CacheBytes: 10}, {CacheBytes: size}}}
		if got := r.summary(); strings.Contains(got, "holds the whole input") != want {
			t.Errorf("with %d bytes: %s", size, got)
		}
	}
}
