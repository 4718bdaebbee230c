//go:build !linux || !(amd64 || arm64)

package wire

import (
	"net"
	"time"
)

func newSocket(nc net.Conn, stall time.Duration) socket { return &plainSocket{nc, stall} }
