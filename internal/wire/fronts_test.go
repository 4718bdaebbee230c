package wire

import (
	"bufio"
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"log"
	"math/big"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"
	"go.uber.org/zap"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// patience bounds waits that end at once unless the test is failing.
const patience = 30 * time.Second

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func equal[T comparable](t *testing.T, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("got %.300v, want %.300v", fmt.Sprint(got), fmt.Sprint(want))
	}
}

func listen() net.Listener { return must(net.Listen("tcp", "127.0.0.1:0")) }

// disguised hides the type of its connections, which puts them on the portable path.
type disguised struct{ net.Listener }

func (l disguised) Accept() (net.Conn, error) {
	nc, err := l.Listener.Accept()
	tcp, _ := nc.(*net.TCPConn)
	return struct{ *net.TCPConn }{tcp}, err
}

// encrypted has run serve TLS, and return an address that starts with secureScheme.
type encrypted struct{ net.Listener }

const secureScheme = "https://"

func selfSigned() *tls.Config {
	key, template := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)), &x509.Certificate{SerialNumber: big.NewInt(1)}
	chain := must(x509.CreateCertificate(nil, template, template, key.Public(), key))
	return &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{chain}, PrivateKey: key}}}
}

func trusting() *tls.Config { return &tls.Config{InsecureSkipVerify: true} }

func run(t testing.TB, s *Server, l net.Listener) string {
	served := make(chan error)
	addr := l.Addr().String()
	if secure, ok := l.(encrypted); ok {
		addr = secureScheme + addr
		go func() { served <- s.ServeTLS(secure.Listener, selfSigned()) }()
	} else {
		go func() { served <- s.Serve(l) }()
	}
	t.Cleanup(func() {
		ctx, cancel := context.WithTimeout(context.Background(), patience)
		defer cancel()
		if err := errors.Join(s.Shutdown(ctx), <-served); err != nil {
			t.Error(err)
		}
	})
	return addr
}

// front is one way to reach a handler.
type front struct {
	name  string
	http2 bool
	serve func(*testing.T, Handler) string
}

func fronts() []front {
	netHTTP := func(t *testing.T, h Handler) string {
		l := listen()
		s := &http.Server{Handler: h, ErrorLog: log.New(io.Discard, "", 0), Protocols: new(http.Protocols)}
		s.Protocols.SetHTTP1(true)
		s.Protocols.SetUnencryptedHTTP2(true)
		go func() { _ = s.Serve(l) }()
		t.Cleanup(func() { s.Close() })
		return l.Addr().String()
	}
	secure := func(t *testing.T, h Handler) string { return run(t, NewServer(h, zap.NewNop()), encrypted{listen()}) }
	return []front{
		{"plain", false, func(t *testing.T, h Handler) string { return run(t, NewServer(h, zap.NewNop()), listen()) }},
		{"portable", false, func(t *testing.T, h Handler) string { return run(t, NewServer(h, zap.NewNop()), disguised{listen()}) }},
		{"net-http", false, netHTTP},
		{"http2", true, netHTTP},
		{"tls", false, secure},
		{"tls-http2", true, secure},
	}
}

type fetch func(method, target string, body io.Reader) (*http.Response, error)

// overAll runs a scenario against every front, with an HTTP client.
func overAll(t *testing.T, h Handler, scenario func(*testing.T, fetch)) {
	for _, f := range fronts() {
		t.Run(f.name, func(t *testing.T) {
			scenario(t, fetcher(t, f.serve(t, h), f.http2))
		})
	}
}

func fetcher(t *testing.T, addr string, http2 bool) fetch {
	transport := &http.Transport{Protocols: new(http.Protocols), TLSClientConfig: trusting()}
	transport.Protocols.SetHTTP1(!http2)
	transport.Protocols.SetHTTP2(http2)
	transport.Protocols.SetUnencryptedHTTP2(http2)
	t.Cleanup(transport.CloseIdleConnections)
	if !strings.HasPrefix(addr, secureScheme) {
		addr = "http://" + addr
	}
	client := &http.Client{Transport: transport, Timeout: patience}
	return func(method, target string, body io.Reader) (*http.Response, error) {
		return client.Do(must(http.NewRequest(method, addr+target, body)))
	}
}

// overHTTP1 runs a scenario against every HTTP/1.x front, with a bare socket.
func overHTTP1(t *testing.T, h Handler, scenario func(*testing.T, *peer)) {
	for _, f := range fronts() {
		if !f.http2 {
			t.Run(f.name, func(t *testing.T) { scenario(t, dial(t, f.serve(t, h))) })
		}
	}
}

type duplex interface {
	net.Conn
	CloseWrite() error
}

type peer struct {
	duplex
	in *bufio.Reader
}

func dial(t testing.TB, addr string) *peer {
	addr, secure := strings.CutPrefix(addr, secureScheme)
	nc := must(net.Dial("tcp", addr)).(duplex)
	if secure {
		nc = tls.Client(nc, trusting())
	}
	t.Cleanup(func() { nc.Close() })
	_ = nc.SetDeadline(time.Now().Add(patience))
	return &peer{nc, bufio.NewReader(nc)}
}

