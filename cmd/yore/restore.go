package main

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"time"

	"github.com/spf13/cobra"

	"github.com/yoredb/yore/cmd/yore/internal/cli"
	"github.com/yoredb/yore/cmd/yore/internal/config"
	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/internal/sys/objstore"
	"github.com/yoredb/yore/internal/text/timespec"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence"
	"github.com/yoredb/yore/server/adopt"
)

// restoreFlags are the arguments of "yore restore" that are not settings.
type restoreFlags struct{ at, since, run string }

func restoreBackupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "restore [URL]",
		Short: "Fill a new data folder from a backup, up to its end or to a time",
		Long: `Fill a new data folder from a backup, up to its end or to a time. The backup is
only read. If the command is interrupted, run it again: it keeps what has arrived.

It brings as much history as the history settings and the disk allow.
Of a cluster, it fills a folder for each shard, all up to one time.`,
		Example: "  yore restore s3://backups/yore --dir data\n  yore restore file:///mnt/backup --dir data --at -15m",
	}
	var f restoreFlags
	cmd.Flags().StringVar(&f.at, "at", "", "Restore the data as it was at this `time`, such as -15m or 2026-01-02T15:04:05Z. (default the end)")
	cmd.Flags().StringVar(&f.since, "since", "", "Bring history back to this `time`, whatever the history settings say: 0 for all, or now for the least.")
	cmd.Flags().StringVar(&f.run, "run", "", "Restore from the run with this `ID`, as yore backup status lists it.")
	var cluster clusterFlags
	cluster.addTo(cmd)
	return configureWithStore(cmd, func(cfg *config.Config, store objstore.Store) error {
		req, err := f.request(cmd)
		if err != nil {
			return err
		}
		opts := storage.OptionsFrom(&cfg.Values)
		opts.Backup.Store, opts.Logger = store, warningsTo(cmd.ErrOrStderr())
		return cluster.restore(cmd, cfg, opts, req)
	}, "dir", "history-retention", "history-max-bytes")
}

func (f restoreFlags) request(cmd *cobra.Command) (req storage.RestoreRequest, err error) {
	now := time.Now().UnixNano()
	if req.Run = f.run; req.Run == "" && cmd.Flags().Changed("run") {
		return req, errors.New("--run needs the ID of a run")
	}
	if cmd.Flags().Changed("at") {
		if req.At, err = timespec.Parse([]byte(f.at), now); err != nil {
			return req, fmt.Errorf("--at: %w", err)
		}
		if req.At == timespec.Horizon {
			return req, errors.New("--at 0 names no time: yore backup status shows where the backup starts")
		}
	}
	if cmd.Flags().Changed("since") {
		if req.Since, err = timespec.Parse([]byte(f.since), now); err != nil {
			return req, fmt.Errorf("--since: %w", err)
		}
		req.Since = max(req.Since, storage.AllHistory)
	}
	return req, nil
}

// warningsTo returns a logger for a command that has no log.
func warningsTo(out io.Writer) *slog.Logger {
	return slog.New(slog.NewTextHandler(out, &slog.HandlerOptions{Level: slog.LevelWarn}))
}

// restoreFolder fills the folder of the setting dir, and says what it holds.
func restoreFolder(cmd *cobra.Command, cfg *config.Config, opts storage.Options, req storage.RestoreRequest) error {
	dir := cfg.Values.Dir
	if err := adopt.RefuseRedisFiles(cfg.Values); err != nil {
		return fmt.Errorf("cannot restore into %s: %w", dir, err)
	}
	ctx, stop := catchFirstSignal(cmd.Context())
	defer stop()
	progress := newProgress(cmd.ErrOrStderr(), "restoring")
	req.Progress = progress.show
	report, err := persistence.Restore(ctx, *machine.Real(), dir, opts, req)
	progress.end()
	switch {
	case err != nil && ctx.Err() != nil:
		return errors.New("interrupted: run the command again to go on")
	case errors.Is(err, storage.ErrFolderHasData):
		return fmt.Errorf("%w; give --dir a new or empty one", err)
	case err != nil:
		return err
	}
	out := cmd.OutOrStdout()
	printFindings(out, storage.Report{Notes: report.Notes})
	fmt.Fprintf(out, "%s is restored\ndata as of:   %s\nhistory from: %s", cli.Printable(dir), timespec.Format(report.Time), timespec.Format(report.Horizon))
	if report.Earliest < report.Horizon {
		fmt.Fprintf(out, " (the backup reaches back to %s: see --since)", timespec.Format(report.Earliest))
	}
	fmt.Fprintf(out, "\nrun:          %s\nsize:         %s, of which %s were downloaded\n", report.Run, formatSize(report.Bytes), formatSize(min(report.Downloaded, report.Bytes)))
	return nil
}
