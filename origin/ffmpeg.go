package origin

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os/exec"
	"runtime"
	"strings"
	"time"
)

const (
	// silenceLimit is how long ffmpeg may upload nothing before it counts as hung.
	silenceLimit = 30 * time.Second
	maxComplaint = 2 << 10
)

var errSilent = errors.New("it delivered nothing for " + silenceLimit.String())

// execute runs ffmpeg until ctx ends or idle reports true. Any other end is an error.
func (r *run) execute(ctx context.Context, idle func() bool) error {
	l, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return fmt.Errorf("no loopback port for ffmpeg's uploads: %w", err)
	}
	secret := "/" + rand.Text() + "/"
	server := &http.Server{Handler: http.StripPrefix(secret, r), ReadHeaderTimeout: silenceLimit, IdleTimeout: silenceLimit}
	go func() { _ = server.Serve(l) }()
	defer server.Close()

	ctx, kill := context.WithCancel(ctx)
	defer kill()
	var complaint tail
	//nolint:gosec // the arguments come from the configuration
	cmd := exec.CommandContext(ctx, r.recipe.program, r.recipe.arguments(r.id, "http://"+l.Addr().String()+secret+LivePath[1:])...)
	cmd.Env, cmd.Stderr, cmd.WaitDelay = environment(), &complaint, time.Second
	dieWithParent(cmd)
	exited := make(chan error, 1)
	go func() {
		// Linux signals a child when the thread that started it ends, and Go ends
		// threads that other goroutines leave locked. This one is ours until ffmpeg is gone.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		exited <- cmd.Run()
	}()

	tick := time.NewTicker(r.recipe.Segment / 4)
	defer tick.Stop()
	for began := time.Now(); ; {
		select {
		case err := <-exited:
			if ctx.Err() != nil {
				return nil //nolint:nilerr // it was told to end
			}
			if err == nil {
				err = errors.New("the source ended")
			}
			return fmt.Errorf("%w: %s", err, r.recipe.hideSource(strings.TrimSpace(string(complaint.text))))
		case <-tick.C:
			if idle() {
				kill()
			} else if min(time.Since(began), r.silence()) > silenceLimit {
				kill()
				return fmt.Errorf("%w: %w", errSilent, <-exited)
			}
		}
	}
}

// tail keeps the last lines written to it. It never keeps the rest of a line
// without its start, in which a secret could not be recognised.
type tail struct {
	text     []byte
	skipping bool
}

func (t *tail) Write(p []byte) (int, error) {
	t.text = append(t.text, p...)
	for len(t.text) > maxComplaint || t.skipping && len(t.text) > 0 {
		_, rest, ended := bytes.Cut(t.text, []byte("\n"))
		t.text, t.skipping = rest, !ended
	}
	return len(p), nil
}
