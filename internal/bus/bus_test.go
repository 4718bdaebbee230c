package bus

import (
	"bufio"
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"playahead/internal/testkit"
)

func start(t testing.TB, cfg Config) *Bus {
	t.Helper()
	if cfg.URL == "" && cfg.Dir == "" {
		cfg.Dir = t.TempDir()
	}
	if cfg.Listen == "" {
		cfg.Listen = "127.0.0.1:0"
	}
	b, err := Open(t.Context(), cfg)
	testkit.Check(t, err)
	t.Cleanup(b.Close)
	return b
}

// background runs a loop until stop is called or the test ends.
func background(t *testing.T, loop func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var wg sync.WaitGroup
	wg.Go(func() {
		if err := loop(ctx); !errors.Is(err, context.Canceled) {
			t.Errorf("the loop ended with %v", err)
		}
	})
	stop = func() { cancel(); wg.Wait() }
	t.Cleanup(stop)
	return stop
}

// killChild runs the calling test in a second process with CHILD set to arg, and
// kills that when it calls readyToDie.
func killChild(t *testing.T, arg string) {
	cmd := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	cmd.Env = append(os.Environ(), "CHILD="+arg)
	_, err := cmd.StdinPipe()
	testkit.Check(t, err)
	out, err := cmd.StdoutPipe()
	testkit.Check(t, err)
	testkit.Check(t, cmd.Start())
	line, _ := bufio.NewReader(out).ReadString('\n')
	_ = cmd.Process.Kill()
	rest, _ := io.ReadAll(out)
	_ = cmd.Wait()
	if line != "ready\n" {
		t.Fatalf("the child said %s%s", line, rest)
	}
}

func readyToDie() {
	fmt.Println("ready")
	io.Copy(io.Discard, os.Stdin) // ends if the parent does
	os.Exit(1)
}

func TestTokens(t *testing.T) {
	t.Parallel()
	token := strings.Repeat("s3cret", 6)
	b := start(t, Config{Token: token})
	host := strings.TrimPrefix(b.URL(), "nats://")
	start(t, Config{URL: b.URL(), Token: token, Attach: true})
	if got := start(t, Config{URL: "nats://" + token + "@" + host, Attach: true}).URL(); got != b.URL() {
		t.Errorf("URL() = %s", got)
	}
	for want, cfg := range map[string]Config{
		"Authorization":   {URL: b.URL()},
		"check the":       {URL: "nats://user:s3cret@" + host},
		"percent-encode":  {URL: "nats://user:s3cret/x@" + host},
		"another address": {Listen: host, Dir: t.TempDir()},
		"32 characters":   {Listen: "127.0.0.1:0", Dir: t.TempDir(), Token: "s3cret"},
		"at least 1MiB":   {LogBytes: 5},
		"cannot start":    {Listen: "127.0.0.1:0", Dir: os.Args[0]},
	} {
		if _, err := Open(t.Context(), cfg); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("want %q and no secret, got %v", want, err)
		}
	}
	if _, err := serverOptions(Config{Listen: ":0", Dir: "x"}); err == nil || !strings.Contains(err.Error(), "needs a token") {
		t.Errorf("off loopback without a token: %v", err)
	}
}

func TestRecordsAndBlobs(t *testing.T) {
	t.Parallel()
	b, ctx := start(t, Config{BlobBytes: 8 << 20}), t.Context()
	is := func(err, want error) {
		t.Helper()
		if !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
	first, err := b.Swap(ctx, "app.a", 0, "one")
	testkit.Check(t, err)
	second, err := b.Swap(ctx, "app.a", first, "two")
	testkit.Check(t, err)
	for _, stale := range []uint64{0, first} {
		_, err = b.Swap(ctx, "app.a", stale, "three")
		is(err, ErrConflict)
	}
	var got string
	if revision, err := b.Get(ctx, "app.a", &got); err != nil || revision != second || got != "two" {
		t.Errorf("got %q at %d, %v", got, revision, err)
	}
	_, err = b.Put(ctx, "app.b", 1)
	testkit.Check(t, err)
	testkit.Check(t, b.Delete(ctx, "app.a"))
	_, err = b.Get(ctx, "app.a", &got)
	is(err, ErrNotFound)
	is(b.Delete(ctx, "app.*"), ErrInvalid)
	_, err = b.Put(ctx, "big", make([]byte, maxRecord))
	is(err, ErrInvalid)
	if keys, err := b.Keys(ctx, "app"); err != nil || !slices.Equal(keys, []string{"app.b"}) {
		t.Errorf("keys %v, %v", keys, err)
	}

	blob := make([]byte, 3<<20)
	for range 4 { // more than the limit, unless replacing frees the room
		_, _ = rand.Read(blob)
		testkit.Check(t, b.PutBlob(ctx, "catalogue", blob))
	}
	if b.PutBlob(ctx, "catalogue", make([]byte, 6<<20)) == nil {
		t.Error("stored more than the limit")
	}
	_, err = b.blobs.put(ctx, blob) // as a writer leaves it that dies before naming it
	testkit.Check(t, err)
	testkit.Check(t, b.sweepBlobs(ctx, time.Now().Add(time.Hour)))
	if got, err := b.Blob(ctx, "catalogue"); err != nil || !bytes.Equal(got, blob) {
		t.Errorf("got %d bytes, %v", len(got), err)
	}
	testkit.Check(t, b.DeleteBlob(ctx, "catalogue"))
	_, err = b.Blob(ctx, "catalogue")
	is(err, ErrNotFound)
	if left, err := streamState(ctx, b.js, "OBJ_"+blobsBucket, ""); err != nil || left.Msgs > 0 {
		t.Errorf("%d messages are left, %v", left.Msgs, err)
	}
}
