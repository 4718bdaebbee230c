package edge

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"playahead/internal/testkit"
)

// TestMain looks for leaks for longer than goleak does by itself: memberlist's
// Shutdown does not wait for a probe under way, which ends seconds later.
func TestMain(m *testing.M) {
	if m.Run() != 0 {
		return
	}
	for deadline := time.Now().Add(testkit.Patience); ; {
		if err := goleak.Find(); err == nil {
			return
		} else if time.Now().After(deadline) {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
	}
}

// epoch is when every scenario starts.
var epoch = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

// scene is a scripted origin, a node on a loopback socket, a client and a clock.
type scene struct {
	*testing.T
	config  Config
	node    *Node
	url     string
	origin  *httptest.Server
	client  *http.Client
	elapsed atomic.Int64

	mu       sync.Mutex
	handlers map[string]http.HandlerFunc
	seen     []*http.Request
}

// newScene starts a node with a memory store and one route. Routes without an origin get the scripted one.
func newScene(t *testing.T, options ...func(*Config)) *scene {
	s := &scene{T: t, handlers: map[string]http.HandlerFunc{}}
	s.origin = httptest.NewServer(http.HandlerFunc(s.answer))
	t.Cleanup(s.origin.Close)
	s.client = &http.Client{
		Transport: &http.Transport{DisableCompression: true}, Timeout: time.Minute,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	s.config = Config{Name: "edge", Store: "memory", Routes: []Route{{}}, Now: s.now}
	for _, option := range options {
		option(&s.config)
	}
	for i := range s.config.Routes {
		s.config.Routes[i].Origin = cmp.Or(s.config.Routes[i].Origin, s.origin.URL)
	}
	s.start()
	t.Cleanup(s.stop)
	return s
}

func withRoutes(all ...Route) func(*Config) { return func(c *Config) { c.Routes = all } }
func withPrefetch(n int) func(*Config)      { return func(c *Config) { c.Prefetch = n } }
func withDisk(dir string) func(*Config)     { return func(c *Config) { c.Store, c.DataDir = "disk", dir } }

// eachStore runs a scenario on both stores.
func eachStore(t *testing.T, scenario func(*scene)) {
	t.Run("memory", func(t *testing.T) { scenario(newScene(t)) })
	t.Run("disk", func(t *testing.T) { scenario(newScene(t, withDisk(t.TempDir()))) })
}

func (s *scene) start() {
	node, err := New(s.config)
	s.must(err)
	l, err := net.Listen("tcp", "127.0.0.1:0")
	s.must(err)
	s.node, s.url = node, "http://"+l.Addr().String()
	go func() { _ = node.Serve(l) }()
}

// stop ends the node, and fails the test if a fill or a hold on an object is left:
// an emptied store still counts the bytes that somebody holds.
func (s *scene) stop() {
	s.client.CloseIdleConnections()
	s.node.prefetcher.close()
	defer s.shutDown()
	testkit.Eventually(s, "every fill and object to be let go", func() bool {
		s.node.drop(func(string) bool { return true })
		held := s.node.store.Stats()
		return s.node.fills.Len() == 0 && held.Bytes == 0 && held.OverflowBytes == 0
	})
}

func (s *scene) shutDown() {
	s.client.CloseIdleConnections()
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	s.must(s.node.Shutdown(ctx))
}

func (s *scene) restart() {
	s.shutDown()
	s.start()
}

func (s *scene) now() time.Time       { return epoch.Add(time.Duration(s.elapsed.Load())) }
func (s *scene) pass(d time.Duration) { s.elapsed.Add(int64(d)) }

func (s *scene) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s *scene) answer(w http.ResponseWriter, r *http.Request) {
	s.mu.Lock()
	s.seen = append(s.seen, r.Clone(context.Background()))
	handler := s.handlers[r.URL.Path]
	if handler == nil {
		handler = s.handlers["*"]
	}
	s.mu.Unlock()
	w.Header().Set("Date", s.now().Format(http.TimeFormat))
	if handler == nil {
		handler = http.NotFound
	}
	handler(w, r)
}

// on scripts the origin's answer for a path, or for all others with "*".
func (s *scene) on(path string, handler http.HandlerFunc) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.handlers[path] = handler
}

func setHeader(h http.Header, fields []string) {
	for _, field := range fields {
		name, value, _ := strings.Cut(field, ": ")
		h.Add(name, value)
	}
}

// file answers as a file server does, with ranges and conditions.
func file(body string, fields ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		setHeader(w.Header(), fields)
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(body))
	}
}

// fixed gives one answer, whatever is asked.
func fixed(status int, body string, fields ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		setHeader(w.Header(), fields)
		w.Header().Set("Content-Length", fmt.Sprint(len(body)))
		w.WriteHeader(status)
		io.WriteString(w, body)
	}
}

