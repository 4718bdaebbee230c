package bus

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"playahead/internal/bus/bustest"
	"playahead/internal/testkit"
)

func batch(log string, first, last int) Batch {
	b := Batch{Node: "edge-1", Domain: "west", Log: log}
	for seq := first; seq <= last; seq++ {
		b.Lines = fmt.Appendf(b.Lines, `{"v":1,"log":%q,"seq":%d,"event":"play","title":"/v/a/m.mpd"}`+"\n", log, seq)
	}
	return b
}

func send(t testing.TB, b *Bus, batch Batch) Receipt {
	t.Helper()
	receipt, err := b.Append(t.Context(), batch)
	if err != nil {
		t.Error(err)
	}
	return receipt
}

type collector struct {
	sync.Mutex
	seqs []int
}

func (c *collector) visit(b *Batch) error {
	c.Lock()
	defer c.Unlock()
	for e := range b.Events {
		c.seqs = append(c.seqs, int(e.Seq))
	}
	return nil
}

func (c *collector) want(t *testing.T, first, last int) {
	t.Helper()
	testkit.Eventually(t, "all events", func() bool {
		c.Lock()
		defer c.Unlock()
		return len(c.seqs) > last-first
	})
	for i, seq := range c.seqs {
		if seq != first+i || seq > last {
			t.Fatalf("event %d of %d..%d has seq %d", i, first, last, seq)
		}
	}
}

func read(t *testing.T, b *Bus, first, last uint64) *collector {
	t.Helper()
	c := new(collector)
	testkit.Check(t, b.Read(t.Context(), first, last, c.visit))
	return c
}

func TestRacingRepeatsStoreEachEventOnce(t *testing.T) {
	t.Parallel()
	b := start(t, Config{})
	var senders sync.WaitGroup
	for seed := range uint64(4) {
		senders.Go(func() {
			r := rand.New(rand.NewPCG(seed, 0))
			for sent := 0; sent < 300 && !t.Failed(); {
				sent = int(send(t, b, batch("L", max(1, sent-r.IntN(20)), min(300, sent+1+r.IntN(30)))).Last)
			}
		})
	}
	senders.Wait()
	send(t, b, batch("L", 1, 30_000)) // over 1 MiB
	read(t, b, 0, math.MaxUint64).want(t, 1, 30_000)
	ranges := read(t, b, 1, 3)
	testkit.Check(t, b.Read(t.Context(), 4, 4, ranges.visit))
	testkit.Check(t, b.Read(t.Context(), 5, 1000, ranges.visit))
	ranges.want(t, 1, 30_000)
}

