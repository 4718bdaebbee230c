package main

import (
	"context"
	"fmt"
	"time"
)

const (
	mixedCacheSize = 256 << 20
	// mixedCatalogue is how many times the cache the catalogue is.
	mixedCatalogue = 10
	// mixedWarmUp is how many times its size each cache delivers before it is measured.
	mixedWarmUp = 8
)

// mixed measures hits, misses and eviction together.
func (b *bench) mixed(ctx context.Context) error {
	titles := func(size int) int { return max(1, mixedCatalogue*mixedCacheSize/(size*titleSegments)) }
	b.peers = withoutPrefetchToo(b.peers)
	return b.compare(ctx, contest{
		noun:      "requests",
		cacheSize: func(int) int { return mixedCacheSize },
		prepare: func(s *server, size int) error {
			for title := 1; title <= titles(size); title++ {
				if _, err := s.get(ctx, fmt.Sprintf("%s/mixed/%d/%d/manifest.mpd", s.url(), size, title)); err != nil {
					return err
				}
			}
			for delivered, seed := 0, 1000; delivered < mixedWarmUp*mixedCacheSize; seed++ {
				got, err := b.load(ctx, s, 2*time.Second, "mixed", size, titles(size), seed)
				if err != nil {
					return err
				}
				delivered += got.requests * size
			}
			return nil
		},
		measure: func(s *server, size, round int) (sample, error) {
			got, err := b.load(ctx, s, b.duration, "mixed", size, titles(size), round)
			got.onDisk = folderSize(s.dir)
			return got, err
		},
		more: []column{
			{"from the origin, %", func(s sample) float64 { return 100 * float64(s.fetches) / float64(s.requests) }},
			{"on disk, MiB", func(s sample) float64 { return float64(s.onDisk) / (1 << 20) }},
		},
	})
}
