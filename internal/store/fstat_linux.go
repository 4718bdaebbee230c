//go:build amd64 || arm64

package store

import (
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// fstat does not tell the scheduler of its call. That would wake the runtime's monitor thread
// on a hit, which costs several times the call itself.
func fstat(fd uintptr, st *unix.Stat_t) error {
	if _, _, errno := syscall.RawSyscall(unix.SYS_FSTAT, fd, uintptr(unsafe.Pointer(st)), 0); errno != 0 {
		return errno
	}
	return nil
}