func TestBadLines(t *testing.T) {
	t.Parallel()
	b := start(t, Config{})
	mixed := batch("L", 1, 1)
	mixed.Lines = slices.Concat(mixed.Lines, []byte("{\"v\":1,\"lo\n"), batch("L", 1e6, 1e6).Lines)
	if got := send(t, b, mixed); got != (Receipt{Last: 1e6, Damaged: 1}) {
		t.Errorf("got %+v", got)
	}
	for want, bad := range map[string]Batch{
		"log id":  batch("a.*", 1, 1),
		"apart":   {Log: "L", Lines: batch("M", 1, 1).Lines},
		"upgrade": {Log: "L", Lines: []byte(`{"v":2}`)},
	} {
		if _, err := b.Append(t.Context(), bad); !errors.Is(err, ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

func TestExpiredEventsDoNotComeBack(t *testing.T) {
	t.Parallel()
	b := start(t, Config{LogAge: time.Second})
	follower := new(collector)
	send(t, b, batch("L", 1, 5))
	testkit.Eventually(t, "expiry", func() bool {
		extent, err := b.Extent(t.Context())
		return err == nil && extent == Extent{First: 2, Last: 1}
	})
	start(t, Config{URL: b.URL(), LogAge: time.Hour})
	if last, err := b.LastSeq(t.Context(), "L"); last != 5 || err != nil || len(read(t, b, 1, 9).seqs) != 0 {
		t.Errorf("last seq %d, %v", last, err)
	}
	background(t, func(ctx context.Context) error { return b.Follow(ctx, 1, follower.visit) })
	send(t, b, batch("L", 1, 8))
	follower.want(t, 6, 8)
}

func TestAcknowledgedWritesSurviveAKill(t *testing.T) {
	t.Parallel()
	if dir := os.Getenv("CHILD"); dir != "" {
		b := start(t, Config{Dir: dir})
		testkit.Check(t, b.Submit(t.Context(), job("j", 2, time.Second)))
		for i := range 20 {
			send(t, b, batch("L", i*5+1, i*5+5))
		}
		readyToDie()
	}
	dir := t.TempDir()
	killChild(t, dir)
	b := start(t, Config{Dir: dir})
	read(t, b, 1, 1000).want(t, 1, 100)
	send(t, b, batch("L", 42, 110))
	read(t, b, 1, 1000).want(t, 1, 110)
	background(t, b.Dispatch)
	work(t, b, 1, echo)
	await(t, b, "j", Done)
}

func TestClientsOutlastARestart(t *testing.T) {
	t.Parallel()
	cfg := Config{Dir: t.TempDir(), LogAge: time.Hour}
	manager := start(t, cfg)
	client, follower := start(t, Config{URL: manager.URL(), Attach: true}), new(collector)
	background(t, func(ctx context.Context) error { return client.Follow(ctx, 1, follower.visit) })
	send(t, client, batch("L", 1, 5))
	follower.want(t, 1, 5)
	work(t, client, 1, echo)
	manager.Close()

	cfg.Listen = strings.TrimPrefix(manager.URL(), "nats://")
	stop := background(t, start(t, cfg).Dispatch)
	defer stop()
	send(t, client, batch("L", 3, 9))
	follower.want(t, 1, 9)
	testkit.Check(t, client.Submit(t.Context(), job("j", 2, time.Second)))
	await(t, client, "j", Done)
}

func TestAClusterLosesItsLeaderInMidAppend(t *testing.T) {
	t.Parallel()
	cluster := bustest.StartCluster(t)
	b, follower := start(t, Config{URL: cluster.URL()}), new(collector)
	if n := b.events.CachedInfo().Config.Replicas; n != 3 {
		t.Fatalf("%d replicas", n)
	}
	background(t, func(ctx context.Context) error { return b.Follow(ctx, 1, follower.visit) })
	background(t, b.Dispatch)
	work(t, b, 2, echo)
	testkit.Check(t, b.PutBlob(t.Context(), "blob", []byte("kept")))

	leader, underWay, stopped := cluster.Leader(logStream), make(chan struct{}), make(chan struct{})
	go func() { <-underWay; cluster.Stop(leader); close(stopped) }()
	sent := 0
	for after := 0; after < 20 && !t.Failed(); sent += 5 {
		send(t, b, batch("L", max(1, sent-2), sent+5))
		if sent == 100 {
			testkit.Check(t, b.Submit(t.Context(), job("j", 10, time.Second)))
			close(underWay)
		}
		select {
		case <-stopped:
			after++
		default:
		}
	}
	follower.want(t, 1, sent)
	await(t, b, "j", Done)
	restarted := start(t, Config{URL: cluster.URL()})
	read(t, restarted, 1, math.MaxUint64).want(t, 1, sent)
	if got, err := restarted.Blob(t.Context(), "blob"); string(got) != "kept" {
		t.Errorf("blob %q, %v", got, err)
	}
}

func FuzzUnpack(f *testing.F) {
	b := start(f, Config{})
	sample, err := os.ReadFile("testdata/batch-v1.bin")
	testkit.Check(f, err)
	if got, err := b.unpack(sample); err != nil || got.Domain != "west" || got.Last != 3 || !slices.Equal(got.Lines, batch("L", 1, 3).Lines) {
		f.Fatalf("the sample reads as %+v, %v", got, err)
	}
	f.Add(sample)
	f.Fuzz(func(t *testing.T, data []byte) {
		if got, err := b.unpack(data); err == nil && len(got.Lines) > 2*maxChunk {
			t.Errorf("unpacked %d bytes", len(got.Lines))
		}
	})
}
