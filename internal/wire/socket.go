package wire

import (
	"errors"
	"io"
	"net"
	"os"
	"time"
)

// copySize is the unit in which bytes move where sendfile is not used.
const copySize = 64 << 10

// pieces are sent in order, in one system call if the socket has room.
type pieces [3][]byte

// skip drops the first n bytes, and says whether any are left.
func (p *pieces) skip(n int) (more bool) {
	for i := range p {
		k := min(n, len(p[i]))
		p[i], n = p[i][k:], n-k
		more = more || len(p[i]) > 0
	}
	return more
}

// socket moves a connection's bytes. Sends fail when the client takes nothing for the stall timeout.
type socket interface {
	// pump calls step, and again whenever new input arrives, until step returns false or the
	// connection's read deadline passes.
	pump(step func() bool)
	// receive is called from step. drained means that step should return and wait.
	receive(p []byte) (n int, drained bool, err error)
	send(p pieces) error
	sendFile(lead []byte, f *os.File, offset, n int64) error
	// reset aborts the connection. Any goroutine may call it.
	reset()
}

// plainSocket works on any net.Conn and any system.
type plainSocket struct {
	nc    net.Conn
	stall time.Duration
}

func (s *plainSocket) pump(step func() bool) { step() }

func (s *plainSocket) receive(p []byte) (int, bool, error) {
	n, err := s.nc.Read(p)
	return n, false, err
}

func (s *plainSocket) send(p pieces) error {
	for {
		_ = s.nc.SetWriteDeadline(time.Now().Add(s.stall))
		unsent := p
		buffers := net.Buffers(unsent[:])
		n, err := buffers.WriteTo(s.nc)
		if n == 0 || !os.IsTimeout(err) {
			return err
		}
		p.skip(int(n))
	}
}

func (s *plainSocket) sendFile(lead []byte, f *os.File, offset, n int64) error {
	return copyFile(f, offset, n, make([]byte, min(n, copySize)), func(p []byte) error {
		out := pieces{lead, p}
		lead = nil
		return s.send(out)
	})
}

func (s *plainSocket) reset() { resetConn(s.nc) }

func resetConn(nc net.Conn) {
	if tcp, ok := nc.(interface{ SetLinger(int) error }); ok {
		_ = tcp.SetLinger(0)
	}
	_ = nc.Close()
}

// copyFile hands n bytes of f to send through buffer, leaving the file's offset alone.
func copyFile(f *os.File, offset, n int64, buffer []byte, send func([]byte) error) error {
	for end := offset + n; offset < end; offset += int64(len(buffer)) {
		p := buffer[:min(end-offset, int64(len(buffer)))]
		if err := readFull(f, p, offset); err != nil {
			return err
		}
		if err := send(p); err != nil {
			return err
		}
	}
	return nil
}

func readFull(f *os.File, p []byte, offset int64) error {
	if len(p) == 0 {
		return nil
	}
	_, err := f.ReadAt(p, offset)
	if errors.Is(err, io.EOF) {
		return errShortFile
	}
	return err
}
