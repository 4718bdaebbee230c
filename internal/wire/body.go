package wire

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httputil"
	"sync"
	"sync/atomic"
	"time"
)

var errTrailer = errors.New("wire: the request's trailer is malformed or over 32 KiB")

// body streams a request body. An HTTP client that forwards it reads from a goroutine of its own,
// possibly after the handler has returned.
type body struct {
	nc    net.Conn
	stall time.Duration
	whole atomic.Bool // read to its end
	ended atomic.Bool // the handler has returned

	mu     sync.Mutex
	early  *bytes.Reader // what arrived with the head
	input  *bufio.Reader
	chunks io.Reader // nil if the length is known
	left   int64
	err    error
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

func newBody(nc net.Conn, early []byte, length int64, stall time.Duration) *body {
	b := &body{nc: nc, stall: stall, early: bytes.NewReader(early), left: length}
	b.input = bufio.NewReader(io.MultiReader(b.early, readerFunc(b.receive)))
	if length < 0 {
		b.chunks = httputil.NewChunkedReader(b.input)
	}
	return b
}

func (b *body) Read(p []byte) (n int, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch {
	case b.err != nil:
	case b.chunks != nil:
		if n, b.err = b.chunks.Read(p); errors.Is(b.err, io.EOF) {
			b.err = b.skipTrailer()
		}
	default:
		n, b.err = b.input.Read(p[:min(int64(len(p)), b.left)])
		if b.left -= int64(n); b.left == 0 {
			b.err = io.EOF
		}
	}
	if errors.Is(b.err, io.EOF) {
		b.whole.Store(true)
	}
	return n, b.err
}

// skipTrailer returns io.EOF after the blank line that ends a chunked body.
func (b *body) skipTrailer() error {
	for size := 0; size < maxHead; {
		line, err := b.input.ReadSlice('\n')
		switch {
		case err != nil:
			return err
		case string(line) == "\r\n":
			return io.EOF
		case !bytes.HasSuffix(line, []byte("\r\n")) || !bytes.Contains(line, []byte(":")):
			return errTrailer
		}
		size += len(line)
	}
	return errTrailer
}

// receive sets its deadline and then looks at ended; end does the reverse, so no read outlasts it.
func (b *body) receive(p []byte) (int, error) {
	_ = b.nc.SetReadDeadline(time.Now().Add(b.stall))
	if b.ended.Load() {
		return 0, http.ErrBodyReadAfterClose
	}
	n, err := b.nc.Read(p)
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return n, err
}

// end takes the connection back. If the body was read whole, rest is the input that followed it.
func (b *body) end() (rest []byte, whole bool) {
	b.ended.Store(true)
	interrupt(b.nc)
	b.mu.Lock()
	defer b.mu.Unlock()
	_ = b.nc.SetReadDeadline(time.Time{})
	if !b.whole.Load() {
		b.err = http.ErrBodyReadAfterClose
		return nil, false
	}
	rest = make([]byte, b.input.Buffered()+b.early.Len())
	_, err := io.ReadFull(b.input, rest)
	return rest, err == nil
}
