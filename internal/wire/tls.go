package wire

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"

	"go.uber.org/zap"
)

// ServeTLS answers HTTP/2 and HTTP/1.1 over TLS until Shutdown, and then returns nil. It closes l.
func (s *Server) ServeTLS(l net.Listener, config *tls.Config) error {
	defer func() { _ = l.Close() }()
	// Port scanners fail handshakes all day.
	noise, _ := zap.NewStdLogAt(s.log, zap.DebugLevel) // the level is valid
	server := &http.Server{
		Handler:   Handler(func(r *Request, w Writer) error { return s.handler.call(r, w, s.log) }),
		TLSConfig: config.Clone(), ErrorLog: noise, ConnState: s.count,
		ReadHeaderTimeout: s.timeouts.head, IdleTimeout: s.timeouts.idle, MaxHeaderBytes: maxHead,
		HTTP2: &http.HTTP2Config{WriteByteTimeout: s.timeouts.stall},
	}
	s.mu.Lock()
	s.secure = append(s.secure, server)
	draining := s.draining.Load()
	s.mu.Unlock()
	if draining {
		return nil
	}
	if err := server.ServeTLS(l, "", ""); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

func (s *Server) count(nc net.Conn, state http.ConnState) {
	switch state {
	case http.StateNew:
		if !s.enter() {
			_ = nc.Close()
		}
	case http.StateClosed, http.StateHijacked:
		s.leave()
	default:
	}
}

// Shutdown stops accepting, closes idle connections and waits for the responses in flight.
// When ctx ends first it breaks the remaining connections and returns ctx's error.
func (s *Server) Shutdown(ctx context.Context) error {
	s.mu.Lock()
	if !s.draining.Swap(true) && len(s.conns) == 0 {
		close(s.done)
	}
	secure := s.secure
	s.mu.Unlock()
	results := make(chan error, len(secure))
	for _, server := range secure {
		go func() {
			err := server.Shutdown(ctx)
			_ = server.Close()
			results <- err
		}()
	}
	err := s.drain(ctx)
	for range secure {
		if next := <-results; err == nil {
			err = next
		}
	}
	return err
}
