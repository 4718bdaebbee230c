// Package load plays DASH titles from any server with many simulated players, and reports what
// their viewers would have seen. docs/load.md describes the players and the results.
package load

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"time"

	"playahead/internal/load/generated"
	"playahead/internal/wait"
	"playahead/internal/workload"
)

// MaxPlayers bounds Config.Players.
const MaxPlayers = 100_000

// Config describes a run. URLs, Players, Speed and Buffer are required.
type Config struct {
	// URLs are MPDs, the most popular first.
	URLs []string
	// Skew is the exponent of Zipf's law, by which a player picks its next title.
	Skew float64
	// Views, if any, say when views start and of what, in place of Skew and Ramp.
	Views []workload.View

	// Players is how many play at once; with Views, the most that do.
	Players int
	// Connections is the most that a player holds to one HTTP/1.1 server. Default: 2, one for each track.
	Connections int
	// Duration ends the run, unless it is 0. Ramp is the part of it in which the players join.
	Duration, Ramp time.Duration
	// Speed is how much faster than the clock on-demand titles play, and their links carry.
	Speed float64
	Seed  uint64

	// Links are bits a second. Each view gets one of them. None, or 0, is no limit.
	Links []float64
	// FirstGuess is the throughput that a player assumes until it has measured one. Default: 1 Mbit/s.
	FirstGuess float64
	// Buffer is how much media a player keeps ahead.
	Buffer time.Duration
	// Bounce is the share of viewers who leave in the first tenth, and Finish of those who stay
	// to the end. The rest leave anywhere. Seek is the chance of a jump per minute played.
	Bounce, Finish, Seek float64
	// CMCD is "headers", "query", or anything else for none.
	CMCD string

	// Verify compares every segment with that of package generated.
	Verify bool
	// Insecure accepts any TLS certificate.
	Insecure bool
	// Progress, if set, gets the results so far every second.
	Progress func(*Report)

	dial func(ctx context.Context, network, address string) (net.Conn, error)
}

// CheckDescriptors returns an error if the process may not open the players' connections.
// They would otherwise count as the server's failures.
func (c Config) CheckDescriptors() error {
	const spare = 64
	need := uint64(c.Players*c.connections() + spare)
	if limit, known := descriptorLimit(); known && need > limit {
		return fmt.Errorf("%d players need %d open files, and the limit is %d: raise it with `ulimit -n %[2]d`, or use fewer --players or --connections 1", c.Players, need, limit)
	}
	return nil
}

func (c Config) connections() int { return cmp.Or(c.Connections, 2) }

// run is what the players share.
type run struct {
	Config
	tally     *tally
	manifests manifests
	noise     generated.Noise
	buffers   sync.Pool
}

// Run plays until the Duration is over, the Views have ended or ctx is done.
func Run(ctx context.Context, c Config) *Report {
	r := &run{Config: c, tally: newTally()}
	if c.Verify {
		r.noise = generated.NewNoise()
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if c.Duration > 0 {
		// Not a deadline, which would show in dials and reads as the server's failure.
		defer time.AfterFunc(c.Duration, cancel).Stop()
	}
	var reporter sync.WaitGroup
	reporter.Go(func() {
		for c.Progress != nil && wait.For(ctx, time.Second) {
			c.Progress(r.tally.report())
		}
	})
	if len(c.Views) > 0 {
		r.followLog(ctx)
	} else {
		r.followZipf(ctx)
	}
	cancel()
	reporter.Wait()
	return r.tally.report()
}

// followZipf has each player watch one title after another.
func (r *run) followZipf(ctx context.Context) {
	popularity := newZipf(len(r.URLs), r.Skew)
	var players sync.WaitGroup
	for i := range r.Players {
		players.Go(func() {
			c := r.newClient()
			defer c.CloseIdleConnections()
			// Each view has its own numbers, so the n-th is the same whatever the server did before.
			seeds := rand.New(rand.NewPCG(r.Seed, uint64(i)))
			pause := time.Duration(float64(r.Ramp) * float64(i) / float64(r.Players))
			for wait.For(ctx, pause) {
				rng := rand.New(rand.NewPCG(seeds.Uint64(), 0))
				if pause = 0; !r.watch(ctx, c, rng, r.URLs[popularity.draw(rng)], -1) {
					pause = time.Second
				}
			}
		})
	}
	players.Wait()
}

// followLog starts each view at its time, on a player that is free.
func (r *run) followLog(ctx context.Context) {
	views := slices.SortedStableFunc(slices.Values(r.Views), func(a, b workload.View) int { return a.Time.Compare(b.Time) })
	urls := assign(views, r.URLs)
	busy := make(chan struct{}, r.Players)
	var players sync.WaitGroup
	defer players.Wait()
	began := time.Now()
	for i, v := range views {
		if !wait.For(ctx, time.Duration(float64(v.Time.Sub(views[0].Time))/r.Speed)-time.Since(began)) {
			return
		}
		select {
		case busy <- struct{}{}:
			players.Go(func() {
				c := r.newClient()
				r.watch(ctx, c, rand.New(rand.NewPCG(r.Seed, uint64(i))), urls[v.Title], v.Watched)
				c.CloseIdleConnections()
				<-busy
			})
		default:
			r.tally.note(func(t *tally) { t.Views.Skipped++ })
		}
	}
}

// zipf holds the running sum of each rank's weight. That of math/rand needs an exponent above 1.
type zipf []float64

func newZipf(n int, skew float64) zipf {
	z, sum := make(zipf, n), 0.0
	for i := range z {
		sum += math.Pow(float64(i+1), -skew)
		z[i] = sum
	}
	return z
}

func (z zipf) draw(rng *rand.Rand) int {
	i, _ := slices.BinarySearch(z, rng.Float64()*z[len(z)-1])
	return i
}
