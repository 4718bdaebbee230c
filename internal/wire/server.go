package wire

import (
	"context"
	"errors"
	"net"
	"net/http"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
)

const (
	headTimeout  = 15 * time.Second // for a whole request head, however it trickles in
	idleTimeout  = 75 * time.Second // between requests
	stallTimeout = 60 * time.Second // without one byte of a body moving, either way
	sweepPeriod  = time.Second
)

type timeouts struct{ head, idle, stall, sweep time.Duration }

// Server is the HTTP/1.x front, and runs net/http for HTTP/2.
//
// It runs connections itself, around fasthttp's parser, because fasthttp.Server holds a buffer of
// the largest head size for every busy connection and renders a response of its own.
type Server struct {
	handler  Handler
	log      *zap.Logger
	timeouts timeouts

	exchanges, parsers sync.Pool
	buffers            bufferPool
	queue              *queue // nil with several processors, which would contend for it

	clock    atomic.Int64 // a time.Duration that the janitor advances, so requests read no clock
	draining atomic.Bool
	limit    connLimit
	warm     [8192]atomic.Uint64 // the parts of files that were sent within this second

	aborted context.Context // ends when Shutdown runs out of time
	abort   context.CancelFunc

	mu        sync.Mutex
	listeners map[net.Listener]struct{}
	conns     map[*conn]struct{}
	secure    []*http.Server
	sweeping  bool
	done      chan struct{} // closed once the server has drained
}

// NewServer returns a server that answers with h and logs its panics to log.
func NewServer(h Handler, log *zap.Logger) *Server {
	s := &Server{
		handler:   h,
		log:       log,
		timeouts:  timeouts{headTimeout, idleTimeout, stallTimeout, sweepPeriod},
		exchanges: sync.Pool{New: func() any { return newExchange() }},
		parsers:   sync.Pool{New: func() any { return newParser() }},
		listeners: map[net.Listener]struct{}{},
		conns:     map[*conn]struct{}{},
		done:      make(chan struct{}),
	}
	s.aborted, s.abort = context.WithCancel(context.Background())
	s.limit.warning.Interval = limitWarningEvery
	if runtime.GOMAXPROCS(0) == 1 {
		s.queue = &queue{}
	}
	return s
}

// Serve accepts connections until Shutdown, and then returns nil. It closes l.
func (s *Server) Serve(l net.Listener) error { return s.accept(l, nil) }

func (s *Server) accept(l net.Listener, secure *secureFront) error {
	defer func() { _ = l.Close() }()
	s.mu.Lock()
	s.listeners[l] = struct{}{}
	s.mu.Unlock()
	for pause := time.Duration(0); !s.draining.Load(); {
		nc, err := l.Accept()
		var passing interface{ Temporary() bool }
		switch {
		case err == nil:
			pause = 0
			s.start(nc, secure)
		case s.draining.Load():
		case errors.As(err, &passing) && passing.Temporary():
			pause = min(2*pause+5*time.Millisecond, time.Second)
			s.log.Warn("cannot accept a connection; check the limit on open files (ulimit -n)", zap.Error(err))
			time.Sleep(pause)
		default:
			return err
		}
	}
	return nil
}

// Shutdown stops accepting, closes idle connections and waits for the responses in flight.
// When ctx ends first it breaks the remaining connections and returns ctx's error.
func (s *Server) Shutdown(ctx context.Context) error {
	defer context.AfterFunc(ctx, s.abort)()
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

// drain is Shutdown for the HTTP/1.x connections.
func (s *Server) drain(ctx context.Context) error {
	s.mu.Lock()
	for l := range s.listeners {
		_ = l.Close()
	}
	s.mu.Unlock()
	s.sweep()
	select {
	case <-s.done:
		return nil
	case <-ctx.Done():
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.conns) == 0 {
		return nil
	}
	for c := range s.conns {
		c.socket.reset()
	}
	return ctx.Err()
}

func (s *Server) start(nc net.Conn, secure *secureFront) {
	c := newConn(s, nc)
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.enter() || s.draining.Load() {
		s.leave()
		_ = nc.Close()
		return
	}
	s.conns[c] = struct{}{}
	if !s.sweeping {
		s.sweeping = true
		go s.janitor()
	}
	if secure != nil {
		go c.serveTLS(secure, c.encrypt(secure))
	} else {
		go c.serve()
	}
}

func (s *Server) forget(c *conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.conns, c)
	s.leave()
	if s.draining.Load() && len(s.conns) == 0 {
		close(s.done)
	}
}

// janitor stands in for a timer per request.
func (s *Server) janitor() {
	ticker := time.NewTicker(s.timeouts.sweep)
	defer ticker.Stop()
	for {
		select {
		case <-s.done:
			return
		case <-ticker.C:
			s.clock.Add(int64(s.timeouts.sweep))
			s.sweep()
		}
	}
}

func (s *Server) sweep() {
	s.mu.Lock()
	defer s.mu.Unlock()
	now, draining := s.clock.Load(), s.draining.Load()
	for c := range s.conns {
		c.expire(now, draining)
	}
}
