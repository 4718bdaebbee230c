// Package wire carries requests from the network to one Handler, and its responses back.
//
// There are two fronts. Server speaks HTTP/1.x, plain or over TLS: fasthttp parses the requests, and
// the responses go straight to the socket. Handler.ServeHTTP puts the same handler behind net/http,
// for HTTP/2.
package wire

import (
	"errors"
	"io"
	"net/http"
	"net/netip"
	"os"
	"strings"

	"go.uber.org/zap"
)

var (
	errNoResponse = errors.New("wire: the handler did not call Begin")
	errShortBody  = errors.New("wire: the body is shorter than announced")
	errLongBody   = errors.New("wire: the body is longer than announced")
	errShortFile  = errors.New("wire: the file ends before the range to send")
	errPanic      = errors.New("wire: the handler panicked")
)

// Field is one header line.
type Field struct{ Name, Value string }

// Request is what a client asked. Its strings are views of reused buffers: clone any that must
// outlive the handler.
type Request struct {
	Method string
	Target string // path and query as sent; an absolute URL is reduced to them
	Host   string
	Fields []Field // in any letter case, without Host, Content-Length, Transfer-Encoding and Trailer
	Client netip.Addr
	TLS    bool

	// Body is streamed, and nil if there is none. It may be read from another goroutine;
	// reads fail once the handler has returned.
	Body   io.Reader
	Length int64 // of Body; -1 if unknown
}

// Get returns the value of a field, whatever its letter case. Repeated fields are joined by ", ",
// and only that allocates.
func (r *Request) Get(name string) string {
	value := ""
	for i := range r.Fields {
		f := &r.Fields[i]
		switch {
		case !sameName(f.Name, name) || f.Value == "":
		case value == "":
			value = f.Value
		default:
			return value + ", " + r.join(i, name)
		}
	}
	return value
}

// join takes linear time, however often a client repeats a field.
func (r *Request) join(from int, name string) string {
	var values []string
	for _, f := range r.Fields[from:] {
		if sameName(f.Name, name) && f.Value != "" {
			values = append(values, f.Value)
		}
	}
	return strings.Join(values, ", ")
}

// Writer sends one response. It is not safe for concurrent use.
type Writer interface {
	// Begin sets the head. fields holds rendered "Name: value\r\n" lines and is copied; the front
	// adds only framing. length is -1 if unknown. The head is held back until the first body
	// bytes, Flush or the handler's return, and until then Begin may replace it. For HEAD the
	// length is announced and the body dropped; 204 and 304 have neither.
	Begin(status int, fields []byte, length int64)
	// Write sends p at once.
	Write(p []byte) (int, error)
	// SendFile sends n bytes of f from offset. It never moves the file's own offset, so many
	// responses can share f. A file that is too short is an error.
	SendFile(f *os.File, offset, n int64) error
	// Flush sends a head that is held back.
	Flush() error
}

// Handler answers a request. An error, a panic or a body shorter than announced breaks the
// response so that the client can tell. A handler that never calls Begin gives a 500.
type Handler func(*Request, Writer) error

// call runs the handler, and turns a panic into an error.
func (h Handler) call(r *Request, w Writer, log *zap.Logger) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			// The target stays out of the log: it may hold a token.
			log.Error("request handler panicked", zap.Any("cause", cause), zap.Stack("stack"))
			err = errPanic
		}
	}()
	return h(r, w)
}

// progress holds a response to what its head announced. Both fronts share it.
type progress struct {
	headOnly bool // the request is a HEAD
	begun    bool
	sent     bool  // the head has left
	bodyless bool  // body bytes are dropped
	left     int64 // body bytes still due; -1 if unknown
	err      error // the first failure; nothing is sent after it
}

// begin returns the length to announce, or -1 for none.
func (p *progress) begin(status int, length int64) int64 {
	p.begun, p.bodyless = true, p.headOnly
	if status < http.StatusOK || status == http.StatusNoContent || status == http.StatusNotModified {
		p.bodyless, length = true, -1
	}
	p.left = max(length, -1)
	return p.left
}

// admit counts n body bytes, and says whether to send them. If not, p.err says whether that is a failure.
func (p *progress) admit(n int64) bool {
	switch {
	case p.err != nil:
	case !p.begun:
		p.err = errNoResponse
	case p.bodyless || n <= 0:
	case p.left < 0:
		return true
	case n > p.left:
		p.err = errLongBody
	default:
		p.left -= n
		return true
	}
	return false
}

// broken says whether the response failed, once the handler has returned err.
func (p *progress) broken(err error) bool {
	if p.err == nil && !p.bodyless && p.left > 0 {
		p.err = errShortBody
	}
	return err != nil || p.err != nil
}

func sameName(a, b string) bool {
	return len(a) == len(b) && strings.EqualFold(a, b)
}

// isFraming says whether a field is the front's business, and kept from the handler.
func isFraming(name string) bool {
	return sameName(name, "Host") || sameName(name, "Content-Length") ||
		sameName(name, "Transfer-Encoding") || sameName(name, "Trailer")
}

// splitTarget reduces an absolute URL to its path and query. Its authority then replaces host.
func splitTarget(target, host string) (path, authority string, ok bool) {
	if strings.HasPrefix(target, "/") || target == "*" {
		return target, host, true
	}
	scheme, rest, found := strings.Cut(target, "://")
	if !found || !sameName(scheme, "http") && !sameName(scheme, "https") {
		return "", "", false
	}
	authority, path = rest, "/"
	if i := strings.IndexAny(rest, "/?"); i >= 0 {
		authority, path = rest[:i], rest[i:]
	}
	if path[0] == '?' {
		path = "/" + path
	}
	return path, authority, authority != "" && !strings.Contains(authority, "@")
}
