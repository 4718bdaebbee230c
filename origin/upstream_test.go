package origin

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func open(t *testing.T, c Config) *Origin {
	t.Helper()
	o, err := Open(c)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(o.Close)
	return o
}

func server(t *testing.T, h http.HandlerFunc) string {
	s := httptest.NewServer(h)
	t.Cleanup(s.Close)
	return s.URL
}

func request(target string, header ...string) Request {
	r := Request{Target: target, Header: http.Header{}}
	for i := 0; i < len(header); i += 2 {
		r.Header.Set(header[i], header[i+1])
	}
	return r
}

func try(t *testing.T, o *Origin, r Request) (*http.Response, string, error) {
	resp, err := o.Fetch(t.Context(), r)
	if err != nil {
		return nil, "", err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	return resp, string(body), err
}

func fetch(t *testing.T, o *Origin, r Request) (*http.Response, string) {
	t.Helper()
	resp, body, err := try(t, o, r)
	if err != nil {
		t.Fatalf("%s: %v", r.Target, err)
	}
	return resp, body
}

// pipes is a listener without sockets, which lets synctest run the clock.
type pipes chan net.Conn

func (p pipes) Accept() (net.Conn, error) {
	if c, ok := <-p; ok {
		return c, nil
	}
	return nil, net.ErrClosed
}
func (p pipes) Close() error   { close(p); return nil }
func (p pipes) Addr() net.Addr { return &net.TCPAddr{} }

// pipeTo makes the new connections of s lead to h.
func pipeTo(t *testing.T, s source, h http.HandlerFunc) {
	p, srv := make(pipes), &http.Server{Handler: h}
	go func() { _ = srv.Serve(p) }()
	t.Cleanup(func() { srv.Close() })
	s.(*upstream).dial = func(context.Context, string, string) (net.Conn, error) {
		near, far := net.Pipe()
		p <- far
		return near, nil
	}
}

func say(text string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { io.WriteString(w, text) }
}

func TestTargetsArriveAsSent(t *testing.T) {
	for _, start := range []func(*httptest.Server){(*httptest.Server).Start, (*httptest.Server).StartTLS} {
		s := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { io.WriteString(w, r.RequestURI) }))
		start(s)
		t.Cleanup(s.Close)
		for _, base := range []string{"", "/a%20b"} {
			o := open(t, Config{Address: s.URL + base + "/"})
			if s.TLS != nil {
				roots := x509.NewCertPool()
				roots.AddCert(s.Certificate())
				o.primary.(*upstream).tls.RootCAs = roots
			}
			for _, target := range []string{
				"/", "/a%2Fb%2f", "//a//b", "/.//a", "//é|^?q=é", "/é", "/a+b?c=d+e&&=%", "/a?", "//" + strings.Repeat("x", 8192), "/next",
			} {
				if _, got := fetch(t, o, request(target)); got != base+target {
					t.Errorf("%s: sent %.40q, arrived %.40q", s.URL, base+target, got)
				}
			}
			if _, got := fetch(t, o, request("/a b\r\n?c d")); got != base+"/a%20b%0D%0A?c%20d" {
				t.Errorf("blanks arrived as %q", got)
			}
		}
	}
}

func TestUntrustedCertificateIsRefused(t *testing.T) {
	s := httptest.NewUnstartedServer(say("x"))
	s.Config.ErrorLog = log.New(io.Discard, "", 0)
	s.StartTLS()
	defer s.Close()
	if _, _, err := try(t, open(t, Config{Address: s.URL}), request("/")); err == nil || !strings.Contains(err.Error(), "certificate") {
		t.Errorf("got %v", err)
	}
}

func TestDotsCannotLeaveTheBasePath(t *testing.T) {
	o := open(t, Config{Address: server(t, say("x")) + "/public"})
	for target, want := range map[string]int{"/../a": 400, "/%2e%2E%2fa": 400, "/..;/a": 400, "/a/..": 400, "/a..b/..c?d=/../": 200} {
		if resp, _ := fetch(t, o, request(target)); resp.StatusCode != want {
			t.Errorf("%s: status %d, want %d", target, resp.StatusCode, want)
		}
	}
}

func TestOnlyCredentialsAreAddedToARequest(t *testing.T) {
	url := server(t, func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		fmt.Fprintf(w, "%s %s %v %s", r.Method, r.Host, r.Header, body)
	})
	o := open(t, Config{Address: strings.Replace(url, "//", "//u:p%40@", 1)})
	r := request("/", "X-A", "1")
	r.Method, r.Host, r.Body, r.Length = "PUT", "tv.example", strings.NewReader("abc"), 3
	if _, got := fetch(t, o, r); got != "PUT tv.example map[Authorization:[Basic dTpwQA==] Content-Length:[3] X-A:[1]] abc" {
		t.Errorf("the server saw %s", got)
	}
	if len(r.Header) != 1 {
		t.Errorf("the caller's header became %v", r.Header)
	}
}

