package store

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// allocate claims a file's blocks. It reports only a lack of space, since not every file system can do this.
func allocate(f *os.File, size int64) error {
	err := unix.Fallocate(int(f.Fd()), 0, 0, size)
	if errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) || errors.Is(err, unix.EFBIG) {
		return &os.PathError{Op: "fallocate", Path: f.Name(), Err: err}
	}
	return nil
}
