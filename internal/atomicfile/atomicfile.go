// Package atomicfile replaces small files, so that a crash or a power cut
// leaves either the old contents or the new.
package atomicfile

import (
	"bufio"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// Write replaces the file at path with data.
func Write(path string, perm fs.FileMode, data []byte) error {
	return Fill(path, perm, func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	})
}

// Fill replaces the file at path with what write produces, unless that fails.
//
// Calls for one path must not overlap: they write aside under one name, so that
// crashes cannot pile up leftovers.
func Fill(path string, perm fs.FileMode, write func(io.Writer) error) error {
	aside := path + ".new"
	f, err := os.OpenFile(aside, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, perm)
	if err != nil {
		return err
	}
	w := bufio.NewWriter(f)
	if err = errors.Join(write(w), w.Flush(), f.Sync(), f.Close()); err == nil {
		err = os.Rename(aside, path)
	}
	if err != nil {
		_ = os.Remove(aside)
		return err
	}
	SyncFolder(filepath.Dir(path))
	return nil
}

// SyncFolder makes the renames and removals in a folder outlast a power cut, where the system can.
func SyncFolder(path string) {
	if dir, err := os.Open(path); err == nil {
		_ = dir.Sync() // Windows cannot sync a folder
		_ = dir.Close()
	}
}
