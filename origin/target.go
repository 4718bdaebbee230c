package origin

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"net/http"
	"net/http/httptrace"
	"regexp"
	"strings"
	"sync/atomic"
	"time"
)

// withTarget makes net/http send target unchanged.
//
// An opaque URL does that, unless it starts with "//": net/http then writes a
// scheme before it. Such a target goes through net/http as "/.//…", and the
// connection takes the two extra bytes out again.
func withTarget(ctx context.Context, req *http.Request, target string) *http.Request {
	target = escapeBlanks(target)
	if strings.HasPrefix(target, "//") {
		target = "/." + target
		ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(info httptrace.GotConnInfo) {
			if c, ok := info.Conn.(*conn); ok {
				c.padded.Store(true)
			}
		}})
	}
	req.URL.Opaque, req.URL.RawQuery, req.URL.ForceQuery = strings.Cut(target, "?")
	return req.WithContext(ctx)
}

// conn is a connection to an upstream.
type conn struct {
	net.Conn
	// padded is set when the next write starts with a request line that withTarget padded.
	padded atomic.Bool
}

func (c *conn) Write(p []byte) (int, error) {
	// The header timeout starts only after an upload, which a server may never read.
	if err := c.SetWriteDeadline(time.Now().Add(stallTimeout)); err != nil {
		return 0, err
	}
	if !c.padded.Swap(false) {
		return c.Conn.Write(p)
	}
	n, err := c.Conn.Write(bytes.Replace(p, []byte(" /.//"), []byte(" //"), 1))
	if err != nil {
		return n, err
	}
	return len(p), nil
}

func escapeBlanks(target string) string {
	blank := func(r rune) bool { return r <= ' ' || r == 0x7f }
	if !strings.ContainsFunc(target, blank) {
		return target
	}
	var out []byte
	for _, c := range []byte(target) {
		if blank(rune(c)) {
			out = fmt.Appendf(out, "%%%02X", c)
		} else {
			out = append(out, c)
		}
	}
	return string(out)
}

var dotDot = regexp.MustCompile(`(?i)(/|\\|%2f|%5c)(\.|%2e){2}($|[/\\;#]|%2f|%5c)`)

// climbs reports whether some server would read a ".." element in target's path.
func climbs(target string) bool {
	path, _, _ := strings.Cut(target, "?")
	return dotDot.MatchString(path)
}
