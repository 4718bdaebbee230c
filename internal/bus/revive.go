package bus

import (
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"go.uber.org/zap"

	"playahead/internal/wait"
)

const (
	reviveEvery = 500 * time.Millisecond
	// reviveRoom is what the disk must take before the server is tried again: twice the largest message.
	reviveRoom = 2 << 20
)

// ownServer keeps the embedded server able to write. A JetStream stream that has failed one
// write, as on a full disk, refuses all others until its server restarts.
type ownServer struct {
	cfg     Config
	current atomic.Pointer[server.Server]
	failed  atomic.Bool
	stop    context.CancelFunc
	stopped chan struct{}
}

func startOwnServer(ctx context.Context, cfg Config) (*ownServer, error) {
	o := &ownServer{cfg: cfg, stopped: make(chan struct{})}
	s, err := embed(ctx, cfg, &o.failed)
	if err != nil {
		return nil, err
	}
	o.current.Store(s)
	o.cfg.Listen = s.Addr().String() // workers know this port
	ctx, o.stop = context.WithCancel(context.WithoutCancel(ctx))
	go o.watch(ctx)
	return o, nil
}

// InProcessConn lets the client reconnect to whichever server runs now.
func (o *ownServer) InProcessConn() (net.Conn, error) { return o.current.Load().InProcessConn() }

func (o *ownServer) watch(ctx context.Context) {
	defer close(o.stopped)
	for delay := reviveEvery; wait.For(ctx, delay); {
		if !o.failed.Load() || !o.hasRoom() {
			continue
		}
		if err := o.restart(ctx); err != nil {
			o.failed.Store(true)
			delay = min(2*delay, patience)
			o.cfg.Log.Warn("the bus cannot write; free some space or check the disk", zap.Error(err))
		} else {
			delay = reviveEvery
			o.cfg.Log.Info("the bus can write again")
		}
	}
}

func (o *ownServer) hasRoom() bool {
	path := filepath.Join(o.cfg.Dir, "room-check")
	defer os.Remove(path)
	return os.WriteFile(path, make([]byte, reviveRoom), 0o600) == nil
}

func (o *ownServer) restart(ctx context.Context) error {
	o.shutDown()
	o.failed.Store(false)
	s, err := embed(ctx, o.cfg, &o.failed)
	if err != nil {
		return err
	}
	o.current.Store(s)
	if health := s.Healthz(nil); health.Error != "" {
		return fmt.Errorf("in %s: %s", o.cfg.Dir, health.Error)
	}
	return nil
}

func (o *ownServer) shutDown() {
	s := o.current.Load()
	s.Shutdown()
	s.WaitForShutdown()
}

func (o *ownServer) close() {
	o.stop()
	<-o.stopped
	o.shutDown()
}
