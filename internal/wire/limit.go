package wire

import (
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"golang.org/x/time/rate"
)

// connLimit counts the connections of both fronts.
type connLimit struct {
	most, open atomic.Int64
	warning    rate.Sometimes
}

const limitWarningEvery = 5 * time.Second

// LimitConnections has further connections closed at once while n are open; 0 is no limit.
// It may be called at any time, and closes none that are open.
func (s *Server) LimitConnections(n int) { s.limit.most.Store(int64(n)) }

// enter counts a connection, and reports whether it may stay. Either way leave must follow.
func (s *Server) enter() bool {
	open, most := s.limit.open.Add(1), s.limit.most.Load()
	if most == 0 || open <= most {
		return true
	}
	s.limit.warning.Do(func() { s.log.Warn("refusing connections: max-connections is reached", zap.Int64("limit", most)) })
	return false
}

func (s *Server) leave() { s.limit.open.Add(-1) }
