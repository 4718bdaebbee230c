//go:build amd64 || arm64

package wire

import (
	"errors"
	"io"
	"net"
	"os"
	"runtime"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// maxSendfile bounds one sendfile call, and so the time for which it keeps others waiting.
const maxSendfile = 2 << 20

// rawSocket makes its system calls without telling the scheduler. They do not block, but a send
// takes long enough for the runtime to hand the processor to another thread if it is told.
//
// Only the connection's goroutine closes the descriptor, so that goroutine uses it without a lock.
type rawSocket struct {
	plainSocket
	server *Server
	raw    syscall.RawConn
	fd     uintptr

	// The send in progress: out, then the bytes of file from offset to end.
	out         pieces
	file        uintptr
	offset, end int64
	err         error
	resume      func(uintptr) bool // push, bound once so that waiting does not allocate
}

func newSocket(nc net.Conn, server *Server) socket {
	s := &rawSocket{plainSocket: plainSocket{nc, server.timeouts.stall}, server: server}
	tcp, ok := nc.(*net.TCPConn)
	if !ok {
		return &s.plainSocket
	}
	var err error
	if s.raw, err = tcp.SyscallConn(); err != nil || s.raw.Control(func(fd uintptr) { s.fd = fd }) != nil {
		return &s.plainSocket
	}
	// Without this option receive learns that the socket is empty from one more call.
	_ = unix.SetsockoptInt(int(s.fd), unix.IPPROTO_TCP, unix.TCP_INQ, 1)
	s.resume = s.push
	return s
}

// pump stays inside one RawConn.Read. Each new Read forgets whether input has arrived, and so must
// try the socket before it waits: a wasted call after every response.
func (s *rawSocket) pump(step func() bool) {
	_ = s.raw.Read(func(uintptr) bool { return !step() })
}

// receive asks the kernel how much input remains. A short read would not do as the sign of an empty
// socket, as it hides a FIN that came with the data.
func (s *rawSocket) receive(p []byte) (int, bool, error) {
	var queued struct {
		unix.Cmsghdr
		bytes int32
	}
	vector := unix.Iovec{Base: &p[0], Len: uint64(len(p))}
	msg := unix.Msghdr{
		Iov: &vector, Iovlen: 1,
		Control: (*byte)(unsafe.Pointer(&queued)), Controllen: uint64(unsafe.Sizeof(queued)),
	}
	n, _, errno := syscall.RawSyscall(unix.SYS_RECVMSG, s.fd, uintptr(unsafe.Pointer(&msg)), 0)
	switch {
	case errno == unix.EAGAIN || errno == unix.EINTR:
		return 0, errno == unix.EAGAIN, nil
	case errno != 0:
		return 0, false, errno
	case n == 0:
		return 0, false, io.EOF
	}
	return int(n), queued.Type == unix.TCP_CM_INQ && queued.bytes == 0, nil
}

func (s *rawSocket) send(p pieces) error {
	s.out, s.offset, s.end = p, 0, 0
	return s.complete()
}

func (s *rawSocket) sendFile(lead []byte, f *os.File, offset, n int64) error {
	s.out, s.file, s.offset, s.end = pieces{lead}, f.Fd(), offset, offset+n
	err := s.complete()
	runtime.KeepAlive(f)
	if errors.Is(err, unix.EINVAL) || errors.Is(err, unix.ENOSYS) { // a file system without sendfile
		return copyFile(f, s.offset, s.end-s.offset, make([]byte, copySize), func(p []byte) error { return s.send(pieces{p}) })
	}
	return err
}

// complete carries out the send in progress. It touches a timer only if the socket is full.
func (s *rawSocket) complete() error {
	s.err = nil
	for done := s.push(s.fd); !done; {
		before := s.undelivered()
		_ = s.nc.SetWriteDeadline(time.Now().Add(s.stall))
		err := s.raw.Write(s.resume)
		done = err == nil
		if !done && (!os.IsTimeout(err) || s.undelivered() >= before) {
			s.err, done = err, true
		}
	}
	s.out = pieces{}
	return s.err
}

// undelivered counts what the client has yet to acknowledge. Writability is no measure of progress:
// it returns only when a third of the send buffer is free, which takes a slow reader minutes.
func (s *rawSocket) undelivered() int64 {
	var queued int32
	_, _, _ = syscall.RawSyscall(unix.SYS_IOCTL, s.fd, unix.SIOCOUTQ, uintptr(unsafe.Pointer(&queued)))
	return int64(queued) + s.end - s.offset + int64(len(s.out[0])+len(s.out[1])+len(s.out[2]))
}

// push sends until the socket is full, and says whether the send is over.
func (s *rawSocket) push(uintptr) bool {
	for {
		var errno syscall.Errno
		switch {
		case s.out.skip(0):
			errno = s.pushMemory()
		case s.offset < s.end && s.err == nil:
			errno = s.pushFile()
		default:
			return true
		}
		if errno == unix.EAGAIN {
			return false
		}
		if errno != 0 && errno != unix.EINTR {
			s.err = errno
			return true
		}
	}
}

func (s *rawSocket) pushMemory() syscall.Errno {
	var vectors [len(s.out)]unix.Iovec
	msg := unix.Msghdr{Iov: &vectors[0]}
	for _, p := range s.out {
		if len(p) > 0 {
			vectors[msg.Iovlen] = unix.Iovec{Base: &p[0], Len: uint64(len(p))}
			msg.Iovlen++
		}
	}
	flags := uintptr(unix.MSG_NOSIGNAL)
	if s.offset < s.end {
		flags |= unix.MSG_MORE // the head shares a packet with the file's first bytes
	}
	n, _, errno := syscall.RawSyscall(unix.SYS_SENDMSG, s.fd, uintptr(unsafe.Pointer(&msg)), flags)
	if errno == 0 {
		s.out.skip(int(n))
	}
	return errno
}

func (s *rawSocket) pushFile() (errno syscall.Errno) {
	var n uintptr
	count := min(s.end-s.offset, maxSendfile)
	if s.warm(s.offset + count - 1) {
		n, _, errno = syscall.RawSyscall6(unix.SYS_SENDFILE, s.fd, s.file, uintptr(unsafe.Pointer(&s.offset)), uintptr(count), 0, 0)
	} else { // this one may wait for the disk, so others must be able to run
		n, _, errno = syscall.Syscall6(unix.SYS_SENDFILE, s.fd, s.file, uintptr(unsafe.Pointer(&s.offset)), uintptr(count), 0, 0)
	}
	if errno == 0 && n == 0 {
		s.err = errShortFile
	}
	return errno
}

// warm is inPageCache, asked once a second for each part of a file: the question costs a tenth of
// a 64 KiB hit, and pages that were just sent stay cached.
func (s *rawSocket) warm(offset int64) bool {
	part := uint64(s.file) + uint64(offset/maxSendfile)*40_503
	seen, stamp := &s.server.warm[part%uint64(len(s.server.warm))], part<<24^uint64(s.server.clock.Load()/int64(time.Second))
	if seen.Load() == stamp {
		return true
	}
	seen.Store(stamp)
	return inPageCache(s.file, offset)
}

// inPageCache says whether the byte at offset can be read without waiting. Segments are read from
// the start and age together, so the last byte of a range speaks for the rest.
func inPageCache(file uintptr, offset int64) bool {
	var b byte
	vector := unix.Iovec{Base: &b, Len: 1}
	n, _, _ := syscall.RawSyscall6(unix.SYS_PREADV2, file, uintptr(unsafe.Pointer(&vector)), 1, uintptr(offset), 0, unix.RWF_NOWAIT)
	return n == 1
}

// reset connects the socket to AF_UNSPEC, which aborts the connection and keeps the descriptor.
func (s *rawSocket) reset() {
	_ = s.raw.Control(func(fd uintptr) {
		nowhere := unix.RawSockaddr{Family: unix.AF_UNSPEC}
		_, _, errno := syscall.Syscall(unix.SYS_CONNECT, fd, uintptr(unsafe.Pointer(&nowhere)), unsafe.Sizeof(nowhere))
		if errno != 0 { // the reset then comes with the close
			_ = unix.SetsockoptLinger(int(fd), unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1})
		}
	})
}
