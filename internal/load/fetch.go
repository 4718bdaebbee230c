package load

import (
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
	"syscall"
	"time"

	"playahead/dash"
	"playahead/internal/wait"
)

const (
	requestTimeout = 30 * time.Second
	// maxKept bounds a body that is held in memory: an MPD, an index or a steering reply.
	maxKept = 32 << 20
)

// The causes of failure that mean a server sent something else than it should have.
const wrongBytes, wrongRange = "wrong bytes", "wrong range"

// newClient gives a player connections of its own.
func (r *run) newClient() *http.Client {
	return &http.Client{Timeout: requestTimeout, Transport: &http.Transport{
		DialContext: r.dial, DisableCompression: true, ForceAttemptHTTP2: true, TLSClientConfig: &tls.Config{InsecureSkipVerify: r.Insecure},
		MaxConnsPerHost: r.connections(),
	}}
}

// failure is a cause that many requests may share, and the details of one.
type failure struct{ cause, detail string }

func (f failure) Error() string { return f.cause + ": " + f.detail }

func failureOf(err error) failure {
	if f, ok := errors.AsType[failure](err); ok {
		return f
	}
	f := failure{"connection failed", err.Error()}
	if timeout, ok := errors.AsType[net.Error](err); ok && timeout.Timeout() {
		f.cause = "timeout"
	} else if errors.Is(err, io.ErrUnexpectedEOF) {
		f.cause = "body cut short"
	} else if errors.Is(err, syscall.EADDRNOTAVAIL) {
		f.cause = "no free port on this machine; use fewer --players or --connections 1"
	}
	return f
}

type request struct {
	url     string
	object  string // CMCD's object type
	segment dash.Segment
	keep    bool
}

func (p *player) requestFor(s dash.Segment) request {
	r := request{url: p.onPathway(s.URL), object: "v", segment: s}
	if s.Init {
		r.object = "i"
	} else if s.Representation.Kind == "audio" {
		r.object = "a"
	}
	return r
}

type response struct {
	url, cache string
	body       []byte
	size       int64
	// firstByte and lastByte are as the server delivered them, before the link has had its time.
	firstByte, lastByte time.Duration
}

// get fetches one object, and returns when the player's link would have carried it.
func (p *player) get(ctx context.Context, r request) (response, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, r.url, nil)
	if err != nil {
		return response{}, failure{"bad URL", err.Error()}
	}
	// Servers that see one address tell viewers apart by their agents.
	req.Header.Set("User-Agent", "playahead-load ("+p.sid+")")
	want := http.StatusOK
	if s := r.segment; s.Length > 0 {
		req.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", s.Offset, s.Offset+s.Length-1))
		want = http.StatusPartialContent
	} else if s.Offset > 0 {
		req.Header.Set("Range", fmt.Sprintf("bytes=%d-", s.Offset))
		want = http.StatusPartialContent
	}
	if p.CMCD == "headers" || p.CMCD == "query" {
		p.addCMCD(req, r)
	}
	began := time.Now()
	p.tally.note(func(t *tally) { t.Requests++ })
	resp, err := p.client.Do(req)
	if err != nil {
		return response{}, err
	}
	defer resp.Body.Close()
	if resp.StatusCode == http.StatusOK && want != http.StatusOK {
		return response{}, failure{"Range ignored", r.url}
	} else if resp.StatusCode != want {
		return response{}, failure{fmt.Sprintf("status %d", resp.StatusCode), r.url}
	}
	got := response{url: withoutCMCD(*resp.Request.URL), cache: cacheResult(resp.Header), firstByte: time.Since(began)}
	if err := p.read(resp, r, &got); err != nil {
		return response{}, err
	}
	got.lastByte = time.Since(began)
	p.tally.note(func(t *tally) { t.Bytes += got.size })
	wait.For(ctx, time.Until(p.link.carry(began.Add(got.firstByte), got.size)))
	return got, ctx.Err()
}

func withoutCMCD(u url.URL) string {
	if i := strings.LastIndex("&"+u.RawQuery, "&CMCD="); i >= 0 {
		u.RawQuery = u.RawQuery[:max(0, i-1)]
	}
	return u.String()
}

func (p *player) read(resp *http.Response, r request, got *response) (err error) {
	if r.keep {
		got.body, err = io.ReadAll(io.LimitReader(resp.Body, maxKept+1))
		if got.size = int64(len(got.body)); got.size > maxKept {
			return failure{"body over 32 MiB", r.url}
		}
	} else {
		got.size, err = p.consume(resp, r)
	}
	if s := r.segment; err == nil && resp.StatusCode == http.StatusPartialContent &&
		(s.Length > 0 && got.size != s.Length || !strings.HasPrefix(resp.Header.Get("Content-Range"), fmt.Sprintf("bytes %d-", s.Offset))) {
		return failure{wrongRange, r.url}
	}
	return err
}

// consume reads a segment and throws it away, after checking it if that was asked for.
func (p *player) consume(resp *http.Response, r request) (size int64, err error) {
	want, known := p.noise.Body(resp.Request.URL.Path)
	if p.Verify && !known {
		return 0, failure{"not of the generated catalogue", r.url}
	}
	buffer, _ := p.buffers.Get().(*[64 << 10]byte)
	if buffer == nil {
		buffer = new([64 << 10]byte)
	}
	defer p.buffers.Put(buffer)
	for err == nil {
		var n int
		n, err = resp.Body.Read(buffer[:])
		if p.Verify && (!want.Holds(buffer[:n], size) || err == io.EOF && size+int64(n) != want.Size) {
			return 0, failure{wrongBytes, r.url}
		}
		size += int64(n)
	}
	if err == io.EOF {
		err = nil
	}
	return size, err
}

// link is a player's line, which its tracks share.
type link struct {
	mu    sync.Mutex
	rate  float64 // bits a second; 0 is no limit
	free  time.Time
	bytes int64
}

// carry returns when a body has come through whose first byte was ready at from.
func (l *link) carry(from time.Time, size int64) time.Time {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.bytes += size; from.After(l.free) {
		l.free = from
	}
	if l.rate > 0 {
		l.free = l.free.Add(time.Duration(float64(size) * 8 / l.rate * float64(time.Second)))
	}
	return l.free
}
