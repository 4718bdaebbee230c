package origin

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"syscall"
)

// folder serves the regular files below a directory. The directory is opened for
// each request, so that a release which swaps it, or a link to it, takes effect.
type folder struct{ dir string }

func openFolder(address string) (source, error) {
	if info, err := os.Stat(address); err == nil && !info.IsDir() {
		return nil, fmt.Errorf("%q is a file: give the folder that holds it, %q", address, filepath.Dir(address))
	}
	root, err := os.OpenRoot(address)
	if err != nil {
		return nil, folderError(address, err)
	}
	_ = root.Close()
	dir, err := filepath.Abs(address)
	if err != nil {
		return nil, folderError(address, err)
	}
	return folder{dir}, nil
}

func (d folder) fetch(_ context.Context, r Request) (*http.Response, error) {
	return serveFile(r, d.open)
}

func (folder) close() {}

func (d folder) open(name string) (*file, int, error) {
	root, err := os.OpenRoot(d.dir)
	if err != nil {
		return nil, 0, fmt.Errorf("origin folder: %w", err)
	}
	defer root.Close()
	// Without O_NONBLOCK, opening a named pipe waits for a writer.
	f, err := root.OpenFile(name, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	switch {
	case errors.Is(err, fs.ErrPermission):
		return nil, http.StatusForbidden, nil
	case systemFault(err):
		return nil, 0, fmt.Errorf("origin folder: %w", err)
	case err != nil:
		return nil, http.StatusNotFound, nil
	}
	info, err := f.Stat()
	if err != nil || !info.Mode().IsRegular() {
		_ = f.Close()
		return nil, http.StatusNotFound, err
	}
	return &file{
		ReaderAt: unchanged{f, info},
		Closer:   f,
		size:     info.Size(),
		etag:     fmt.Sprintf(`"%x-%x"`, info.Size(), info.ModTime().UnixNano()),
		modified: info.ModTime(),
	}, 0, nil
}

// systemFault tells failures that say nothing about the name, and so must not be cached as a 404.
func systemFault(err error) bool {
	for _, fault := range []error{syscall.EMFILE, syscall.ENFILE, syscall.ENOMEM, syscall.EIO, syscall.ESTALE, syscall.ETIMEDOUT, syscall.ENOTCONN, syscall.EAGAIN} {
		if errors.Is(err, fault) {
			return true
		}
	}
	return false
}

// unchanged hands out bytes only while the file is as it was when opened, so
// that no body mixes two versions. A file that is replaced by a rename reads on.
type unchanged struct {
	file   *os.File
	opened fs.FileInfo
}

func (u unchanged) ReadAt(p []byte, offset int64) (int, error) {
	n, readErr := u.file.ReadAt(p, offset)
	now, err := u.file.Stat()
	if err != nil {
		return 0, err
	}
	if now.Size() != u.opened.Size() || !now.ModTime().Equal(u.opened.ModTime()) {
		return 0, fmt.Errorf("%q changed while it was read: write files under another name and rename them", u.file.Name())
	}
	return n, readErr
}