// drip sends each piece that it is given, until the channel closes. An empty piece kills the connection.
func drip(pieces <-chan string, fields ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		setHeader(w.Header(), fields)
		for piece := range pieces {
			if piece == "" {
				panic(http.ErrAbortHandler)
			}
			io.WriteString(w, piece)
			w.(http.Flusher).Flush()
		}
	}
}

func noise(seed byte, size int) string {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(b)
	return string(b)
}

// asked lists the origin's requests for a path, or all for "*".
func (s *scene) asked(path string) []*http.Request {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(s.seen), func(r *http.Request) bool { return path != "*" && r.URL.Path != path })
}

func (s *scene) last() *http.Request {
	all := s.asked("*")
	return all[len(all)-1]
}

func (s *scene) fetched(path string, times int) {
	s.Helper()
	if got := len(s.asked(path)); got != times {
		s.Errorf("the origin was asked for %s %d times, want %d", path, got, times)
	}
}

func (s *scene) equal(what string, got, want any) {
	s.Helper()
	if got != want {
		s.Errorf("%s is %.200q, want %.200q", what, fmt.Sprint(got), fmt.Sprint(want))
	}
}

// awaitStored waits for a target, or for the given slice of it.
func (s *scene) awaitStored(target string, slice int64) {
	s.Helper()
	res, err := s.node.routes().resolveOwned("", target)
	s.must(err)
	testkit.Eventually(s, target+" to be stored", func() bool { return s.node.has(sliceName(res.name, slice)) })
}

// reply is a response, with checks that chain.
type reply struct {
	*http.Response
	s    *scene
	body string
	err  error
}

// open sends a request with the target as written, and leaves the body unread.
func (s *scene) open(method, target string, body io.Reader, fields ...string) *reply {
	s.Helper()
	req, err := http.NewRequest(method, s.url, body)
	s.must(err)
	if req.URL.Opaque, req.URL.RawQuery, _ = strings.Cut(target, "?"); strings.HasPrefix(target, "//") {
		req.URL.Opaque = "//" + req.URL.Host + req.URL.Opaque
	}
	setHeader(req.Header, fields)
	req.Host = req.Header.Get("Host")
	resp, err := s.client.Do(req)
	s.must(err)
	s.Cleanup(func() { resp.Body.Close() })
	return &reply{Response: resp, s: s}
}

func (s *scene) stream(target string, fields ...string) *reply {
	s.Helper()
	return s.open(http.MethodGet, target, nil, fields...)
}

func (s *scene) get(target string, fields ...string) *reply {
	s.Helper()
	r := s.stream(target, fields...).rest()
	s.must(r.err)
	return r
}

func (r *reply) rest() *reply {
	var b strings.Builder
	b.Grow(int(max(0, r.ContentLength)))
	_, r.err = io.Copy(&b, r.Body)
	r.body = b.String()
	return r
}

// next reads the bytes that must come next.
func (r *reply) next(want string) *reply {
	r.s.Helper()
	got := make([]byte, len(want))
	_, err := io.ReadFull(r.Body, got)
	r.s.must(err)
	r.s.equal("the next piece", string(got), want)
	return r
}

func (r *reply) is(status int, body string) *reply {
	r.s.Helper()
	r.s.equal("the body", r.body, body)
	r.s.equal("the body's error", r.err, nil)
	return r.code(status)
}

func (r *reply) code(status int) *reply {
	r.s.Helper()
	r.s.equal("the status", r.StatusCode, status)
	return r
}

func (r *reply) has(name, value string) *reply {
	r.s.Helper()
	r.s.equal(name, strings.Join(r.Header.Values(name), ", "), value)
	return r
}

func (r *reply) mentions(name, part string) *reply {
	r.s.Helper()
	if got := strings.Join(r.Header.Values(name), ", "); !strings.Contains(got, part) {
		r.s.Errorf("%s of %s is %q, want %q in it", name, r.Request.URL.RequestURI(), got, part)
	}
	return r
}

func (r *reply) cache(part string) *reply {
	r.s.Helper()
	return r.mentions("Cache-Status", part)
}

// mpd describes one video representation by its addressing.
func mpd(attributes, addressing string) string {
	return `<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" ` + attributes + `><Period start="PT0S"><AdaptationSet mimeType="video/mp4">` +
		`<Representation id="v" bandwidth="800000">` + addressing + `</Representation></AdaptationSet></Period></MPD>`
}

const (
	onDemand = `type="static" mediaPresentationDuration="PT40S"`
	numbered = `<SegmentTemplate initialization="init.mp4" media="$Number$.m4s" duration="2"/>`
)

func liveSince(start time.Time) string {
	return `type="dynamic" minimumUpdatePeriod="PT4S" availabilityStartTime="` + start.Format(time.RFC3339Nano) + `"`
}
