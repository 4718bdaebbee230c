package origin

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"
)

const (
	connectTimeout = 2 * time.Second
	// retryTimeout is for one more dial. The first also times out when it is this process that
	// stood still, as in a paused or throttled container.
	retryTimeout = 500 * time.Millisecond
	stallTimeout = 30 * time.Second
	// downFor is how long requests fail at once after a server stopped accepting connections.
	downFor = 2 * time.Second
	// poolAge is how long a named server's connections are reused. New ones resolve
	// the name again, so a move is noticed even while the old address still answers.
	poolAge = 30 * time.Second

	maxIdleConns   = 512
	readBufferSize = 32 << 10
	maxHeaderBytes = 256 << 10
)

// upstream is an HTTP server. It is spoken to in HTTP/1.1: with a connection
// for each fetch, a large or stalled body does not hold up the others.
type upstream struct {
	url     *url.URL
	base    string // escaped, with no slash at the end
	timeout time.Duration
	tls     *tls.Config
	dial    func(ctx context.Context, network, address string) (net.Conn, error)

	mu        sync.Mutex
	pool      *http.Transport
	poolSince time.Time
	answered  time.Time
	downUntil time.Time
}

func newUpstream(u *url.URL, timeout time.Duration) *upstream {
	return &upstream{
		url:     u,
		base:    strings.TrimRight(u.EscapedPath(), "/"),
		timeout: timeout,
		tls:     &tls.Config{ServerName: u.Hostname(), ClientSessionCache: tls.NewLRUClientSessionCache(1)},
		dial:    new(net.Dialer).DialContext,
	}
}

func (u *upstream) fetch(ctx context.Context, r Request) (*http.Response, error) {
	if u.base != "" && climbs(r.Target) {
		return textResponse(r, http.StatusBadRequest), nil
	}
	pool := u.transport()
	if pool == nil {
		return nil, fmt.Errorf("%w: %s accepts no connections", ErrTimeout, u.url.Host)
	}
	ctx, cancel := context.WithCancelCause(ctx)
	resp, err := pool.RoundTrip(u.request(ctx, r))
	if err != nil {
		cancel(nil)
		if isTimeout(err) {
			return nil, fmt.Errorf("%w: %s: %w", ErrTimeout, u.url.Host, err)
		}
		return nil, fmt.Errorf("origin %s: %w", u.url.Host, err)
	}
	u.mu.Lock()
	u.answered, u.downUntil = time.Now(), time.Time{}
	u.mu.Unlock()
	resp.Body = watch(resp.Body, cancel)
	return resp, nil
}

func (u *upstream) request(ctx context.Context, r Request) *http.Request {
	req := &http.Request{
		Method: r.Method,
		URL:    &url.URL{Scheme: u.url.Scheme, Host: u.url.Host},
		Host:   cmp.Or(r.Host, u.url.Host),
		Header: r.Header.Clone(),
	}
	if req.Header == nil {
		req.Header = http.Header{}
	}
	if _, ok := req.Header["User-Agent"]; !ok {
		req.Header["User-Agent"] = nil // keeps net/http from adding its own
	}
	if user := u.url.User; user != nil {
		password, _ := user.Password()
		req.SetBasicAuth(user.Username(), password)
	}
	if r.Body != nil {
		req.Body, req.ContentLength = io.NopCloser(r.Body), r.Length
	}
	return withTarget(ctx, req, u.base+r.Target)
}

// transport returns the current connection pool, or nil while the server counts as down.
func (u *upstream) transport() *http.Transport {
	u.mu.Lock()
	defer u.mu.Unlock()
	now := time.Now()
	if now.Before(u.downUntil) {
		return nil
	}
	if u.pool != nil {
		if now.Sub(u.poolSince) < poolAge || net.ParseIP(u.url.Hostname()) != nil {
			return u.pool
		}
		// This also closes the busy connections as they finish. Closing one with TLS may block.
		go u.pool.CloseIdleConnections()
	}
	u.poolSince = now
	u.pool = &http.Transport{
		DialContext:            u.connect,
		DialTLSContext:         u.connect,
		DisableCompression:     true,
		MaxIdleConnsPerHost:    maxIdleConns,
		IdleConnTimeout:        time.Minute,
		ResponseHeaderTimeout:  u.timeout,
		ReadBufferSize:         readBufferSize,
		MaxResponseHeaderBytes: maxHeaderBytes,
	}
	return u.pool
}

func (u *upstream) connect(ctx context.Context, network, address string) (net.Conn, error) {
	start := time.Now()
	dial := func(timeout time.Duration) (net.Conn, error) {
		ctx, cancel := context.WithTimeout(ctx, timeout)
		defer cancel()
		return u.dial(ctx, network, address)
	}
	c, err := dial(connectTimeout)
	if isTimeout(err) {
		c, err = dial(retryTimeout)
	}
	if err != nil {
		if isTimeout(err) {
			u.markDown(start)
		}
		return nil, err
	}
	if u.url.Scheme == "http" {
		return &conn{Conn: c}, nil
	}
	ctx, cancel := context.WithTimeout(ctx, u.timeout)
	defer cancel()
	secure := tls.Client(c, u.tls)
	if err := secure.HandshakeContext(ctx); err != nil {
		_ = c.Close()
		return nil, err
	}
	return &conn{Conn: secure}, nil
}

// markDown spares the next requests the wait that one has just had. A server that
// answered others meanwhile only lost a packet. A refusal needs none of this: it is
// quick anyway, and the first request after a restart should get through.
func (u *upstream) markDown(dialed time.Time) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.answered.Before(dialed) {
		u.downUntil = time.Now().Add(downFor)
	}
}

func (u *upstream) close() {
	u.mu.Lock()
	pool := u.pool
	u.mu.Unlock()
	if pool != nil {
		pool.CloseIdleConnections()
	}
}

func isTimeout(err error) bool {
	netErr, ok := errors.AsType[net.Error](err)
	return ok && netErr.Timeout()
}

// watchedBody fails a read that waits too long. Time between reads does not count,
// so a slow reader is not taken for a stalled origin.
type watchedBody struct {
	body   io.ReadCloser
	timer  *time.Timer
	cancel context.CancelCauseFunc
}

var errStalled = fmt.Errorf("%w: no bytes of the body for %s", ErrTimeout, stallTimeout)

func watch(body io.ReadCloser, cancel context.CancelCauseFunc) *watchedBody {
	timer := time.AfterFunc(stallTimeout, func() { cancel(errStalled) })
	timer.Stop()
	return &watchedBody{body: body, timer: timer, cancel: cancel}
}

func (b *watchedBody) Read(p []byte) (int, error) {
	b.timer.Reset(stallTimeout)
	defer b.timer.Stop()
	return b.body.Read(p)
}

func (b *watchedBody) Close() error {
	defer b.cancel(nil)
	return b.body.Close()
}
