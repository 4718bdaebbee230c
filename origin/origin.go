// Package origin fetches what a cache does not hold: from an HTTP server, a
// folder or the built-in sample, with a backup behind any of them, or from a live
// channel that ffmpeg packages. All answer in HTTP's terms, so a caller treats them alike.
package origin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"time"
)

// ErrTimeout is matched by errors.Is when the origin took too long to accept a
// connection, to answer, or to go on with a body.
var ErrTimeout = errors.New("origin timed out")

const (
	defaultTimeout = 10 * time.Second
	// avoidFor is how long the backup is asked first after the primary has failed.
	avoidFor = 5 * time.Second
)

// Config says where an origin is.
type Config struct {
	// Address is an http or https URL, which may have a base path and a user and
	// password, or a folder. Empty means the built-in sample.
	Address string
	// Backup is a URL or a folder with the same content. It is optional.
	Backup string
	// Timeout bounds the wait for each server's response header. Default: 10 s.
	Timeout time.Duration
}

// Request is what to ask an origin.
type Request struct {
	// Method defaults to GET.
	Method string
	// Target is the path and query as on a request line, starting with "/". It is
	// sent byte for byte after the base path, except that spaces and control
	// characters, which a request line cannot hold, are percent-encoded.
	Target string
	// Host replaces the origin's own name in the Host header.
	Host string
	// Header is sent as it is and not changed. Leave hop-by-hop fields out.
	Header http.Header
	// Body is optional. Fetch does not close it.
	Body io.Reader
	// Length is the size of Body, or -1 if that is not known.
	Length int64
}

// repeatable reports whether sending r twice is possible and harmless.
func (r Request) repeatable() bool {
	switch r.Method {
	case http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace, http.MethodPut, http.MethodDelete:
		return r.Body == nil
	}
	return false
}

// source is one place that holds the content.
type source interface {
	fetch(context.Context, Request) (*http.Response, error)
	close()
}

// Origin is a source of content and its optional backup. It is safe for concurrent use.
type Origin struct {
	primary, backup source
	// hosts maps each server's host name to the servers that have it.
	hosts      map[string][]*upstream
	avoidUntil atomic.Pointer[time.Time]
}

// Open checks the addresses in c. It makes no connection, so the servers may
// be down. Its errors never hold a password.
func Open(c Config) (*Origin, error) {
	if c.Timeout < 0 {
		return nil, fmt.Errorf("timeout %s is negative: give a duration such as 10s", c.Timeout)
	}
	o := &Origin{hosts: map[string][]*upstream{}}
	timeout := cmp.Or(c.Timeout, defaultTimeout)
	var err error
	if o.primary, err = o.open(c.Address, timeout); err != nil {
		return nil, err
	}
	if c.Backup != "" {
		if o.backup, err = o.open(c.Backup, timeout); err != nil {
			return nil, fmt.Errorf("backup %w", err)
		}
	}
	return o, nil
}

func (o *Origin) open(address string, timeout time.Duration) (source, error) {
	if address == "" {
		return sample{}, nil
	}
	if !strings.Contains(address, "://") {
		return openFolder(address)
	}
	u, err := parseURL(address)
	if err != nil {
		return nil, fmt.Errorf("address %q %w", redact(address), err)
	}
	up := newUpstream(u, timeout)
	name := hostKey(u.Hostname())
	o.hosts[name] = append(o.hosts[name], up)
	return up, nil
}

// Fetch asks the origin and returns as soon as the response header is in. The
// caller closes the body; ctx covers reading it too.
//
// A request that is idempotent and has no body is tried a second time if the
// connection fails: on the backup if there is one, which is also asked after a
// timeout or a 502, 503 or 504.
//
// Redirects are not followed. A Location or Content-Location on the origin's
// or the backup's host becomes a path from the origin's root. If the request
// says "Accept-Encoding: identity", a body in gzip, deflate, br or zstd is decoded.
//
// Reading a body that was cut short ends in an error other than io.EOF. HTTP
// cannot tell with a body that ends when the connection does. Such a response
// alone has ContentLength -1, no TransferEncoding and Uncompressed false.
func (o *Origin) Fetch(ctx context.Context, r Request) (*http.Response, error) {
	if !strings.HasPrefix(r.Target, "/") {
		return nil, errors.New(`the request target must start with "/"`)
	}
	r.Method = cmp.Or(r.Method, http.MethodGet)
	if r.Length == 0 {
		r.Body = nil
	}
	resp, err := o.failOver(ctx, r)
	if err != nil || !wantsIdentity(r) {
		return resp, err
	}
	if resp.StatusCode == http.StatusPartialContent && len(codings(resp.Header)) > 0 {
		// A piece of a compressed stream cannot be decoded.
		_ = resp.Body.Close()
		r.Header = r.Header.Clone()
		r.Header.Del("Range")
		r.Header.Del("If-Range")
		if resp, err = o.failOver(ctx, r); err != nil {
			return nil, err
		}
	}
	decode(r, resp)
	return resp, nil
}

func (o *Origin) failOver(ctx context.Context, r Request) (*http.Response, error) {
	if o.backup == nil {
		resp, err := o.ask(ctx, o.primary, r)
		if err != nil && r.repeatable() && ctx.Err() == nil && !errors.Is(err, ErrTimeout) {
			return o.ask(ctx, o.primary, r)
		}
		return resp, err
	}
	first, second := o.primary, o.backup
	if until := o.avoidUntil.Load(); until != nil && time.Now().Before(*until) {
		first, second = second, first
	}
	resp, err := o.ask(ctx, first, r)
	if !failed(resp, err) || ctx.Err() != nil {
		return resp, err
	}
	// An upload can fail by its sender's fault, which says nothing of the origin.
	if first == o.primary && r.Body == nil {
		o.avoidUntil.Store(new(time.Now().Add(avoidFor)))
	}
	if !r.repeatable() {
		return resp, err
	}
	resp2, err2 := o.ask(ctx, second, r)
	switch {
	case err2 != nil && err != nil:
		return nil, fmt.Errorf("%w; %w", err, err2)
	case err2 != nil:
		return resp, nil // the origin's own 503 says more than our error would
	case err == nil:
		_ = resp.Body.Close()
	}
	if second == o.primary && !failed(resp2, nil) {
		o.avoidUntil.Store(nil)
	}
	return resp2, nil
}

func failed(resp *http.Response, err error) bool {
	return err != nil || resp.StatusCode >= http.StatusBadGateway && resp.StatusCode <= http.StatusGatewayTimeout
}

func (o *Origin) ask(ctx context.Context, s source, r Request) (*http.Response, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	resp, err := s.fetch(ctx, r)
	if err != nil {
		return nil, err
	}
	if up, ok := s.(*upstream); ok {
		if err := o.hideAddress(up, r, resp); err != nil {
			_ = resp.Body.Close()
			return nil, err
		}
	}
	return resp, nil
}

// Close drops idle connections. Bodies that are being read are not affected,
// but for the growing segments of a live channel, whose ffmpeg it ends.
func (o *Origin) Close() {
	o.primary.close()
	if o.backup != nil {
		o.backup.close()
	}
}
