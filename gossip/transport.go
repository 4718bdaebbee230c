package gossip

import (
	"context"
	"fmt"
	"log"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/hashicorp/memberlist"

	"playahead/internal/gossipcost"
)

const (
	// dialTimeout is short so that a healed partition is noticed soon: the
	// kernel's own retries of a connection grow seconds apart.
	dialTimeout = 2 * time.Second
)

// transport is memberlist's own, with traffic counted and streams that end at Shutdown.
type transport struct {
	*memberlist.NetTransport
	sent, received atomic.Int64

	packets chan *memberlist.Packet
	streams chan net.Conn
	ctx     context.Context
	cancel  context.CancelFunc
}

func listen(bind netip.AddrPort, logger *log.Logger) (*transport, error) {
	conf := &memberlist.NetTransportConfig{BindAddrs: []string{bind.Addr().String()}, BindPort: int(bind.Port()), Logger: logger}
	inner, err := memberlist.NewNetTransport(conf)
	// A port that is free for TCP may be taken for UDP.
	for try := 0; err != nil && bind.Port() == 0 && try < 10; try++ {
		inner, err = memberlist.NewNetTransport(conf)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot gossip on %s: %w: choose an address of this machine and a port that is free for TCP and UDP", bind, err)
	}
	t := &transport{NetTransport: inner, packets: make(chan *memberlist.Packet), streams: make(chan net.Conn)}
	t.ctx, t.cancel = context.WithCancel(context.Background())
	go relay(t.ctx, inner.PacketCh(), t.packets, func(p *memberlist.Packet) *memberlist.Packet {
		t.received.Add(int64(len(p.Buf) + gossipcost.PacketHeaders))
		return p
	})
	go relay(t.ctx, inner.StreamCh(), t.streams, t.count)
	return t, nil
}

func relay[T any](ctx context.Context, from <-chan T, to chan<- T, convert func(T) T) {
	for {
		select {
		case item := <-from:
			select {
			case to <- convert(item):
			case <-ctx.Done():
			}
		case <-ctx.Done():
			return
		}
	}
}

func (t *transport) port() uint16 { return uint16(t.GetAutoBindPort()) }

func (t *transport) PacketCh() <-chan *memberlist.Packet { return t.packets }

func (t *transport) StreamCh() <-chan net.Conn { return t.streams }

func (t *transport) WriteTo(b []byte, address string) (time.Time, error) {
	t.sent.Add(int64(len(b) + gossipcost.PacketHeaders))
	return t.NetTransport.WriteTo(b, address)
}

func (t *transport) WriteToAddress(b []byte, to memberlist.Address) (time.Time, error) {
	return t.WriteTo(b, to.Addr)
}

func (t *transport) DialTimeout(address string, timeout time.Duration) (net.Conn, error) {
	dialer := net.Dialer{Timeout: min(timeout, dialTimeout)}
	conn, err := dialer.DialContext(t.ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	// memberlist sets no deadline on a stream that carries a user message.
	_ = conn.SetDeadline(time.Now().Add(timeout))
	return t.count(conn), nil
}

func (t *transport) DialAddressTimeout(to memberlist.Address, timeout time.Duration) (net.Conn, error) {
	return t.DialTimeout(to.Addr, timeout)
}

func (t *transport) Shutdown() error {
	t.cancel()
	// The listeners cannot stop while they wait to hand something over.
	stopped := make(chan error)
	go func() { stopped <- t.NetTransport.Shutdown() }()
	for {
		select {
		case <-t.NetTransport.PacketCh():
		case conn := <-t.NetTransport.StreamCh():
			conn.Close()
		case err := <-stopped:
			return err
		}
	}
}

func (t *transport) count(conn net.Conn) net.Conn {
	t.sent.Add(gossipcost.StreamHeaders)
	t.received.Add(gossipcost.StreamHeaders)
	return &countedConn{Conn: conn, transport: t, release: context.AfterFunc(t.ctx, func() { conn.Close() })}
}

type countedConn struct {
	net.Conn
	transport *transport
	release   func() bool
}

func (c *countedConn) Read(b []byte) (int, error) {
	n, err := c.Conn.Read(b)
	c.transport.received.Add(int64(gossipcost.Streamed(n)))
	return n, err
}

func (c *countedConn) Write(b []byte) (int, error) {
	n, err := c.Conn.Write(b)
	c.transport.sent.Add(int64(gossipcost.Streamed(n)))
	return n, err
}

func (c *countedConn) Close() error {
	c.release()
	return c.Conn.Close()
}
