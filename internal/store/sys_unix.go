//go:build unix

package store

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// openFile spares the system calls that os.OpenFile spends on trying to poll a regular file.
func openFile(path string, flags int) (*os.File, error) {
	for {
		fd, err := unix.Open(path, flags|unix.O_CLOEXEC|unix.O_NOFOLLOW, 0o600)
		if err == nil {
			return os.NewFile(uintptr(fd), path), nil
		}
		if !errors.Is(err, unix.EINTR) {
			return nil, &os.PathError{Op: "open", Path: path, Err: err}
		}
	}
}

// rename spares the lstat of os.Rename, which is left to retry and to word the error.
func rename(from, to string) error {
	if unix.Rename(from, to) == nil {
		return nil
	}
	return os.Rename(from, to)
}

func statFile(f *os.File) (fileState, error) {
	var st unix.Stat_t
	for {
		err := fstat(f.Fd(), &st)
		if !errors.Is(err, unix.EINTR) {
			return fileState{length: st.Size, modified: st.Mtim.Nano(), unlinked: st.Nlink == 0}, err
		}
	}
}

// blockSize distrusts large answers: network file systems give their transfer size.
func blockSize(dir string) int64 {
	var st unix.Statfs_t
	if unix.Statfs(dir, &st) != nil || st.Bsize < 4<<10 || st.Bsize > 64<<10 {
		return 4 << 10
	}
	return int64(st.Bsize) //nolint:unconvert // the type differs between systems
}

// descriptorLimit leaves at least half of the process's descriptors to sockets.
func descriptorLimit() int64 {
	var lim unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &lim) != nil {
		return 128
	}
	return int64(max(1, min(lim.Cur/2, maxDescriptors)))
}

func lockFile(f *os.File) error {
	err := unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB)
	if errors.Is(err, unix.EWOULDBLOCK) {
		return errLocked
	}
	return err
}
