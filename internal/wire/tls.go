package wire

import (
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"sync"

	"go.uber.org/zap"
)

// secureFront is one TLS port. The Server shakes hands and speaks HTTP/1.x itself.
// To net/http, which speaks HTTP/2, the front is a listener.
type secureFront struct {
	config *tls.Config
	http2  *http.Server
	addr   net.Addr
	conns  chan net.Conn
	closed chan struct{}
	once   sync.Once
}

// ServeTLS answers HTTP/2 and HTTP/1.1 over TLS until Shutdown, and then returns nil. It closes l.
func (s *Server) ServeTLS(l net.Listener, config *tls.Config) error {
	// Port scanners break the protocol all day.
	noise, _ := zap.NewStdLogAt(s.log, zap.DebugLevel) // the level is valid
	h := Handler(func(r *Request, w Writer) error { return s.handler.call(r, w, s.log) })
	f := &secureFront{config: config.Clone(), addr: l.Addr(), conns: make(chan net.Conn), closed: make(chan struct{})}
	f.config.NextProtos = append([]string{"h2", "http/1.1"}, config.NextProtos...)
	f.http2 = &http.Server{
		Handler:  http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { h.serveHTTP(w, r, &s.buffers, s.timeouts.stall) }),
		ErrorLog: noise, ConnState: s.count,
		ReadHeaderTimeout: s.timeouts.head, IdleTimeout: s.timeouts.idle, MaxHeaderBytes: maxHead,
	}
	s.mu.Lock()
	s.secure = append(s.secure, f.http2)
	s.mu.Unlock()
	var serving sync.WaitGroup
	serving.Go(func() { _ = f.http2.Serve(f) })
	defer serving.Wait()
	defer f.Close()
	return s.accept(l, f)
}

func (f *secureFront) Accept() (net.Conn, error) {
	select {
	case nc := <-f.conns:
		return nc, nil
	case <-f.closed:
		return nil, net.ErrClosed
	}
}

func (f *secureFront) Addr() net.Addr { return f.addr }

func (f *secureFront) Close() error {
	f.once.Do(func() { close(f.closed) })
	return nil
}

// encrypt puts TLS between a new connection and its socket.
func (c *conn) encrypt(f *secureFront) *secureSocket {
	below := &batchConn{Conn: c.nc, tcp: c.socket, buffers: &c.server.buffers}
	s := &secureSocket{tls.Server(below, f.config), below}
	c.nc, c.socket, c.secure = s.conn, s, true
	return s
}

// serveTLS is serve after a handshake, which counts towards the time for the first request's head.
func (c *conn) serveTLS(f *secureFront, s *secureSocket) {
	if err := s.conn.Handshake(); err != nil { //nolint:noctx // the janitor ends it
		if plain, ok := errors.AsType[tls.RecordHeaderError](err); ok && plain.Conn != nil {
			c.unread = true
			_, _ = s.below.Write(badRequest("this port speaks TLS: use https://").render())
		}
		c.close()
		return
	}
	if s.conn.ConnectionState().NegotiatedProtocol != "h2" {
		c.serve()
		return
	}
	if !c.setDue(busy) {
		c.close()
		return
	}
	c.server.forget(c)
	s.below.handOver(c.server.aborted, c.server.timeouts.stall)
	select {
	case f.conns <- s.conn:
	case <-f.closed:
		_ = s.conn.Close()
	}
}

func (s *Server) count(_ net.Conn, state http.ConnState) {
	switch state {
	case http.StateNew:
		s.limit.open.Add(1) // it was let in before its handshake
	case http.StateClosed, http.StateHijacked:
		s.leave()
	default:
	}
}
