package wire

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"math"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"
	"golang.org/x/net/http2"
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
	s := NewServer(endless(failed), zap.NewNop())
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

// askHTTP2 sends GET / with the given flow-control window, and reads nothing.
func askHTTP2(t *testing.T, addr string, window uint32) *http2.Framer {
	config := trusting()
	config.NextProtos = []string{"h2"}
	nc := must(tls.Dial("tcp", strings.TrimPrefix(addr, secureScheme), config))
	t.Cleanup(func() { nc.NetConn().Close() })
	_ = nc.SetDeadline(time.Now().Add(patience))
	must(io.WriteString(nc, http2.ClientPreface))
	f := http2.NewFramer(nc, nc)
	equal(t, f.WriteSettings(http2.Setting{ID: http2.SettingInitialWindowSize, Val: window}), nil)
	equal(t, f.WriteWindowUpdate(0, math.MaxInt32/2), nil)
	const getRoot = "\x82\x87\x84\x01\x01a" // GET https://a/ in HPACK
	equal(t, f.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, BlockFragment: []byte(getRoot), EndStream: true, EndHeaders: true}), nil)
	return f
}

func TestStreamStalledAtItsLastBytesIsCut(t *testing.T) {
	for _, size := range []int{1, heldBack, heldBack + 1} {
		s := NewServer(func(_ *Request, w Writer) error { return reply(w, strings.Repeat("x", size)) }, zap.NewNop())
		s.timeouts.stall = 100 * time.Millisecond
		f := askHTTP2(t, run(t, s, encrypted{listen()}), 0)
		for must(f.ReadFrame()).Header().Type != http2.FrameRSTStream {
			continue
		}
		equal(t, f.WriteGoAway(0, http2.ErrCodeNo, nil), nil)
	}
}

func TestStalledClientsDoNotDelayShutdown(t *testing.T) {
	const clients = 10
	var pieces atomic.Int64
	s := NewServer(func(_ *Request, w Writer) (err error) {
		w.Begin(200, nil, -1)
		for piece := make([]byte, copySize); err == nil; pieces.Add(1) {
			_, err = w.Write(piece)
		}
		return err
	}, zap.NewNop())
	addr := run(t, s, encrypted{listen()})
	for range clients {
		askHTTP2(t, addr, math.MaxInt32)
	}
	for seen := int64(0); seen == 0 || seen < pieces.Load(); time.Sleep(200 * time.Millisecond) {
		seen = pieces.Load()
	}
	over, cancel := context.WithCancel(t.Context())
	cancel()
	began := time.Now()
	_ = s.Shutdown(over)
	equal(t, time.Since(began) < clients*closeWait/2, true) // or it waited for one after another
}

// TLS 1.2 hands over the request and the end of input in one read.
func TestRequestThatArrivesWithTheCloseIsAnswered(t *testing.T) {
	l, config := listen(), trusting()
	config.MaxVersion = tls.VersionTLS12
	run(t, NewServer(func(_ *Request, w Writer) error { return reply(w, "hello") }, zap.NewNop()), encrypted{l})
	p := dial(t, l.Addr().String())
	below := &batchConn{Conn: p.duplex, tcp: &plainSocket{p.duplex, patience}}
	nc := tls.Client(below, config)
	equal(t, nc.HandshakeContext(t.Context()), nil)
	below.hold()
	must(io.WriteString(nc, get("/")))
	equal(t, nc.CloseWrite(), nil)
	equal(t, below.release(), nil)
	equal(t, strings.HasSuffix(string(must(io.ReadAll(nc))), "hello"), true)
}
