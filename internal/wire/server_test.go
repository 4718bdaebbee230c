package wire

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"
)

func TestBadRequestsAreRefused(t *testing.T) {
	const post = "POST / HTTP/1.1\r\nHost: h\r\n"
	addr := run(t, NewServer(echo, zap.NewNop()), listen())
	for request, status := range map[string]int{
		"nonsense\r\n\r\n":                    400,
		"\x16\x03\x01":                        400,
		"GET / HTTP/1.1\r\n\r\n":              400,
		"GET / HTTP/1.1\nHost: h\n\n":         400,
		"GET / HTTP/1.1\r\nHost: h/x\r\n\r\n": 400,
		"PRI / HTTP/2.0\r\n\r\n":              505,
		get("ftp://h/"):                       400,
		get("http://user@h/"):                 400,
		get("/" + strings.Repeat("a", 40000)): 414,
		"POST / HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n": 400,
		post + "Host: i\r\n\r\n":                                                  400,
		post + "A: b\r\n c\r\n\r\n":                                               400,
		post + "A b: c\r\n\r\n":                                                   400,
		post + "A: b\rc\r\n\r\n":                                                  400,
		post + "Content-Length : 1\r\n\r\nx":                                      400,
		post + "Content-Length: +1\r\n\r\nx":                                      400,
		post + "Content-Length: 99999999999999999999\r\n\r\nx":                    400,
		post + "Content-Length: 1\r\nContent-Length: 2\r\n\r\nxy":                 400,
		post + "Content-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n": 400,
		post + "Transfer-Encoding: identity\r\n\r\n":                              400,
		post + "Transfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n":                400,
		post + "Transfer-Encoding: chunked\r\n\r\n1\nx\r\n0\r\n\r\n":              400,
		post + "Transfer-Encoding: chunked\r\n\r\n0\r\n":                          400,
		post + "A: " + strings.Repeat("a", 40000) + "\r\n\r\n":                    431,
		post + strings.Repeat("A: b\r\n", 257) + "\r\n":                           431,
	} {
		p := dial(t, addr).say(request + get("/next"))
		resp := p.response()
		if reason := text(resp); resp.StatusCode != status || !p.closed() {
			t.Errorf("%.90q: got %d %s, want %d and a close", request, resp.StatusCode, reason, status)
		}
		p.Close()
	}
}

func TestLargestHeadAndIPv6(t *testing.T) {
	l, err := net.Listen("tcp", "[::1]:0")
	if err != nil {
		t.Skip("no IPv6 loopback:", err)
	}
	h := func(r *Request, w Writer) error { return reply(w, r.Client.String()) }
	p := dial(t, run(t, NewServer(h, zap.NewNop()), l))
	equal(t, text(p.say(get("/"+strings.Repeat("a", maxHead-len(get("/"))))).response()), "::1")
}

func TestPanicIsLogged(t *testing.T) {
	core, logs := observer.New(zap.ErrorLevel)
	s := NewServer(func(*Request, Writer) error { panic("on purpose") }, zap.New(core))
	equal(t, dial(t, run(t, s, listen())).say(get("/")).response().StatusCode, 500)
	equal(t, logs.FilterField(zap.Any("cause", "on purpose")).Len(), 1)
}

// overSockets runs a scenario on the fast and the portable path.
func overSockets(t *testing.T, scenario func(*testing.T, net.Listener)) {
	t.Run("plain", func(t *testing.T) { scenario(t, listen()) })
	t.Run("portable", func(t *testing.T) { scenario(t, disguised{listen()}) })
	t.Run("tls", func(t *testing.T) { scenario(t, encrypted{listen()}) })
}

