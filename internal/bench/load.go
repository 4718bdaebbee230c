package main

import (
	"context"
	_ "embed"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

//go:embed load.lua
var loadScript string

// fillers is how many requests at a time fill a cache.
const fillers = 16

// sample is one run of a client.
type sample struct {
	requests, fetches int // answered by the cache, and by the origin
	elapsed, cpu, p99 time.Duration
	machine           time.Duration // the CPU time of all cores, the client's too
	onDisk            int64
}

func (s sample) perCPUSecond() float64 { return float64(s.requests) / s.cpu.Seconds() }
func (s sample) perSecond() float64    { return float64(s.requests) / s.elapsed.Seconds() }
func (s sample) p99Millis() float64    { return s.p99.Seconds() * 1000 }

// load runs wrk against a server, and fails if any request did.
func (b *bench) load(ctx context.Context, s *server, d time.Duration, mode string, size int, more ...int) (sample, error) {
	script, err := s.write("load.lua", loadScript)
	if err != nil {
		return sample{}, err
	}
	args := []string{
		"-t1", "-c", strconv.Itoa(b.connections), "-d", fmt.Sprintf("%.0fs", d.Seconds()),
		"--timeout", "30s", "-s", script, s.url(), "--", mode, strconv.Itoa(size), strconv.Itoa(titleSegments),
	}
	for _, n := range more {
		args = append(args, strconv.Itoa(n))
	}
	return s.measure(ctx, d, func(out string) (sample, error) { return parseWrk(out, size) }, "wrk", args...)
}

// measure runs a client that ends after d, and adds what the server spent meanwhile to its result.
func (s *server) measure(ctx context.Context, d time.Duration, parse func(string) (sample, error), client string, args ...string) (sample, error) {
	ctx, cancel := context.WithTimeout(ctx, d+time.Minute)
	defer cancel()
	pid := s.process.Process.Pid
	cpu, machine, fetches := treeCPU(pid), machineCPU(), s.origin.requests.Load()
	out, err := output(ctx, client, args...)
	cpu, machine, fetches = treeCPU(pid)-cpu, machineCPU()-machine, s.origin.requests.Load()-fetches
	if err != nil {
		return sample{}, err
	}
	got, err := parse(out)
	if err != nil {
		return sample{}, fmt.Errorf("%s: %w\n%s", s.name, err, out)
	}
	got.cpu, got.machine, got.fetches = max(cpu, tick), machine, int(fetches)
	return got, nil
}

func parseWrk(out string, size int) (s sample, err error) {
	var bytes, elapsed, p99, failures int
	_, result, _ := strings.Cut(out, "\nresult ")
	if _, err := fmt.Sscan(result, &s.requests, &bytes, &elapsed, &p99, &failures); err != nil {
		return s, fmt.Errorf("wrk printed no result: %w", err)
	}
	if failures > 0 || s.requests == 0 || bytes < s.requests*size {
		return s, fmt.Errorf("%d failures, and %d bytes in %d responses", failures, bytes, s.requests)
	}
	s.elapsed = time.Duration(elapsed) * time.Microsecond
	s.p99 = time.Duration(p99) * time.Microsecond
	return s, nil
}

// fill fetches every step-th of count objects whose names follow no pattern that prefetching could use.
func (s *server) fill(ctx context.Context, size, count, step int) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	var wg sync.WaitGroup
	for first := range fillers {
		wg.Go(func() {
			for i := first * step; i < count && ctx.Err() == nil; i += fillers * step {
				name := strings.Map(func(digit rune) rune { return digit - '0' + 'a' }, fmt.Sprintf("%024d", i))
				if err := s.segment(ctx, size, name+".m4s"); err != nil {
					cancel(err)
				}
			}
		})
	}
	wg.Wait()
	return context.Cause(ctx)
}

// spread returns the median, the least and the greatest of a figure.
func spread(samples []sample, figure func(sample) float64) (median, least, most float64) {
	var values []float64
	for _, s := range samples {
		values = append(values, figure(s))
	}
	slices.Sort(values)
	n := len(values)
	return (values[(n-1)/2] + values[n/2]) / 2, values[0], values[n-1]
}
