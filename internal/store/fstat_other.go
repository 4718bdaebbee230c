//go:build unix && !(linux && (amd64 || arm64))

package store

import "golang.org/x/sys/unix"

func fstat(fd uintptr, st *unix.Stat_t) error { return unix.Fstat(int(fd), st) }
