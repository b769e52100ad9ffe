package main

import (
	"context"
	"log/slog"
	"os"
	"os/signal"
	"syscall"
)

// watchSignals turns each SIGINT and SIGTERM into a request to stop, and ends ctx at the first.
// A repeated signal never cuts a shutdown short: supervisors and their wrappers often send two,
// and without a log the last snapshot is the only copy of the data. It watches for the life of the process.
func watchSignals(log *slog.Logger) (ctx context.Context, requests <-chan struct{}) {
	// These come when the terminal closes and when the reader of the log goes away. Each would end
	// the process on the spot.
	signal.Ignore(syscall.SIGHUP, syscall.SIGPIPE)

	signals, stop := make(chan os.Signal, 1), make(chan struct{}, 1)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	ctx, cancel := context.WithCancel(context.Background())
	go func() {
		defer cancel()
		for sig := range signals {
			if ctx.Err() != nil {
				log.Warn("another signal does not hurry the shutdown; only SIGKILL stops the server without saving", "signal", sig.String())
			}
			cancel()
			select {
			case stop <- struct{}{}:
			default:
			}
		}
	}()
	return ctx, stop
}
