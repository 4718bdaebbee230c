//go:build unix

package bus

import (
	"context"
	"os"
	"syscall"
	"testing"
	"time"

	"playahead/internal/testkit"
)

func TestTheEmbeddedServerWritesAgainAfterAFullDisk(t *testing.T) {
	t.Parallel()
	dir := os.Getenv("CHILD")
	if dir == "" {
		killChild(t, t.TempDir()) // the limit below holds for a whole process
		return
	}
	b, follower := start(t, Config{Dir: dir}), new(collector)
	background(t, func(ctx context.Context) error { return b.Follow(ctx, 1, follower.visit) })
	send(t, b, batch("L", 1, 5))

	var usual syscall.Rlimit
	testkit.Check(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &usual))
	testkit.Check(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Max: usual.Max}))
	testkit.Eventually(t, "the bus to own up to a failed write", func() bool {
		ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond) // the server gives no answer
		defer cancel()
		if _, err := b.Append(ctx, batch("L", 6, 9)); err == nil {
			t.Fatal("a write succeeded with no room")
		}
		return !b.Connected()
	})
	testkit.Check(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &usual))

	testkit.Eventually(t, "a write to succeed", func() bool {
		_, err := b.Append(t.Context(), batch("L", 6, 9))
		return err == nil
	})
	follower.want(t, 1, 9)
	background(t, b.Dispatch)
	work(t, start(t, Config{URL: b.URL(), Attach: true}), 1, echo)
	testkit.Check(t, b.Submit(t.Context(), job("j", 2, time.Second)))
	if await(t, b, "j", Done); !t.Failed() {
		readyToDie()
	}
}
