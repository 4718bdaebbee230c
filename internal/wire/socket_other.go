//go:build !linux || !(amd64 || arm64)

package wire

import (
	"net"
)

func newSocket(nc net.Conn, server *Server) socket { return &plainSocket{nc, server.timeouts.stall} }
