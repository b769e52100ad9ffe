package main

import (
	"context"
	"errors"
	"io"
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/yoredb/yore/cmd/yore/internal/cli"
	"github.com/yoredb/yore/cmd/yore/internal/config"
	"github.com/yoredb/yore/internal/sys/heap"
	"github.com/yoredb/yore/server"
)

func serveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the server",
		Long: `Run the server until SIGINT, SIGTERM or the SHUTDOWN command.

Each flag can also be given in the environment or in .env, as YORE_ and its
name in capitals: --max-ttl is YORE_MAX_TTL. A flag beats the environment,
which beats the file.`,
	}
	return cli.Configure(cmd, func(cfg *config.Config) error {
		return serve(cfg, newLogger(cmd.ErrOrStderr(), cfg.Values.LogFormat))
	})
}

// newLogger passes every level, because the server filters by its own
// loglevel, which CONFIG SET can change.
func newLogger(w io.Writer, format string) *slog.Logger {
	opts := &slog.HandlerOptions{Level: slog.LevelDebug}
	if format == "json" {
		return slog.New(slog.NewJSONHandler(w, opts))
	}
	if showsColour(w) {
		return slog.New(colouredRequests{slog.NewTextHandler(w, opts), w})
	}
	return slog.New(slog.NewTextHandler(w, opts))
}

func serve(cfg *config.Config, log *slog.Logger) error {
	if cfg.Values.Port == 0 && cfg.Values.TLSPort == 0 && cfg.Values.UnixSocket == "" {
		return errors.New("nothing to listen on: port is 0 and there is no unixsocket")
	}
	for _, w := range cfg.Warnings {
		log.Warn(w)
	}

	ctx, stopRequests := watchSignals(log)
	go heap.Tune() // before the load, which must fit the container too
	srv, err := server.StartContext(ctx, server.Options{Settings: cfg.Given, Logger: log})
	if errors.Is(err, context.Canceled) {
		return nil
	}
	if err != nil {
		return err
	}
	stopped := make(chan error, 1)
	go func() { stopped <- srv.Wait() }()
	for {
		select {
		case err := <-stopped:
			return err
		case <-stopRequests:
		}
		if err := srv.PrepareShutdown(); err != nil {
			log.Error("not shutting down, because the snapshot failed and there is no log; "+
				"mend the cause and signal again, or send SHUTDOWN NOSAVE to give up the unsaved data", "error", err)
			continue
		}
		return srv.Shutdown()
	}
}
