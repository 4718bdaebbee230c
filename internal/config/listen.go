package config

import (
	"errors"
	"fmt"
	"net"
	"os"
	"strconv"
	"syscall"
)

// wsaAddressInUse is EADDRINUSE on Windows.
const wsaAddressInUse = syscall.Errno(10048)

// CheckAddress checks the form of the address that a flag holds.
func (s *Settings) CheckAddress(flag, address string) error {
	if _, port, err := net.SplitHostPort(address); err != nil || !isPort(port) {
		return fmt.Errorf("%s: %q is not HOST:PORT: write 127.0.0.1:8080 for this machine alone, or :8080 for every interface", s.Source(flag), address)
	}
	return nil
}

// Listen opens the address that a flag holds.
func (s *Settings) Listen(flag, address string) (net.Listener, error) {
	if err := s.CheckAddress(flag, address); err != nil {
		return nil, err
	}
	source := s.Source(flag)
	l, err := net.Listen("tcp", address)
	switch {
	case errors.Is(err, syscall.EADDRINUSE), errors.Is(err, wsaAddressInUse):
		return nil, fmt.Errorf("%s: %s is already in use: stop the program that has it, or choose another port with --%s (port 0 picks a free one)", source, address, flag)
	case errors.Is(err, os.ErrPermission):
		return nil, fmt.Errorf("%s: this user may not listen on %s: choose a port above 1023, or grant CAP_NET_BIND_SERVICE", source, address)
	case err != nil:
		return nil, fmt.Errorf("%s: %w: give an address of this machine", source, err)
	}
	return l, nil
}

func isPort(text string) bool {
	_, err := strconv.ParseUint(text, 10, 16)
	return err == nil
}
