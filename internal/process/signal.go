// Package process is what the commands that keep running share: signals, the log and the heap's settings.
package process

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"syscall"
	"time"

	"go.uber.org/zap"
)

// UntilInterrupt returns a context that the first Ctrl-C ends. A second one ends the process.
func UntilInterrupt() (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}

// UntilStopped is UntilInterrupt for a service, which SIGHUP must not end.
func UntilStopped() (context.Context, context.CancelFunc) {
	signal.Ignore(syscall.SIGHUP)
	return UntilInterrupt()
}

// UnlessStopped drops an error that a signal caused.
func UnlessStopped(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return nil
	}
	return err
}

// Notify starts catching signals. Call it before slow start-up work, so that an
// early SIGTERM too ends in a clean stop.
func Notify() <-chan os.Signal {
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	return signals
}

// OnSIGHUP calls reload at each SIGHUP, and passes the other signals on.
func OnSIGHUP(signals <-chan os.Signal, reload func()) <-chan os.Signal {
	others, wanted := make(chan os.Signal, 2), make(chan struct{}, 1)
	go func() {
		for range wanted {
			reload()
		}
	}()
	// A reload that hangs on a file must not hold up SIGTERM.
	go func() {
		for sig := range signals {
			if sig != syscall.SIGHUP {
				others <- sig
			} else if len(wanted) == 0 {
				wanted <- struct{}{}
			}
		}
	}()
	return others
}

// RunUntilSignal waits for a signal to stop or for a server's failure, and then
// gives shutdown the time of limit. A second signal abandons it.
func RunUntilSignal(log *zap.Logger, signals <-chan os.Signal, failed <-chan error, limit time.Duration, shutdown func(context.Context) error) error {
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
