package predictor_test

import (
	"fmt"
	"time"

	"playahead/predictor"
)

// A viewer is at the tenth segment. Of two stored segments, the one behind the viewer goes first.
func Example() {
	model := predictor.New(predictor.Config{})
	cache := model.NewCache(2 << 20)
	at := func(n int) predictor.Segment {
		return predictor.Segment{Title: "/film.mpd", Start: time.Duration(n) * 4 * time.Second, Duration: 4 * time.Second, Length: time.Hour}
	}
	advice := model.Observe(&predictor.Request{Time: time.Unix(1e9, 0), Segment: at(10)})
	for _, n := range []int{8, 12} {
		segment := at(n)
		cache.Describe(uint64(n), &segment)
		cache.Add(uint64(n), 1<<20)
	}
	victim, _ := cache.Evict()
	fmt.Println("evict segment", victim, "and prefetch", advice.Ahead(2, 100*time.Millisecond))
	// Output: evict segment 8 and prefetch 2
}
