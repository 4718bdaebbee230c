//go:build !linux

package store

import "os"

// allocate does nothing here: a full disk shows at the write.
func allocate(*os.File, int64) error { return nil }
