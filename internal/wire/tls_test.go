package wire

import (
	"context"
	"fmt"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"
)

func overTLS(t *testing.T, scenario func(t *testing.T, http2 bool)) {
	t.Run("http1", func(t *testing.T) { scenario(t, false) })
	t.Run("http2", func(t *testing.T) { scenario(t, true) })
}

// counting counts the writes to its connections.
type counting struct {
	net.Listener
	writes *atomic.Int64
}

type countedConn struct {
	net.Conn
	writes *atomic.Int64
}

func (l counting) Accept() (net.Conn, error) {
	nc, err := l.Listener.Accept()
	return countedConn{nc, l.writes}, err
}

func (c countedConn) Write(p []byte) (int, error) {
	if len(p) > 0 {
		c.writes.Add(1)
	}
	return c.Conn.Write(p)
}

func TestRecordsLeaveInBatches(t *testing.T) {
	var writes atomic.Int64
	body := strings.Repeat("x", 64<<10)
	s := NewServer(func(_ *Request, w Writer) error { return reply(w, body) }, zap.NewNop())
	p := dial(t, run(t, s, encrypted{counting{listen(), &writes}}))
	text(p.say(get("/")).response())
	before := writes.Load()
	equal(t, text(p.say(get("/")).response()), body)
	equal(t, writes.Load()-before, 1)
}

func TestHandlerKnowsOfTLS(t *testing.T) {
	h := func(r *Request, w Writer) error { return reply(w, fmt.Sprint(r.TLS, r.Client)) }
	overTLS(t, func(t *testing.T, http2 bool) {
		resp := must(fetcher(t, run(t, NewServer(h, zap.NewNop()), encrypted{listen()}), http2)("GET", "/", nil))
		equal(t, text(resp), "true 127.0.0.1")
		equal(t, resp.ProtoMajor == 2, http2)
	})
	equal(t, text(dial(t, run(t, NewServer(h, zap.NewNop()), listen())).say(get("/")).response()), "false 127.0.0.1")
}

func TestPlainRequestToTheTLSPortIsToldSo(t *testing.T) {
	l := listen()
	run(t, NewServer(echo, zap.NewNop()), encrypted{l})
	equal(t, text(dial(t, l.Addr().String()).say(get("/")).response()), "this port speaks TLS: use https://\n")
}

func TestUnfinishedHandshakeEnds(t *testing.T) {
	l, s := listen(), NewServer(echo, zap.NewNop())
	s.timeouts.head, s.timeouts.sweep = 20*time.Millisecond, 20*time.Millisecond
	run(t, s, encrypted{l})
	equal(t, dial(t, l.Addr().String()).say("\x16\x03\x01").closed(), true)
}

func TestStalledStreamIsCut(t *testing.T) {
	failed := make(chan error, 1)
	s := NewServer(func(_ *Request, w Writer) (err error) {
		w.Begin(200, nil, -1)
		for piece := make([]byte, 1<<20); err == nil; {
			_, err = w.Write(piece)
		}
		failed <- err
		return err
	}, zap.NewNop())
	s.timeouts.stall = 300 * time.Millisecond
	began := time.Now()
	if resp, err := fetcher(t, run(t, s, encrypted{listen()}), true)("GET", "/", nil); err == nil {
		defer resp.Body.Close()
	}
	equal(t, <-failed != nil, true)
	equal(t, time.Since(began) < patience, true) // or it was the client that gave up
}

func TestShutdownLetsSecureResponsesFinish(t *testing.T) {
	overTLS(t, func(t *testing.T, http2 bool) {
		release, body := make(chan struct{}), strings.Repeat("x", 1<<20)
		s := NewServer(func(_ *Request, w Writer) error {
			w.Begin(200, nil, int64(len(body)))
			_ = w.Flush()
			<-release
			_, err := io.WriteString(w, body)
			return err
		}, zap.NewNop())
		resp := must(fetcher(t, run(t, s, encrypted{listen()}), http2)("GET", "/", nil))
		stopped := make(chan error)
		go func() { stopped <- s.Shutdown(context.Background()) }()
		for !s.draining.Load() {
			time.Sleep(time.Millisecond)
		}
		close(release)
		equal(t, text(resp), body)
		equal(t, <-stopped, nil)
	})
}