func (p *peer) say(s string) *peer {
	p.Write([]byte(s))
	return p
}

func (p *peer) response() *http.Response { return must(http.ReadResponse(p.in, nil)) }

func (p *peer) closed() bool {
	_, err := p.in.ReadByte()
	return errors.Is(err, io.EOF)
}

func text(resp *http.Response) string {
	defer resp.Body.Close()
	return string(must(io.ReadAll(resp.Body)))
}

func get(target string) string { return "GET " + target + " HTTP/1.1\r\nHost: h\r\n\r\n" }

func reply(w Writer, s string) error {
	w.Begin(200, nil, int64(len(s)))
	_, err := io.WriteString(w, s)
	return err
}

// echo answers with the target and the body.
func echo(r *Request, w Writer) error {
	var body []byte
	if r.Body != nil && r.Target != "/unread" {
		var err error
		if body, err = io.ReadAll(r.Body); err != nil {
			w.Begin(400, nil, 0)
			return nil
		}
	}
	return reply(w, r.Target+string(body))
}

func noise(t testing.TB, size int) ([]byte, *os.File) {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	f := must(os.Create(filepath.Join(t.TempDir(), "noise")))
	t.Cleanup(func() { f.Close() })
	must(f.Write(data))
	return data, f
}

func TestRequestArrivesAsSent(t *testing.T) {
	long := "//a/%2F/../+é?x=" + strings.Repeat("y", 8<<10)
	h := func(r *Request, w Writer) error {
		return reply(w, fmt.Sprintln(r.Method, r.Target, r.Host, r.Client, r.Body, r.Length,
			len(r.Fields), r.Get("X-A"), r.Get("cookie")))
	}
	overHTTP1(t, h, func(t *testing.T, p *peer) {
		for sent, want := range map[string]string{
			long:                     long + " h",
			"http://other:81/p%20?q": "/p%20?q other:81",
			"http://[::1]?q":         "/?q [::1]",
		} {
			p.say("GET " + sent + " HTTP/1.1\r\nhost: h\r\nx-a: 1\r\nCookie: a;b=\"c\"\r\nX-A:  2 \r\nContent-Length: 0\r\n\r\n")
			equal(t, text(p.response()), "GET "+want+" 127.0.0.1 <nil> 0 3 1, 2 a;b=\"c\"\n")
		}
	})
}

func TestOnlyFramingIsAdded(t *testing.T) {
	h := func(_ *Request, w Writer) error {
		w.Begin(502, []byte("Replaced: yes\r\n"), 1)
		fields := []byte("Date: mine\r\nVia: a\r\nVia: b\r\n")
		w.Begin(206, fields, 6)
		clear(fields)
		_, err := io.WriteString(w, "<html>")
		return err
	}
	overAll(t, h, func(t *testing.T, do fetch) {
		for method, body := range map[string]string{"GET": "<html>", "HEAD": ""} {
			resp := must(do(method, "/", nil))
			equal(t, fmt.Sprintln(resp.StatusCode, resp.Header), "206 map[Content-Length:[6] Date:[mine] Via:[a b]]\n")
			equal(t, text(resp), body)
		}
	})
}

func TestBodilessResponsesLeaveTheConnectionClean(t *testing.T) {
	h := func(r *Request, w Writer) error {
		w.Begin(map[string]int{"/204": 204, "/304": 304, "/": 200}[r.Target], nil, -1)
		_, err := io.WriteString(w, "body")
		return err
	}
	overHTTP1(t, h, func(t *testing.T, p *peer) {
		p.say(get("/204") + get("/304") + "HEAD / HTTP/1.1\r\nHost: h\r\n\r\n" + get("/"))
		equal(t, p.response().StatusCode, 204)
		equal(t, p.response().StatusCode, 304)
		equal(t, must(http.ReadResponse(p.in, &http.Request{Method: http.MethodHead})).StatusCode, 200)
		equal(t, text(p.response()), "body")
	})
}

func TestLargeBodiesFromMemoryAndFile(t *testing.T) {
	const half = 6 << 20 // more than a socket buffers
	data, f := noise(t, 2*half)
	h := func(r *Request, w Writer) error {
		w.Begin(200, nil, map[string]int64{"/sized": 2 * half, "/chunked": -1}[r.Target])
		first := w.SendFile(f, 0, 10)
		_, empty := w.Write(nil)
		_, second := w.Write(data[10:half])
		return errors.Join(first, empty, second, w.SendFile(f, half, half))
	}
	overAll(t, h, func(t *testing.T, do fetch) {
		equal(t, text(must(do("GET", "/sized", nil))) == string(data), true)
		equal(t, text(must(do("GET", "/chunked", nil))) == string(data), true)
		equal(t, must(f.Seek(0, io.SeekCurrent)), 2*half)
	})
}

