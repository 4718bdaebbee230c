package bus

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"go.uber.org/zap"
)

const minToken = 32

// embed starts a server, which sets failed when it gives up writing.
func embed(ctx context.Context, cfg Config, failed *atomic.Bool) (*server.Server, error) {
	options, err := serverOptions(cfg)
	if err != nil {
		return nil, err
	}
	s, err := server.NewServer(options)
	if err != nil {
		return nil, fmt.Errorf("bus: %w", err)
	}
	log := serverLog{cfg.Log.Named("nats").Sugar(), make(chan error, 1), failed}
	s.SetLogger(log, false, false)
	s.Start()
	for err == nil && !s.ReadyForConnections(50*time.Millisecond) {
		select {
		case err = <-log.fatal:
		default:
			err = ctx.Err()
		}
	}
	if err != nil {
		s.Shutdown()
		return nil, fmt.Errorf("the bus cannot start in %s: %w", cfg.Dir, err)
	}
	return s, nil
}

func serverOptions(cfg Config) (*server.Options, error) {
	addr, err := net.ResolveTCPAddr("tcp", cfg.Listen)
	switch {
	case err != nil:
		return nil, fmt.Errorf("the bus address must read HOST:PORT: %w", err)
	case cfg.Dir == "":
		return nil, errors.New("the embedded bus needs a data folder")
	case cfg.Token == "" && !addr.IP.IsLoopback():
		return nil, fmt.Errorf("the bus address %s is not loopback, so it needs a token of %d characters or more", cfg.Listen, minToken)
	case cfg.Token != "" && len(cfg.Token) < minToken:
		return nil, fmt.Errorf("the bus token must have %d characters or more", minToken)
	}
	// The server opens its files before its port. A second manager started by
	// mistake must fail before it touches the files of the first.
	probe, err := net.ListenTCP("tcp", addr)
	if err != nil {
		return nil, fmt.Errorf("the bus cannot listen; choose another address: %w", err)
	}
	_ = probe.Close()
	options := &server.Options{
		ServerName: "playahead", Port: addr.Port, Authorization: cfg.Token, NoSigs: true,
		JetStream: true, StoreDir: cfg.Dir, SyncAlways: true,
		// Each stream has its own limit. A tight total would keep the server from
		// loading its streams after a limit was lowered.
		JetStreamMaxStore: 1 << 60, JetStreamMaxMemory: 64 << 20,
	}
	if addr.IP != nil {
		options.Host = addr.IP.String()
	}
	if addr.Port == 0 {
		options.Port = server.RANDOM_PORT
	}
	return options, nil
}

// serverLog passes on the server's warnings, and keeps it from ending the process.
type serverLog struct {
	*zap.SugaredLogger
	fatal  chan error
	failed *atomic.Bool
}

// Errorf looks for failed writes, since the server's health report misses those of its stores.
func (l serverLog) Errorf(format string, v ...any) {
	text := fmt.Sprintf(format, v...)
	if l.Error(text); strings.Contains(strings.ToLower(text), "critical write error") {
		l.failed.Store(true)
	}
}

func (l serverLog) Noticef(format string, v ...any) { l.Debugf(format, v...) }
func (l serverLog) Tracef(format string, v ...any)  { l.Debugf(format, v...) }

func (l serverLog) Fatalf(format string, v ...any) {
	l.Errorf(format, v...)
	select {
	case l.fatal <- fmt.Errorf(format, v...):
	default:
	}
}