func TestBrokenConnectionIsRetriedOnlyWhenHarmless(t *testing.T) {
	for method, want := range map[string]int32{"GET": 2, "POST": 1} {
		var calls atomic.Int32
		o := open(t, Config{Address: server(t, func(http.ResponseWriter, *http.Request) {
			if calls.Add(1) == 1 {
				panic(http.ErrAbortHandler)
			}
		})})
		_, _, err := try(t, o, Request{Method: method, Target: "/"})
		if calls.Load() != want || (err == nil) != (want == 2) || errors.Is(err, ErrTimeout) {
			t.Errorf("%s: %d calls, error %v", method, calls.Load(), err)
		}
	}
}

func TestTruncatedBodyIsAnError(t *testing.T) {
	for _, length := range [][]string{nil, {"100"}} {
		o := open(t, Config{Address: server(t, func(w http.ResponseWriter, _ *http.Request) {
			w.Header()["Content-Length"] = length
			io.WriteString(w, "half")
			w.(http.Flusher).Flush()
			panic(http.ErrAbortHandler)
		})})
		if resp, _, err := try(t, o, request("/")); resp == nil || err == nil {
			t.Errorf("length %v: response %v, error %v", length, resp, err)
		}
	}
}

func TestBackupTakesOverAndHandsBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := open(t, Config{Address: "http://primary.test", Backup: "http://backup.test"})
		var calls atomic.Int32
		pipeTo(t, o.primary, func(w http.ResponseWriter, _ *http.Request) {
			if calls.Add(1) == 1 {
				w.WriteHeader(http.StatusServiceUnavailable)
			}
			io.WriteString(w, "primary")
		})
		pipeTo(t, o.backup, say("backup"))
		for i, want := range []string{"backup", "backup", "primary"} {
			if _, got := fetch(t, o, request("/")); got != want {
				t.Errorf("request %d went to the %s", i, got)
			}
			time.Sleep(avoidFor * 2 / 3)
		}
	})
}

func TestPrimaryAnswersWhenTheBackupIsDownToo(t *testing.T) {
	broken := server(t, func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	busy := server(t, func(w http.ResponseWriter, _ *http.Request) { http.Error(w, "busy", http.StatusServiceUnavailable) })
	o := open(t, Config{Address: busy, Backup: broken})
	for range 2 {
		if _, body := fetch(t, o, request("/")); body != "busy\n" {
			t.Errorf("got %q", body)
		}
	}
}

func TestSilentHostFailsFastAfterTheFirstWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := open(t, Config{Address: "http://origin.test"})
		o.primary.(*upstream).dial = func(ctx context.Context, _, _ string) (net.Conn, error) {
			<-ctx.Done()
			return nil, ctx.Err()
		}
		for _, want := range []time.Duration{connectTimeout + retryTimeout, 0} {
			start := time.Now()
			if _, _, err := try(t, o, request("/")); !errors.Is(err, ErrTimeout) || time.Since(start) != want {
				t.Errorf("%v after %v, want a timeout after %v", err, time.Since(start), want)
			}
		}
		pipeTo(t, o.primary, say("back"))
		time.Sleep(downFor)
		fetch(t, o, request("/"))
	})
}

func TestOneDialThatTimesOutIsNoFailure(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := open(t, Config{Address: "http://origin.test"})
		pipeTo(t, o.primary, say("there"))
		u := o.primary.(*upstream)
		working := u.dial
		u.dial = func(ctx context.Context, _, _ string) (net.Conn, error) {
			u.dial = working
			<-ctx.Done()
			return nil, ctx.Err()
		}
		fetch(t, o, request("/"))
	})
}

func TestStallsTimeOutButSlowReadersDoNot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := open(t, Config{Address: "http://origin.test", Timeout: time.Second})
		pipeTo(t, o.primary, func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/body" {
				w.Write(make([]byte, 1<<20))
				w.(http.Flusher).Flush()
			}
			<-r.Context().Done()
		})
		start := time.Now()
		if _, _, err := try(t, o, request("/header")); !errors.Is(err, ErrTimeout) || time.Since(start) != time.Second {
			t.Errorf("no header: %v after %v", err, time.Since(start))
		}
		resp, err := o.Fetch(t.Context(), request("/body"))
		if err != nil {
			t.Fatal(err)
		}
		defer resp.Body.Close()
		io.CopyN(io.Discard, resp.Body, 1)
		time.Sleep(2 * stallTimeout)
		if n, err := io.Copy(io.Discard, resp.Body); n != 1<<20-1 || !errors.Is(err, ErrTimeout) {
			t.Errorf("stalled body: %v after %d bytes", err, n)
		}
	})
}

