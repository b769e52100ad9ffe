package main

import (
	"context"
	"errors"
	"io"
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/yoredb/yore/cmd/yore/internal/cli"
	"github.com/yoredb/yore/cmd/yore/internal/config"
	"github.com/yoredb/yore/cmd/yore/internal/logs"
	"github.com/yoredb/yore/cmd/yore/internal/service"
	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/sys/heap"
	"github.com/yoredb/yore/server"
)

func serveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the server",
		Long: `Run the server until SIGINT, SIGTERM or the SHUTDOWN command.

Each flag can also be given in the environment or in .env, as YORE_ and its
name in capitals: --max-ttl is YORE_MAX_TTL. A flag beats the redis.conf
named by --config, which beats the environment, which beats .env.`,
	}
	return cli.Configure(cmd, func(cfg *config.Config) error {
		return launch(cfg, cmd.ErrOrStderr())
	})
}

// launch runs the server until it stops, or starts it in the background.
func launch(cfg *config.Config, terminal io.Writer) error {
	v := &cfg.Values
	if v.Port == 0 && v.TLSPort == 0 && v.UnixSocket == "" {
		return errors.New("nothing to listen on: port is 0 and there is no unixsocket")
	}
	supervised := service.UnderSystemd(v.Process)
	if supervised {
		cfg.Given["supervised"] = "systemd"
	} else {
		cfg.Given["supervised"] = "no" // so that INFO tells what is so
	}
	if v.Process.Daemonize && !supervised {
		return service.Daemonize(service.Launch{Settings: cfg.Given, Places: cfg.Places, Warnings: cfg.Warnings})
	}
	return serve(cfg, terminal, nil)
}

// runDaemon is the whole life of a process that launch started.
func runDaemon(parent *service.Parent) (status int) {
	passed, err := parent.Launch()
	cfg := &config.Config{Given: passed.Settings, Places: passed.Places, Warnings: passed.Warnings}
	if err == nil {
		cfg.Values, err = settings.Parse(cfg.Given)
	}
	if err == nil {
		err = serve(cfg, io.Discard, parent)
	}
	parent.Release(err)
	if err != nil {
		return 1
	}
	return 0
}

// serve runs the server in this process. parent is nil unless that is a daemon.
func serve(cfg *config.Config, terminal io.Writer, parent *service.Parent) error {
	process := cfg.Values.Process
	log, err := logs.New(&cfg.Values, terminal)
	if err != nil {
		return cfg.Locate(err)
	}
	for _, w := range cfg.Warnings {
		log.Warn(w)
	}
	state := service.Begin(process, parent, log)
	defer state.End()
	err = cfg.Locate(serveUntilStopped(cfg.Given, log, state))
	if err != nil && (process.LogFile != "" || process.Syslog) {
		log.Error("stopped by an error", "error", err) // the caller tells only the terminal
	}
	return err
}

func serveUntilStopped(given map[string]string, log *slog.Logger, state *service.Service) error {
	ctx, stopRequests := watchSignals(log)
	go heap.Tune() // before the load, which must fit the container too
	srv, err := server.StartContext(ctx, server.Options{Settings: given, Logger: log})
	if errors.Is(err, context.Canceled) {
		return nil
	}
	if err != nil {
		return err
	}
	state.Ready()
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
		state.Stopping()
		return srv.Shutdown()
	}
}
