package wire

import (
	"io"
	"net"
	"net/http"
	"net/netip"
	"sync/atomic"
	"time"
)

// lingerTime is how long input is discarded before a close. Closing with unread input resets the
// connection, which can destroy the response on its way.
const lingerTime = 2 * time.Second

// Values of conn.due that are not times.
const (
	busy    = 0
	expired = -1
)

// conn is one client connection. While idle, a plain one holds no buffer.
type conn struct {
	server *Server
	nc     net.Conn
	socket socket
	client netip.Addr
	secure bool
	turn   chan struct{} // for the server's queue

	due atomic.Int64 // when the wait for a request ends on the server's clock, or busy, or expired

	x       *exchange
	idle    bool // nothing has arrived since the last response
	drained bool // the socket had nothing more at the last read
	upload  bool // x holds a request whose body is yet to be read
	unread  bool // the client may still be sending
}

func newConn(s *Server, nc net.Conn) *conn {
	c := &conn{server: s, nc: nc, socket: newSocket(nc, s), turn: make(chan struct{}, 1)}
	if addr, ok := nc.RemoteAddr().(*net.TCPAddr); ok {
		c.client = addr.AddrPort().Addr().Unmap()
	}
	c.due.Store(c.after(s.timeouts.head))
	return c
}

func (c *conn) serve() {
	defer c.close()
	for {
		c.upload, c.drained = false, false
		c.socket.pump(c.advance)
		// A body is read through net.Conn, which the pump keeps locked while it runs.
		if !c.upload || !c.answerUpload() {
			return
		}
	}
}

// advance answers the requests that have arrived, and says whether to wait for more.
func (c *conn) advance() (wait bool) {
	if q := c.server.queue; q != nil {
		q.enter(c.turn)
	}
	if c.x == nil {
		c.x, _ = c.server.exchanges.Get().(*exchange)
	}
	for c.drained = false; ; {
		head, bad := c.x.nextHead()
		switch {
		case bad != nil:
			c.refuse(bad)
			return false
		case head != nil:
			if !c.take(head) {
				return false
			}
		case c.drained:
			if len(c.x.in) == 0 {
				c.server.exchanges.Put(c.x)
				c.x = nil
			}
			return true
		case !c.receive():
			return false
		}
	}
}

// receive reads once, and says whether the connection lives.
func (c *conn) receive() bool {
	x := c.x
	n, drained, err := c.socket.receive(x.room())
	x.in, c.drained = x.in[:len(x.in)+n], drained
	if n > 0 && c.idle {
		c.idle = false
		return c.setDue(c.after(c.server.timeouts.head))
	}
	return err == nil
}

// take handles one request head, and says whether to go on to the next.
func (c *conn) take(head []byte) bool {
	if !c.setDue(busy) {
		return false
	}
	p, _ := c.server.parsers.Get().(*parser)
	bad := p.parse(head, c.x)
	c.server.parsers.Put(p)
	c.x.consume(len(head))
	if bad != nil {
		c.refuse(bad)
		return false
	}
	if c.upload = c.x.request.Length != 0; c.upload {
		return false
	}
	return c.answer(nil) && c.await()
}

func (c *conn) answerUpload() bool {
	x := c.x
	if x.header.IsHTTP11() && sameName(x.request.Get("Expect"), "100-continue") {
		if c.socket.send(pieces{[]byte("HTTP/1.1 100 Continue\r\n\r\n")}) != nil {
			return false
		}
	}
	b := newBody(c.nc, x.in, x.request.Length, c.server.timeouts.stall)
	x.request.Body = b
	keep := c.answer(b)
	rest, whole := b.end()
	x.in, c.unread = rest, !whole
	return keep && whole && c.await()
}

// answer runs the handler, and says whether the connection can carry another request.
func (c *conn) answer(upload *body) bool {
	r, w := &c.x.request, &c.x.response
	r.Client, r.TLS = c.client, c.secure
	*w = response{
		progress: progress{headOnly: r.Method == http.MethodHead},
		conn:     c, upload: upload, head: w.head,
		http11: c.x.header.IsHTTP11(), last: c.x.header.ConnectionClose(),
	}
	keep := w.finish(c.server.handler.call(r, w, c.server.log))
	// A client that did not ask for the close may have sent its next request.
	c.unread = !keep && (!c.x.header.ConnectionClose() || len(c.x.in) > 0)
	w.conn, w.upload, r.Body = nil, nil, nil
	return keep
}

// await starts the wait for the next request. Shutdown sets draining and then looks at due; this
// does the reverse, so one of the two always ends an idle connection.
func (c *conn) await() bool {
	limit := c.server.timeouts.idle
	if c.idle = len(c.x.in) == 0; !c.idle {
		limit = c.server.timeouts.head
	}
	c.due.Store(c.after(limit))
	if c.server.draining.Load() {
		c.unread = !c.idle
		return false
	}
	return true
}

func (c *conn) after(d time.Duration) int64 { return c.server.clock.Load() + int64(d) }

// setDue fails if the janitor came first.
func (c *conn) setDue(due int64) bool { return c.due.Swap(due) != expired }

// expire ends a wait for a request that has lasted too long. The janitor calls it.
func (c *conn) expire(now int64, draining bool) {
	if due := c.due.Load(); due > busy && (draining || now > due) && c.due.CompareAndSwap(due, expired) {
		interrupt(c.nc)
	}
}

func interrupt(nc net.Conn) { _ = nc.SetReadDeadline(time.Unix(1, 0)) }

func (c *conn) refuse(bad *refusal) {
	c.due.Store(busy)
	c.unread = true
	_ = c.socket.send(pieces{bad.render()})
}

func (c *conn) close() {
	if c.x != nil {
		c.x.consume(len(c.x.in))
		c.server.exchanges.Put(c.x)
		c.x = nil
	}
	if half, ok := c.nc.(interface{ CloseWrite() error }); ok && c.unread && half.CloseWrite() == nil {
		_ = c.nc.SetReadDeadline(time.Now().Add(lingerTime))
		_, _ = io.Copy(io.Discard, c.nc)
	}
	_ = c.nc.Close()
	c.server.forget(c)
}
