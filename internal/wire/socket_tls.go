package wire

import (
	"crypto/tls"
	"os"
)

// secureSocket carries HTTP/1.x over TLS, a batch of records in each system call.
type secureSocket struct {
	conn  *tls.Conn
	below *batchConn
}

func (s *secureSocket) pump(step func() bool) { step() }

func (s *secureSocket) receive(p []byte) (int, bool, error) {
	n, err := s.conn.Read(p)
	if n > 0 {
		err = nil // the next read repeats it, once these bytes are answered
	}
	return n, false, err
}

func (s *secureSocket) send(p pieces) error { return s.sendAll(p, nil, 0, 0) }

func (s *secureSocket) sendFile(lead []byte, f *os.File, offset, n int64) error {
	return s.sendAll(pieces{lead}, f, offset, offset+n)
}

// sendAll sends p, then the bytes of f from offset to end.
func (s *secureSocket) sendAll(p pieces, f *os.File, offset, end int64) error {
	for p.skip(0) || offset < end {
		buffer := s.below.buffers.borrow()
		n := 0
		for _, piece := range p {
			n += copy(buffer[n:batchSize], piece)
		}
		p.skip(n)
		part := buffer[n : n+int(min(int64(batchSize-n), end-offset))]
		err := readFull(f, part, offset)
		if offset += int64(len(part)); err == nil {
			s.below.hold()
			_, err = s.conn.Write(buffer[:n+len(part)])
		}
		// A slow client then ties up one buffer and not two.
		s.below.buffers.giveBack(buffer)
		if flushErr := s.below.release(); flushErr != nil {
			return flushErr
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (s *secureSocket) reset() { s.below.tcp.reset() }
