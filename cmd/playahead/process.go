package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/signal"
	"strconv"
	"syscall"
	"time"

	"go.uber.org/zap"

	"playahead/internal/config"
)

// wsaAddressInUse is EADDRINUSE on Windows.
const wsaAddressInUse = syscall.Errno(10048)

func checkAddress(settings *config.Settings, flag, address string) error {
	if _, port, err := net.SplitHostPort(address); err != nil || !isPort(port) {
		return fmt.Errorf("%s: %q is not HOST:PORT: write 127.0.0.1:8080 for this machine alone, or :8080 for every interface", settings.Source(flag), address)
	}
	return nil
}

// listen opens the address that a flag holds.
func listen(settings *config.Settings, flag, address string) (net.Listener, error) {
	if err := checkAddress(settings, flag, address); err != nil {
		return nil, err
	}
	source := settings.Source(flag)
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

// notify starts catching signals. Call it before slow start-up work, so that an
// early SIGTERM too ends in a clean stop.
func notify() <-chan os.Signal {
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	return signals
}

// runUntilSignal waits for a signal to stop or for a server's failure, and then
// gives shutdown the time of limit. A second signal abandons it.
func runUntilSignal(log *zap.Logger, signals <-chan os.Signal, failed <-chan error, limit time.Duration, shutdown func(context.Context) error) error {
	_, failure := await(log, signals, failed)
	log.Info("draining; a second signal stops at once", zap.Duration("limit", limit))
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	defer cancel()
	done := make(chan error, 1)
	go func() { done <- shutdown(ctx) }()

	signalled, err := await(log, signals, done)
	switch {
	case signalled:
		return errors.New("stopped by a second signal, with responses in flight")
	case errors.Is(err, context.DeadlineExceeded):
		log.Warn("cut off the responses that outlasted --drain-timeout")
	case err != nil:
		return errors.Join(failure, err)
	}
	log.Info("stopped")
	return failure
}

// await returns the next result, unless a signal to stop comes first.
func await(log *zap.Logger, signals <-chan os.Signal, results <-chan error) (signalled bool, result error) {
	for {
		select {
		case result := <-results:
			return false, result
		case sig := <-signals:
			if sig != syscall.SIGHUP {
				return true, nil
			}
			// Habit and logrotate send it to reload a server; it must not end this one.
			log.Warn("SIGHUP is ignored: restart to apply new settings")
		}
	}
}