func TestWaitsEnd(t *testing.T) {
	const short, long = 20 * time.Millisecond, time.Hour
	for name, c := range map[string]struct {
		limits timeouts
		input  string
	}{
		"silence":     {timeouts{short, long, long, short}, ""},
		"half a head": {timeouts{short, long, long, short}, get("/") + "GET / HT"},
		"idle":        {timeouts{long, short, long, short}, get("/")},
		"half a body": {timeouts{long, long, short, short}, "PUT / HTTP/1.1\r\nHost: h\r\nContent-Length: 2\r\n\r\nx"},
	} {
		t.Run(name, func(t *testing.T) {
			overSockets(t, func(t *testing.T, l net.Listener) {
				s := NewServer(echo, zap.NewNop())
				s.timeouts = c.limits
				_, err := io.ReadAll(dial(t, run(t, s, l)).say(c.input))
				equal(t, os.IsTimeout(err), false)
			})
		})
	}
}

func TestTrickleDoesNotExtendTheHeadTimeout(t *testing.T) {
	for _, drop := range []string{"a", "\r\n"} {
		s := &script{input: []byte(get("/"))}
		c := scripted(echo, s)
		for second := range 17 {
			equal(t, c.advance(), true)
			c.expire(c.server.clock.Add(int64(time.Second)), false)
			equal(t, c.due.Load() == expired, second == 16)
			s.input = []byte(drop)
		}
	}
}

// endless writes until that fails, and reports why.
func endless(failed chan<- error) Handler {
	return func(_ *Request, w Writer) (err error) {
		w.Begin(200, nil, -1)
		for piece := make([]byte, 1<<20); err == nil; {
			_, err = w.Write(piece)
		}
		failed <- err
		return err
	}
}

func TestStalledReaderIsCut(t *testing.T) {
	overSockets(t, func(t *testing.T, l net.Listener) {
		failed := make(chan error, 1)
		s := NewServer(endless(failed), zap.NewNop())
		s.timeouts.stall = 20 * time.Millisecond
		dial(t, run(t, s, l)).say(get("/"))
		equal(t, os.IsTimeout(<-failed), true)
	})
}

// The reader takes longer than the timeout over one write, and never frees enough of the send
// buffer within it for the socket to count as writable.
func TestSlowReaderIsNotCut(t *testing.T) {
	const size = 16 << 20
	s := NewServer(func(_ *Request, w Writer) error { return reply(w, strings.Repeat("x", size)) }, zap.NewNop())
	s.timeouts.stall = time.Second
	resp := dial(t, run(t, s, listen())).say(get("/")).response()
	read := int64(0)
	for range 50 {
		read += must(io.CopyN(io.Discard, resp.Body, 32<<10))
		time.Sleep(50 * time.Millisecond)
	}
	equal(t, read+must(io.Copy(io.Discard, resp.Body)), size)
}

func TestBodyReadEndsWithTheHandler(t *testing.T) {
	late := make(chan error)
	h := func(r *Request, w Writer) error {
		go func(body io.Reader) { _, err := io.ReadAll(body); late <- err }(r.Body)
		return reply(w, "early")
	}
	p := dial(t, run(t, NewServer(h, zap.NewNop()), listen()))
	equal(t, p.say("PUT / HTTP/1.1\r\nHost: h\r\nContent-Length: 2\r\n\r\nx").response().Close, true)
	equal(t, <-late != nil, true)
}

func TestShutdownDrainsThenCuts(t *testing.T) {
	overSockets(t, func(t *testing.T, l net.Listener) {
		release := map[string]chan struct{}{"/soon": make(chan struct{}), "/never": make(chan struct{})}
		defer close(release["/never"])
		s := NewServer(func(r *Request, w Writer) error {
			w.Begin(200, nil, -1)
			if wait := release[r.Target]; wait != nil && w.Flush() == nil {
				<-wait
			}
			_, err := io.WriteString(w, "done")
			return err
		}, zap.NewNop())
		addr := run(t, s, l)
		idle := dial(t, addr).say(get("/"))
		equal(t, text(idle.response()), "done")
		soon := dial(t, addr).say(get("/soon"))
		finishing, stuck := soon.response(), dial(t, addr).say("GET /never HTTP/1.0\r\n\r\n").response()

		ctx, cancel := context.WithCancel(context.Background())
		stopped := make(chan error)
		go func() { stopped <- s.Shutdown(ctx) }()
		equal(t, idle.closed(), true)
		close(release["/soon"])
		equal(t, text(finishing), "done")
		equal(t, soon.closed(), true)
		cancel()
		equal(t, errors.Is(<-stopped, context.Canceled), true)
		_, err := io.ReadAll(stuck.Body)
		equal(t, err != nil && !os.IsTimeout(err), true)
	})
}