func TestEachPieceLeavesAtOnce(t *testing.T) {
	next := make(chan string)
	h := func(r *Request, w Writer) error {
		w.Begin(200, nil, map[string]int64{"/sized": 2, "/chunked": -1}[r.Target])
		err := w.Flush()
		io.WriteString(w, <-next)
		io.WriteString(w, <-next)
		return err
	}
	overAll(t, h, func(t *testing.T, do fetch) {
		for _, target := range []string{"/sized", "/chunked"} {
			resp := must(do("GET", target, nil))
			next <- "a"
			equal(t, string(must(io.ReadAll(io.LimitReader(resp.Body, 1)))), "a")
			next <- "b"
			equal(t, text(resp), "b")
		}
	})
}

func TestFailuresAreVisible(t *testing.T) {
	_, f := noise(t, 100)
	h := func(r *Request, w Writer) error {
		if r.Target == "/silent" {
			return io.ErrClosedPipe
		}
		w.Begin(200, nil, map[bool]int64{true: 10, false: -1}[r.Target == "/short" || r.Target == "/long"])
		io.WriteString(w, "start")
		switch r.Target {
		case "/error":
			return io.ErrClosedPipe
		case "/panic":
			panic("on purpose")
		case "/long":
			io.WriteString(w, "far too much")
		case "/file":
			_ = w.SendFile(f, 50, 100)
		}
		return nil
	}
	overAll(t, h, func(t *testing.T, do fetch) {
		for _, target := range []string{"/error", "/panic", "/short", "/long", "/file"} {
			resp, err := do("GET", target, nil)
			if err == nil {
				_, err = io.ReadAll(resp.Body)
			}
			if err == nil || os.IsTimeout(err) {
				t.Errorf("%s: got %v, want a broken response", target, err)
			}
		}
		equal(t, must(do("GET", "/silent", nil)).StatusCode, 500)
	})
	overHTTP1(t, h, func(t *testing.T, p *peer) {
		_, err := io.ReadAll(p.say("GET /error HTTP/1.0\r\n\r\n").in)
		equal(t, err != nil && !os.IsTimeout(err), true)
	})
}

func TestHTTP10(t *testing.T) {
	h := func(r *Request, w Writer) error {
		w.Begin(200, nil, map[string]int64{"/sized": 2, "/": -1}[r.Target])
		_, err := io.WriteString(w, "ok")
		return err
	}
	overHTTP1(t, h, func(t *testing.T, p *peer) {
		resp := p.say("GET /sized HTTP/1.0\r\nConnection: Keep-Alive\r\n\r\n").response()
		equal(t, resp.Header.Get("Connection")+text(resp), "keep-aliveok")
		resp = p.say("GET / HTTP/1.0\r\nConnection: keep-alive\r\n\r\n").response()
		equal(t, len(resp.TransferEncoding), 0)
		equal(t, text(resp), "ok")
	})
}

func TestUploads(t *testing.T) {
	data, _ := noise(t, 1<<20)
	overAll(t, echo, func(t *testing.T, do fetch) {
		equal(t, text(must(do("PUT", "/", strings.NewReader(string(data))))), "/"+string(data))
		equal(t, text(must(do("PUT", "/", io.MultiReader(strings.NewReader(string(data)))))), "/"+string(data))
	})
	overHTTP1(t, echo, func(t *testing.T, p *peer) {
		equal(t, p.say("PUT / HTTP/1.1\r\nHost: h\r\nExpect: 100-continue\r\nContent-Length: 2\r\n\r\n").response().StatusCode, 100)
		equal(t, text(p.say("ab").response()), "/ab")
		_ = p.say("PUT / HTTP/1.1\r\nHost: h\r\nContent-Length: 9\r\n\r\ncut").CloseWrite()
		equal(t, p.response().StatusCode, 400)
	})
}

func TestPipeliningWithBodiesAndHalfClose(t *testing.T) {
	overHTTP1(t, echo, func(t *testing.T, p *peer) {
		_ = p.say("POST /a HTTP/1.1\r\nHost: h\r\nContent-Length: 2\r\n\r\n12\r\n" +
			"POST /b HTTP/1.1\r\nHost: h\r\nTransfer-Encoding: chunked\r\n\r\n1;x=y\r\n3\r\n0\r\nSum: 1\r\n\r\n" +
			strings.Repeat(get("/c"), 300)).CloseWrite()
		equal(t, text(p.response())+text(p.response()), "/a12/b3")
		for range 300 {
			equal(t, text(p.response()), "/c")
		}
		equal(t, p.closed(), true)
	})
}

func TestUnreadBodyIsNeverARequest(t *testing.T) {
	overHTTP1(t, echo, func(t *testing.T, p *peer) {
		inner := get("/inner")
		p.say(fmt.Sprintf("POST /unread HTTP/1.1\r\nHost: h\r\nContent-Length: %d\r\n\r\n%s", len(inner), inner))
		equal(t, text(p.response()), "/unread")
		_ = p.CloseWrite()
		equal(t, p.closed(), true)
	})
}