func TestMovedHostIsNoticedWhileTheOldOneAnswers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := open(t, Config{Address: "http://origin.test"})
		pipeTo(t, o.primary, say("old"))
		fetch(t, o, request("/"))
		pipeTo(t, o.primary, say("new"))
		for _, want := range []string{"old", "new"} {
			time.Sleep(poolAge * 2 / 3)
			if _, got := fetch(t, o, request("/")); got != want {
				t.Errorf("got the %s host, want the %s", got, want)
			}
		}
	})
}

func TestRedirectsHideTheOrigin(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := open(t, Config{Address: "http://origin.test:8000/base", Backup: "https://backup.test/copy"})
		pipeTo(t, o.primary, func(w http.ResponseWriter, r *http.Request) {
			w.Header()["Location"], w.Header()["Content-Location"] = r.Header["To"], r.Header["To"]
			w.WriteHeader(http.StatusFound)
		})
		for to, want := range map[string]string{
			"http://origin.test:8000/base/a%2Fb?q=é#f": "/a%2Fb?q=é#f",
			"HTTP://u:p@ORIGIN.test.:8000/base?q":      "/?q",
			"//origin.test:8000/base/a":                "/a",
			"http://origin.test/base/a/":               "/a/",
			"https://origin.test:8443/base/a":          "/a",
			"http://origin.test:8000/basement":         "/basement",
			"http://origin.test:8000/base//cdn.test/":  "/.//cdn.test/",
			"https://backup.test:443/copy/a":           "/a",
			"http://tv.test/base/a":                    "/a",
			"/base/a":                                  "/a",
			"../a":                                     "../a",
			"https://tv.test/from":                     "https://tv.test/from",
			"https://cdn.test/base/a":                  "https://cdn.test/base/a",
		} {
			r := request("/from", "To", to)
			r.Host = "tv.test"
			resp, _ := fetch(t, o, r)
			if h := resp.Header; resp.StatusCode != http.StatusFound || h.Get("Location") != want || h.Get("Content-Location") != want {
				t.Errorf("%s became %v, want %s", to, h, want)
			}
		}
	})
}

func TestRedirectsHideLoopbackAliases(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := open(t, Config{Address: "http://127.0.0.1:8000/base"})
		pipeTo(t, o.primary, func(w http.ResponseWriter, r *http.Request) {
			w.Header()["Location"] = r.Header["To"]
			w.WriteHeader(http.StatusFound)
		})
		for to, want := range map[string]string{
			"http://LocalHost:8000/base/a": "/a",
			"http://[::1]:8000/base/a":     "/a",
			"http://localhost:9000/base/a": "http://localhost:9000/base/a",
			"http://cdn.test:8000/base/a":  "http://cdn.test:8000/base/a",
		} {
			if resp, _ := fetch(t, o, request("/from", "To", to)); resp.Header.Get("Location") != want {
				t.Errorf("%s became %s, want %s", to, resp.Header.Get("Location"), want)
			}
		}
	})
}

func TestRedirectToHTTPSNamesTheFixInPlaceOfLooping(t *testing.T) {
	o := open(t, Config{Address: server(t, func(w http.ResponseWriter, r *http.Request) {
		http.Redirect(w, r, "https://"+r.Host+r.RequestURI, http.StatusMovedPermanently)
	})})
	if _, _, err := try(t, o, request("/a")); err == nil || !strings.Contains(err.Error(), "same path on https://") {
		t.Errorf("got %v", err)
	}
}

func TestBadAddressesNameTheFixAndNoPassword(t *testing.T) {
	for address, want := range map[string]string{
		"example.com:8000":             "write http://example.com:8000",
		"u:hunter2@example.com":        "has no scheme",
		"http://u:hunter2%@host":       "percent-encode",
		"http://u:hunter2/x@host":      "percent-encode",
		"s3://u:hunter2@bucket":        "neither http",
		"http://host/?key=hunter2":     "query",
		"http:///a":                    "no host",
		"http://host:99999":            "port",
		"https://host/v/manifest.mpd":  "names a manifest",
		t.TempDir() + "/no/such/place": "does not exist",
		"sample/manifest.mpd":          "is a file",
	} {
		if _, err := Open(Config{Address: address}); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v, want %q", address, err, want)
		}
	}
}

func FuzzLocalize(f *testing.F) {
	f.Add("http://origin.test/base//a")
	f.Add("//origin.test:1?a")
	o, _ := Open(Config{Address: "http://origin.test/base"})
	f.Fuzz(func(t *testing.T, ref string) {
		got, _ := o.localize(o.primary.(*upstream), "", ref)
		if got != ref && (!strings.HasPrefix(got, "/") || strings.HasPrefix(got, "//") || strings.HasPrefix(got, `/\`)) {
			t.Errorf("%q became %q, which is not a path", ref, got)
		}
	})
}
