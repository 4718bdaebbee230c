package wire

import (
	"context"
	"net"
	"sync"
	"time"
)

const (
	// batchSize is how many bytes go to the kernel at once under TLS: 64 KiB and a head.
	batchSize = 66 << 10
	// closeWait is how long a closing connection tries to send what it has gathered.
	closeWait = time.Second
)

// buffer has room for a batch, and for what encryption adds to it.
type buffer [batchSize + 6<<10]byte

// bufferPool lends buffers. A nil one allocates each.
type bufferPool struct{ pool sync.Pool }

func (p *bufferPool) borrow() *buffer {
	if p != nil {
		if b, ok := p.pool.Get().(*buffer); ok {
			return b
		}
	}
	return new(buffer)
}

func (p *bufferPool) giveBack(b *buffer) {
	if p != nil {
		p.pool.Put(b)
	}
}

// batchConn lies below TLS, which writes each record of 16 KiB by itself, and gathers the records.
// A system call and a packet for each would cost more than the encryption.
//
// HTTP/1.x brackets its writes with hold and release. net/http's HTTP/2 gives no sign of a
// batch's end, so there a goroutine sends what has gathered by the time that it gets to run.
type batchConn struct {
	net.Conn
	tcp     socket
	buffers *bufferPool

	http2   bool        // set by handOver
	unwatch func() bool // likewise

	mu       sync.Mutex // held while sending, so that writers wait for a slow client
	holding  bool
	gathered *buffer // nil while there is nothing to send
	length   int
	err      error
}

// handOver readies the connection for net/http. It is reset when aborted ends: net/http
// closes connections one by one, and would wait for each stalled client.
func (c *batchConn) handOver(aborted context.Context, stall time.Duration) {
	c.http2, c.unwatch = true, context.AfterFunc(aborted, c.tcp.reset)
	c.tcp = &plainSocket{c.Conn, stall} // net/http closes from any goroutine
}

// SetWriteDeadline does nothing. A send outlives the Write that it is for, and has the stall timeout.
func (c *batchConn) SetWriteDeadline(time.Time) error { return nil }

func (c *batchConn) Write(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for rest := p; len(rest) > 0 && c.err == nil; {
		if c.gathered == nil {
			c.gathered = c.buffers.borrow()
		}
		n := copy(c.gathered[c.length:], rest)
		if c.length, rest = c.length+n, rest[n:]; len(rest) > 0 {
			c.flush()
		}
	}
	switch {
	case c.holding:
	case c.http2:
		c.holding = true
		go c.release() //nolint:errcheck // the next Write returns it
	default:
		c.flush()
	}
	if c.err != nil {
		return 0, c.err
	}
	return len(p), nil
}

func (c *batchConn) hold() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.holding = true
}

func (c *batchConn) release() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.holding = false
	c.flush()
	return c.err
}

func (c *batchConn) flush() {
	if c.gathered == nil {
		return
	}
	if c.err == nil {
		c.err = c.tcp.send(pieces{c.gathered[:c.length]})
	}
	c.buffers.giveBack(c.gathered)
	c.gathered, c.length = nil, 0
}

func (c *batchConn) Close() error {
	if c.http2 {
		cut := time.AfterFunc(closeWait, func() { _ = c.Conn.Close() })
		defer cut.Stop()
		defer c.unwatch()
		_ = c.release()
	}
	return c.Conn.Close()
}
