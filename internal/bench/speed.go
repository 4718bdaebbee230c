package main

import (
	"context"
	"fmt"
	"io"
	"math"
	"os"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

// missCacheSize is small, so that the cache is soon full and every miss evicts.
const missCacheSize = 64 << 20

// contest is one comparison of all peers.
type contest struct {
	noun      string
	cacheSize func(size int) int
	prepare   func(s *server, size int) error
	measure   func(s *server, size, round int) (sample, error)
	more      []column
}

// column is a further figure of a table.
type column struct {
	name string
	of   func(sample) float64
}

// hitLoad asks for the segments of one title for a time.
type hitLoad func(ctx context.Context, s *server, d time.Duration, size int) (sample, error)

func (b *bench) loadHits(ctx context.Context, s *server, d time.Duration, size int) (sample, error) {
	return b.load(ctx, s, d, "hits", size)
}

func (b *bench) hits(ctx context.Context) error { return b.compare(ctx, b.hitContest(ctx, b.loadHits)) }

func (b *bench) hitContest(ctx context.Context, load hitLoad) contest {
	return contest{
		noun:      "hits",
		cacheSize: func(size int) int { return max(1<<30, 2*titleSegments*size) },
		prepare:   func(s *server, size int) error { return s.warm(ctx, load, size) },
		measure: func(s *server, size, _ int) (sample, error) {
			got, err := load(ctx, s, b.duration, size)
			if err == nil && got.fetches > 0 {
				err = fmt.Errorf("%s asked the origin %d times, so these were not all hits", s.name, got.fetches)
			}
			return got, err
		},
		more: []column{{"machine, µs each", func(s sample) float64 { return s.machine.Seconds() * 1e6 / float64(s.requests) }}},
	}
}

// warm plays the title once, then runs the load unmeasured.
func (s *server) warm(ctx context.Context, load hitLoad, size int) error {
	if _, err := s.get(ctx, fmt.Sprintf("%s/%d/manifest.mpd", s.url(), size)); err != nil {
		return err
	}
	for n := 1; n <= titleSegments; n++ {
		if err := s.segment(ctx, size, fmt.Sprintf("seg-%d.m4s", n)); err != nil {
			return err
		}
	}
	_, err := load(ctx, s, time.Second, size)
	return err
}

func (b *bench) misses(ctx context.Context) error {
	return b.compare(ctx, contest{
		noun:      "misses",
		cacheSize: func(int) int { return missCacheSize },
		prepare:   func(s *server, size int) error { return s.fill(ctx, size, missCacheSize/size*5/4, 1) },
		measure: func(s *server, size, round int) (sample, error) {
			got, err := b.load(ctx, s, b.duration, "misses", size, round)
			if err == nil && got.fetches < got.requests {
				err = fmt.Errorf("%s asked the origin for only %d of %d requests", s.name, got.fetches, got.requests)
			}
			return got, err
		},
	})
}

func (b *bench) compare(ctx context.Context, c contest) error {
	fmt.Printf("Median of %d runs of %v with %d connections; the range is in brackets.\n\n", b.rounds, b.duration, b.connections)
	fmt.Printf("| size | cache | %[1]s per CPU second | %[1]s per second | p99, ms |", c.noun)
	for _, more := range c.more {
		fmt.Printf(" %s |", more.name)
	}
	fmt.Printf("\n|---|---|--:|--:|--:|%s\n", strings.Repeat("--:|", len(c.more)))
	for _, size := range b.sizes {
		samples := make([][]sample, len(b.peers))
		// Rounds are interleaved, and each starts with another peer, so that drift favours none.
		for round := range b.rounds {
			for turn := range b.peers {
				i := (round + turn) % len(b.peers)
				got, err := b.once(ctx, c, b.peers[i], size, round)
				if err != nil {
					return err
				}
				samples[i] = append(samples[i], got)
			}
		}
		printRows(os.Stdout, humanize.IBytes(uint64(size)), b.peers, samples, c.more...)
	}
	return nil
}

// once measures a process of its own, so that no peer's background work falls into another's run.
func (b *bench) once(ctx context.Context, c contest, p peer, size, round int) (sample, error) {
	s, err := b.start(ctx, p, c.cacheSize(size))
	if err != nil {
		return sample{}, err
	}
	defer s.discard()
	if err := c.prepare(s, size); err != nil {
		return sample{}, err
	}
	got, err := c.measure(s, size, round)
	if err == nil {
		progress("%d KiB, round %d, %s: %.1f µs of CPU each, %.0f/s, p99 %v",
			size>>10, round+1, p.name, 1e6/got.perCPUSecond(), got.perSecond(), got.p99)
	}
	return got, err
}

// printRows prints each peer, then Playahead against the best of the others in each column.
func printRows(w io.Writer, size string, peers []peer, samples [][]sample, more ...column) {
	var own []float64
	bestCPU, bestRate, bestP99 := 0.0, 0.0, math.Inf(1)
	for i, p := range peers {
		cpu, cpuLeast, cpuMost := spread(samples[i], sample.perCPUSecond)
		rate, _, _ := spread(samples[i], sample.perSecond)
		p99, p99Least, p99Most := spread(samples[i], sample.p99Millis)
		fmt.Fprintf(w, "| %s | %s | %.0f (%.0f–%.0f) | %.0f | %.2f (%.2f–%.2f) |",
			size, p.name, cpu, cpuLeast, cpuMost, rate, p99, p99Least, p99Most)
		for _, c := range more {
			median, _, _ := spread(samples[i], c.of)
			fmt.Fprintf(w, " %.1f |", median)
		}
		fmt.Fprintln(w)
		if p.name == subject {
			own = []float64{cpu, rate, p99}
		} else if !strings.HasPrefix(p.name, subject) {
			bestCPU, bestRate, bestP99 = max(bestCPU, cpu), max(bestRate, rate), min(bestP99, p99)
		}
	}
	if own != nil && bestCPU > 0 {
		fmt.Fprintf(w, "| %s | **%s ÷ best peer** | **%.2f** | **%.2f** | **%.2f** |%s\n",
			size, subject, own[0]/bestCPU, own[1]/bestRate, own[2]/bestP99, strings.Repeat(" |", len(more)))
	}
}
