package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"path/filepath"
	"time"

	"github.com/dustin/go-humanize"

	players "playahead/internal/load"
	"playahead/internal/load/generated"
)

// audience holds the settings of the viewers benchmark.
type audience struct {
	players, titles, cacheMiB int
	speed                     float64
	delay                     time.Duration
}

func (a *audience) flags(f *flag.FlagSet) {
	f.IntVar(&a.players, "players", 150, "players at once")
	f.IntVar(&a.titles, "titles", 100, "titles in the catalogue, of about 11 MB each")
	f.IntVar(&a.cacheMiB, "cache", 192, "size of each cache in MiB")
	f.Float64Var(&a.speed, "speed", 4, "how much faster than the clock titles play")
	f.DurationVar(&a.delay, "delay", 80*time.Millisecond, "the origin's wait before each response")
}

// viewers plays the same seeded audience through each cache, from cold.
func (b *bench) viewers(ctx context.Context) error {
	a := b.audience
	if a.players < 1 || a.players > players.MaxPlayers || a.titles < 1 || a.cacheMiB < 1 || !(a.speed > 0) {
		return errors.New("give -players, -titles, -cache and -speed above 0")
	}
	films := generated.New(generated.Catalogue{Titles: a.titles, Length: 2 * time.Minute, Video: []int{100, 200, 400}, Audio: 32, Delay: a.delay})
	b.origin.mux.Handle("GET /films/{title}/{rest...}", films)
	fmt.Printf("%d players for %v at %g times real speed; %d titles, %s in all; a cold cache of %d MiB; the origin answers after %v.\n\n",
		a.players, b.duration, a.speed, a.titles, humanize.IBytes(uint64(films.Size())), a.cacheMiB, a.delay)
	fmt.Print("| cache | seed | start-up, ms: mean / p50 / p95 | stalls | stalled | segment wait, ms: mean / p50 / p95 / p99 | hits | kbit/s | delivered | from origin | most on disk | failures |\n",
		"|---|--:|--:|--:|--:|--:|--:|--:|--:|--:|--:|--:|\n")
	for round := range b.rounds {
		for _, p := range forViewers(b.peers) {
			progress("round %d, %s", round+1, p.name)
			if err := b.watch(ctx, p, films, uint64(round+1)); err != nil {
				return fmt.Errorf("%s: %w", p.name, err)
			}
		}
	}
	return nil
}

// forViewers adds Playahead without prefetching, and has nginx say what was a hit.
func forViewers(peers []peer) (all []peer) {
	for _, p := range peers {
		if p.name == "nginx" {
			p.command = func(s site) ([]string, error) {
				return nginxWith(s, "add_header X-Cache-Status $upstream_cache_status;")
			}
		}
		all = append(all, p)
	}
	return withoutPrefetchToo(all)
}

func (b *bench) watch(ctx context.Context, p peer, films *generated.Origin, seed uint64) error {
	s, err := b.start(ctx, p, b.audience.cacheMiB<<20)
	if err != nil {
		return err
	}
	defer s.discard()
	// nginx trims its cache only now and then, and so gets more room than it was given.
	var onDisk int64
	before := films.Bytes.Load()
	r := players.Run(ctx, players.Config{
		URLs: films.URLs("http://" + s.listen), Skew: 0.8, Seed: seed, Players: b.audience.players,
		Duration: b.duration, Ramp: b.duration / 6, Speed: b.audience.speed,
		// The links stand to the catalogue's bitrates as the command's defaults do to a ladder ten times as high.
		Links: []float64{300e3, 1e6, 5e6}, FirstGuess: 100e3, Buffer: 20 * time.Second,
		Bounce: 0.35, Finish: 0.3, Seek: 0.05, CMCD: "headers", Verify: true,
		Progress: func(*players.Report) { onDisk = max(onDisk, folderSize(s.dir)) },
	})
	if err := errors.Join(ctx.Err(), r.Err()); err != nil {
		return err
	}
	disk := humanize.IBytes(uint64(onDisk))
	if p.name == "varnish" {
		disk = "in memory"
	}
	up, wait := r.Startup, r.SegmentWait
	fmt.Printf("| %s | %d | %.0f / %.0f / %.0f | %d | %.2f%% | %.1f / %.1f / %.1f / %.1f | %.1f%% | %.0f | %s | %s | %s | %d |\n",
		p.name, seed, up.Mean, up.P50, up.P95, r.Stalls, 100*r.StallShare, wait.Mean, wait.P50, wait.P95, wait.P99, 100*r.Cache["hit"],
		r.Bitrate/1000, humanize.IBytes(uint64(r.Bytes)), humanize.IBytes(uint64(films.Bytes.Load()-before)), disk, r.Failed())
	return nil
}

// folderSize passes over files that go while it looks.
func folderSize(dir string) (size int64) {
	_ = filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			if info, err := entry.Info(); err == nil {
				size += info.Size()
			}
		}
		return nil
	})
	return size
}
