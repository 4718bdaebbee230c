package wire

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"unsafe"

	"github.com/valyala/fasthttp"
)

const (
	maxHead   = 32 << 10 // request line and fields together
	maxFields = 256
	inputSize = 2 << 10 // holds a browser's request with CMCD; doubled as needed

	tlsHandshake = 0x16 // the first byte that a TLS client sends
)

// refusal is the answer to a request that does not reach the handler.
type refusal struct {
	status int
	reason string
}

func (r *refusal) render() []byte {
	return fmt.Appendf(nil,
		"HTTP/1.1 %d %s\r\nContent-Type: text/plain; charset=utf-8\r\nContent-Length: %d\r\nConnection: close\r\n\r\n%s\n",
		r.status, http.StatusText(r.status), len(r.reason)+1, r.reason)
}

func badRequest(reason string) *refusal { return &refusal{http.StatusBadRequest, reason} }

// exchange holds the buffers that a connection borrows while it has a request.
type exchange struct {
	in       []byte // received and not yet parsed
	scanned  int    // how much of in is whole lines of an unfinished head
	header   fasthttp.RequestHeader
	request  Request
	response response
}

func newExchange() *exchange {
	x := &exchange{}
	x.header.DisableNormalizing()
	return x
}

// room returns the free end of the input buffer, never empty.
func (x *exchange) room() []byte {
	if len(x.in) == cap(x.in) {
		x.in = slices.Grow(x.in, max(inputSize, len(x.in)))
	}
	return x.in[len(x.in):cap(x.in)]
}

func (x *exchange) consume(n int) {
	x.in, x.scanned = x.in[:copy(x.in, x.in[n:])], 0
}

// nextHead returns the first request head in the input, or nil if it is not all there. It refuses
// bare line feeds and folded lines, on which proxies disagree about where a request ends.
func (x *exchange) nextHead() ([]byte, *refusal) {
	if x.scanned == 0 {
		blank := 0
		for bytes.HasPrefix(x.in[blank:], []byte("\r\n")) {
			blank += 2
		}
		if blank > 0 {
			x.consume(blank)
		}
	}
	if len(x.in) > 0 && x.in[0] == tlsHandshake {
		return nil, badRequest("this port speaks plain HTTP: use http://")
	}
	in := x.in[:min(len(x.in), maxHead)]
	for {
		line := in[x.scanned:]
		end := bytes.IndexByte(line, '\n')
		switch {
		case end < 0:
			return nil, x.unfinished()
		case end == 0 || line[end-1] != '\r':
			return nil, badRequest("lines must end in CR LF")
		case line[0] == ' ' || line[0] == '\t':
			return nil, badRequest("a line must not start with white space")
		case end == 1:
			return in[:x.scanned+2], nil
		}
		x.scanned += end + 1
	}
}

func (x *exchange) unfinished() *refusal {
	switch {
	case len(x.in) < maxHead:
		return nil
	case x.scanned == 0:
		return &refusal{http.StatusRequestURITooLong, "the request line must fit in 32 KiB"}
	}
	return &refusal{http.StatusRequestHeaderFieldsTooLarge, "the request line and headers must fit in 32 KiB"}
}

// parser feeds whole heads to fasthttp. It is borrowed for no longer than that takes, so few exist.
type parser struct {
	head     bytes.Reader
	buffered *bufio.Reader
}

func newParser() *parser { return &parser{buffered: bufio.NewReaderSize(nil, maxHead)} }

// parse fills x.header, and x.request with views of it.
func (p *parser) parse(head []byte, x *exchange) *refusal {
	p.head.Reset(head)
	p.buffered.Reset(&p.head)
	h, r := &x.header, &x.request
	switch err := h.Read(p.buffered); {
	case errors.Is(err, fasthttp.ErrUnsupportedTransferEncoding):
		return badRequest("the only Transfer-Encoding is chunked, once, in HTTP/1.1")
	case err != nil:
		return badRequest("the request line or a header is malformed, or Host is missing")
	case !h.IsHTTP11() && string(h.Protocol()) != "HTTP/1.0":
		return &refusal{http.StatusHTTPVersionNotSupported, "this port speaks HTTP/1.0 and HTTP/1.1"}
	}
	*r = Request{Method: view(h.Method()), Fields: r.Fields[:0]}
	var ok bool
	if r.Target, r.Host, ok = splitTarget(view(h.RequestURI()), view(h.Host())); !ok {
		return badRequest("the target must be a path or an http URL")
	}
	if !validHost(r.Host) {
		return badRequest("the host must be a name or an address, with an optional port")
	}
	return x.collectFields()
}

func (x *exchange) collectFields() *refusal {
	r := &x.request
	sized, coded := false, false
	for key, value := range x.header.AllInOrder() {
		name := view(key)
		switch {
		case sameName(name, "Content-Length"):
			sized = true
		case sameName(name, "Transfer-Encoding"):
			coded = true
		case isFraming(name):
		case strings.IndexByte(name, ' ') >= 0:
			return badRequest("a header name must not contain a space")
		case len(r.Fields) == maxFields:
			return &refusal{http.StatusRequestHeaderFieldsTooLarge, "a request may have at most 256 headers"}
		default:
			r.Fields = append(r.Fields, Field{name, view(value)})
		}
	}
	if coded && (sized || x.header.ContentLength() != -1) {
		return badRequest("frame the body with either Content-Length or Transfer-Encoding: chunked")
	}
	if sized || coded {
		r.Length = int64(x.header.ContentLength())
	}
	return nil
}

// validHost keeps out what could make a host pass for part of a path in a cache key or a URL.
func validHost(host string) bool {
	for i := range len(host) {
		switch c := host[i]; c {
		case '/', '\\', '?', '#', '@', '"', '<', '>':
			return false
		default:
			if c <= ' ' || c > '~' {
				return false
			}
		}
	}
	return true
}

func view(b []byte) string {
	return unsafe.String(unsafe.SliceData(b), len(b)) //nolint:gosec // Request documents the lifetime.
}
