package manager

import (
	"context"
	"errors"
	"net"
	"time"
)

// drainTime is how long requests in flight may take at the end. Nodes send again what is cut off.
const drainTime = 3 * time.Second

// Serve is Run with the API on listener, and with the entry for players unless that is nil.
func (m *Manager) Serve(ctx context.Context, listener, entry net.Listener) error {
	running, stop := context.WithCancel(ctx)
	defer stop()
	server, failed := m.Server(), make(chan error, 2)
	defer server.Close()
	go func() {
		failed <- server.Serve(listener)
		stop()
	}()
	if entry != nil {
		public := m.EntryServer()
		defer public.Close()
		go func() {
			failed <- public.Serve(entry)
			stop()
		}()
	}
	err := m.Run(running)
	select {
	case failure := <-failed:
		err = errors.Join(err, failure)
	default:
	}
	drain, cancel := context.WithTimeout(context.Background(), drainTime)
	defer cancel()
	_ = server.Shutdown(drain) // Close cuts off the rest
	m.cfg.Log.Info("stopped")
	return err
}
