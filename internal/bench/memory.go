package main

import (
	"context"
	"fmt"
	"time"
)

const (
	smallObject = 1 << 10
	objectRoom  = 16 << 10 // of cache per small object, so that none is evicted

	baseMemory      = 100e6
	memoryTier      = 64 << 20
	memoryPerObject = 500

	diskCacheSize = 256 << 20
	diskAllowance = 1.05
)

func (b *bench) memory(ctx context.Context) error {
	fmt.Print("Resident memory in MB with objects of 1 KiB. The limit is 100 MB + 64 MiB + 500 B per object.\n\n" +
		"| objects | filled | peak | restarted | peak | ready after | limit | within |\n|--:|--:|--:|--:|--:|--:|--:|---|\n")
	for _, count := range b.objects {
		if err := b.memoryRow(ctx, count); err != nil {
			return err
		}
	}
	fmt.Print("\nDisk use, without the session log, after twice the cache size of 256 MiB has passed. The limit is 1.05.\n\n" +
		"| object size | du, MiB | ÷ cache size | within |\n|--:|--:|--:|---|\n")
	for _, size := range b.sizes {
		if err := b.diskRow(ctx, size); err != nil {
			return err
		}
	}
	return nil
}

func (b *bench) memoryRow(ctx context.Context, count int) error {
	s, err := b.start(ctx, peer{subject, playahead}, max(1<<30, count*objectRoom))
	if err != nil {
		return err
	}
	defer s.discard()
	progress("storing %d objects", count)
	if err := s.fill(ctx, smallObject, count, 1); err != nil {
		return err
	}
	filled, peak, err := s.holding(ctx, count)
	if err != nil {
		return err
	}
	s.stop()
	began := time.Now()
	if err := s.launch(ctx); err != nil {
		return err
	}
	ready := time.Since(began).Round(10 * time.Millisecond)
	restarted, restartPeak, err := s.holding(ctx, count)
	if err != nil {
		return fmt.Errorf("after the restart: %w", err)
	}
	limit := baseMemory + memoryTier + memoryPerObject*count
	fmt.Printf("| %d | %.0f | %.0f | %.0f | %.0f | %v | %.0f | %s |\n", count, mb(filled), mb(peak),
		mb(restarted), mb(restartPeak), ready, mb(limit), yesNo(max(peak, restartPeak) <= limit))
	return nil
}

// holding returns the resident memory, having checked on a sample that the objects are stored.
// A node that dropped them would look frugal.
func (s *server) holding(ctx context.Context, count int) (now, peak int, err error) {
	const checks = 10000
	before := s.origin.requests.Load()
	if err := s.fill(ctx, smallObject, count, max(1, count/checks)); err != nil {
		return 0, 0, err
	}
	if lost := s.origin.requests.Load() - before; lost > 0 {
		return 0, 0, fmt.Errorf("%d of the objects checked were not stored", lost)
	}
	return resident(s.process.Process.Pid)
}

func (b *bench) diskRow(ctx context.Context, size int) error {
	s, err := b.start(ctx, peer{subject, playahead}, diskCacheSize)
	if err != nil {
		return err
	}
	defer s.discard()
	if err := s.fill(ctx, size, 2*diskCacheSize/size, 1); err != nil {
		return err
	}
	used, err := diskUse(ctx, s.dir)
	if err != nil {
		return err
	}
	ratio := float64(used) / diskCacheSize
	fmt.Printf("| %d KiB | %.1f | %.3f | %s |\n", size>>10, float64(used)/(1<<20), ratio, yesNo(ratio <= diskAllowance))
	return nil
}

func mb(bytes int) float64 { return float64(bytes) / 1e6 }

func yesNo(ok bool) string {
	if ok {
		return "yes"
	}
	return "**no**"
}
