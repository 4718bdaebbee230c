package wire

import (
	"crypto/tls"
	"io"
	"net/http"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"sync"
	"time"
)

// heldBack is the longest write that net/http keeps in its buffer until the handler returns.
const heldBack = 4 << 10

// ServeHTTP is the net/http front. The http.Server logs panics, and sets the limits on request
// heads and idle connections.
func (h Handler) ServeHTTP(rw http.ResponseWriter, hr *http.Request) {
	h.serveHTTP(rw, hr, nil, stallTimeout)
}

func (h Handler) serveHTTP(rw http.ResponseWriter, hr *http.Request, buffers *bufferPool, stall time.Duration) {
	w := &httpResponse{
		progress: progress{headOnly: hr.Method == http.MethodHead},
		rw:       rw, control: http.NewResponseController(rw), buffers: buffers, stall: stall,
	}
	defer w.end()
	r, ok := fromHTTP(hr)
	if !ok {
		http.Error(rw, "the target must be a path or an http URL", http.StatusBadRequest)
		return
	}
	if r.Length != 0 {
		_ = w.control.EnableFullDuplex() // or the first write would discard the rest of the body
		b := &httpBody{source: hr.Body, control: w.control}
		defer b.end()
		r.Body = b
	}
	whole := false
	defer func() {
		if !whole && !hr.ProtoAtLeast(1, 1) {
			w.reset()
		}
	}()
	if whole = w.finish(h(r, w)); !whole {
		panic(http.ErrAbortHandler)
	}
}

func fromHTTP(hr *http.Request) (*Request, bool) {
	target, host, ok := splitTarget(hr.RequestURI, hr.Host)
	r := &Request{
		Method: hr.Method, Target: target, Host: host, TLS: hr.TLS != nil, Length: hr.ContentLength,
		Fields: make([]Field, 0, len(hr.Header)),
	}
	if addr, err := netip.ParseAddrPort(hr.RemoteAddr); err == nil {
		r.Client = addr.Addr().Unmap()
	}
	for name, values := range hr.Header {
		for _, value := range values {
			if !isFraming(name) {
				r.Fields = append(r.Fields, Field{name, value})
			}
		}
	}
	return r, ok && validHost(host)
}

// httpBody adds the stall timeout to a request body.
type httpBody struct {
	source  io.Reader
	mu      sync.Mutex
	control *http.ResponseController // nil once the handler has returned, when using it would panic
}

func (b *httpBody) Read(p []byte) (int, error) {
	if !b.setDeadline(time.Now().Add(stallTimeout)) {
		return 0, http.ErrBodyReadAfterClose
	}
	n, err := b.source.Read(p)
	if !os.IsTimeout(err) {
		b.setDeadline(time.Time{})
	}
	return n, err
}

func (b *httpBody) setDeadline(t time.Time) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.control != nil {
		_ = b.control.SetReadDeadline(t)
	}
	return b.control != nil
}

func (b *httpBody) end() {
	b.setDeadline(time.Now().Add(stallTimeout)) // net/http goes on to discard what is left
	b.mu.Lock()
	defer b.mu.Unlock()
	b.control = nil
}

// httpResponse is the Writer of the net/http front.
type httpResponse struct {
	progress
	rw      http.ResponseWriter
	control *http.ResponseController
	status  int
	buffers *bufferPool

	// A write deadline costs HTTP/2 two hand-overs between goroutines, so watchdog sets one only when it is due.
	stall    time.Duration
	watchdog *time.Timer
	mu       sync.Mutex
	ended    bool // the handler has returned, and control must not be used
}

func (w *httpResponse) Begin(status int, fields []byte, length int64) {
	if w.sent {
		return
	}
	header := w.rw.Header()
	if w.begun {
		clear(header)
	}
	header["Content-Type"], header["Date"] = nil, nil // nil keeps net/http from adding its own
	for line := range strings.Lines(string(fields)) {
		name, value, _ := strings.Cut(line, ":")
		header.Add(name, strings.Trim(value, " \t\r\n"))
	}
	if length = w.begin(status, length); length >= 0 {
		header.Set("Content-Length", strconv.FormatInt(length, 10))
	}
	w.status = status
}

// send writes the head if it is due, then p, renewing the stall timeout as the bytes move.
func (w *httpResponse) send(p []byte) error {
	if !w.sent {
		w.sent = true
		w.rw.WriteHeader(w.status)
	}
	if w.watchdog == nil {
		w.watchdog = time.AfterFunc(w.stall, w.cut)
	}
	defer w.watchdog.Stop()
	for {
		w.watchdog.Reset(w.stall)
		if len(p) == 0 {
			return w.control.Flush()
		}
		n, err := w.rw.Write(p[:min(len(p), copySize)])
		if err != nil {
			return err
		}
		if p = p[n:]; len(p) == 0 && w.left == 0 {
			// The last bytes leave with the end of the stream, when the watchdog is gone.
			if n <= heldBack {
				_ = w.control.SetWriteDeadline(time.Now().Add(w.stall))
			}
			return nil
		}
	}
}

// cut fails the write that has stalled.
func (w *httpResponse) cut() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.ended {
		_ = w.control.SetWriteDeadline(time.Unix(1, 0))
	}
}

func (w *httpResponse) end() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.ended = true
}

func (w *httpResponse) Write(p []byte) (int, error) {
	if w.admit(int64(len(p))) {
		w.err = w.send(p)
	}
	if w.err != nil {
		return 0, w.err
	}
	return len(p), nil
}

func (w *httpResponse) SendFile(f *os.File, offset, n int64) error {
	if w.admit(n) {
		b := w.buffers.borrow()
		defer w.buffers.giveBack(b)
		w.err = copyFile(f, offset, n, b[:copySize], w.send)
	}
	return w.err
}

func (w *httpResponse) Flush() error {
	if w.admit(0); w.err == nil && !w.sent {
		w.err = w.send(nil)
	}
	return w.err
}

// finish says whether the response is whole, after the handler has returned err.
func (w *httpResponse) finish(err error) bool {
	if !w.begun {
		w.err, err = nil, nil
		w.Begin(http.StatusInternalServerError, nil, 0)
	}
	return !w.broken(err) && w.Flush() == nil
}

// reset breaks an HTTP/1.0 response, where a plain close would pass for the end of the body.
func (w *httpResponse) reset() {
	nc, _, err := w.control.Hijack()
	if err != nil {
		return
	}
	if secure, ok := nc.(*tls.Conn); ok {
		nc = secure.NetConn()
	}
	resetConn(nc)
}