// hit returns a function that makes one request over a real socket and allocates nothing itself.
func hit(t testing.TB, size int, fromFile bool) func() {
	data, f := noise(t, size)
	fields := make([]byte, 0, 64)
	p := dial(t, run(t, NewServer(func(r *Request, w Writer) (err error) {
		w.Begin(200, append(append(append(fields, "A: "...), r.Get("origin")...), "\r\n"...), int64(size))
		if fromFile {
			return w.SendFile(f, 0, int64(size))
		}
		_, err = w.Write(data)
		return err
	}, zap.NewNop()), listen()))
	request := []byte("GET /a/1.m4s?CMCD=sid HTTP/1.1\r\nHost: h\r\nOrigin: o\r\nUser-Agent: u\r\n\r\n")
	response := make([]byte, size+len("HTTP/1.1 200 OK\r\nA: o\r\nContent-Length: \r\n\r\n")+len(strconv.Itoa(size)))
	return func() {
		must(p.Write(request))
		must(io.ReadFull(p.duplex, response))
	}
}

func TestHitDoesNotAllocate(t *testing.T) {
	nc := dial(t, run(t, NewServer(echo, zap.NewNop()), listen())).duplex
	if _, portable := newSocket(nc, &Server{}).(*plainSocket); portable || racing() {
		t.Skip("only the Linux path promises this, and the race detector empties pools at random")
	}
	equal(t, testing.AllocsPerRun(200, hit(t, 4<<10, false)), 0)
	equal(t, testing.AllocsPerRun(200, hit(t, 64<<10, true)), 0)
}

func racing() bool {
	info, _ := debug.ReadBuildInfo()
	return slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// BenchmarkIdleConnection reports the heap and stack that a connection holds between requests,
// the client's end included.
func BenchmarkIdleConnection(b *testing.B) {
	const count = 5000
	held := func() float64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return float64(m.HeapAlloc + m.StackInuse)
	}
	addr := run(b, NewServer(echo, zap.NewNop()), listen())
	before := held()
	for range count {
		p := dial(b, addr).say(get("/"))
		text(p.response())
		p.in = nil
	}
	b.ReportMetric((held()-before)/count, "B/conn")
}

// script is a socket that delivers its input a few bytes at a time, and records the output.
type script struct {
	plainSocket
	input, output []byte
	step          int
}

func (s *script) receive(p []byte) (int, bool, error) {
	if s.step > 0 {
		p = p[:min(len(p), s.step)]
	}
	n := copy(p, s.input)
	s.input = s.input[n:]
	return n, len(s.input) == 0, nil
}

func (s *script) send(p pieces) error {
	s.output = append(s.output, bytes.Join(p[:], nil)...)
	return nil
}

func scripted(h Handler, s *script) *conn {
	nc, _ := net.Pipe()
	c := newConn(NewServer(h, zap.NewNop()), nc)
	c.socket = s
	return c
}

// FuzzRequests checks that no control character reaches the handler, and that the answers do not
// depend on how the input is split into packets.
func FuzzRequests(f *testing.F) {
	f.Add([]byte(get("/a")+"\r\n"+get("http://h?x")), uint8(0))
	f.Add([]byte("PUT / HTTP/1.0\r\nA: b\r\nContent-Length: 1\r\n\r\nx"), uint8(6))
	f.Fuzz(func(t *testing.T, input []byte, step uint8) {
		h := func(r *Request, w Writer) error {
			seen := r.Method + r.Target + r.Host
			for _, field := range r.Fields {
				seen += field.Name + field.Value
			}
			if strings.ContainsAny(seen, "\r\n\x00") {
				t.Errorf("the handler saw %q", seen)
			}
			return reply(w, seen)
		}
		whole, split := &script{input: input}, &script{input: input, step: int(step) + 1}
		scripted(h, whole).advance()
		scripted(h, split).advance()
		equal(t, string(split.output), string(whole.output))
	})
}
