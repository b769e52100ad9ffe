package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/yoredb/yore/cmd/yore/internal/cli"
	"github.com/yoredb/yore/cmd/yore/internal/config"
	"github.com/yoredb/yore/internal/sys/objstore"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence"
)

// statusAttempts makes status give up on a store after about three seconds, as someone is waiting.
const statusAttempts = 6

func backupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "backup",
		Short: "Show or verify what a continuous backup holds",
		Long: `Show or verify what a continuous backup holds. These commands only read, and may
run while a server writes the backup.

URL is s3://bucket/prefix or file:///path. Without it, they take backup-url from
the environment or .env.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(backupStatusCommand(), backupVerifyCommand())
	return cmd
}

func backupStatusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status [URL]",
		Short: "Show the times that can be restored, and the size; exit 1 if a shard has nothing to restore",
	}
	asJSON := cmd.Flags().Bool("json", false, "Write JSON in place of a table.")
	return configureWithStore(cmd, func(_ *config.Config, store objstore.Store) error {
		store = objstore.Retrying(store, objstore.Policy{Attempts: statusAttempts})
		contents, err := persistence.DescribeBackup(cmd.Context(), storage.BackupOptions{Store: store})
		if err != nil {
			return err
		}
		write := writeBackupTable
		if *asJSON {
			write = writeBackupJSON
		}
		if err := write(cmd.OutOrStdout(), store.String(), contents); err != nil {
			return err
		}
		return judgeBackup(contents)
	})
}

// judgeBackup fails unless the newest state of every live shard can be restored.
func judgeBackup(contents storage.BackupContents) error {
	if len(contents.Damage) > 0 {
		return errors.New("the backup is damaged: run yore backup verify to find all of the damage")
	}
	if len(contents.Shards) == 0 {
		return errors.New("the backup has nothing to restore yet")
	}
	for _, s := range contents.Shards {
		if s.Live && len(s.Spans) == 0 {
			return fmt.Errorf("the backup has nothing to restore yet for %s", shardTitle(s))
		}
	}
	return nil
}

func backupVerifyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "verify [URL]",
		Short: "Read a whole backup, and exit 1 if any object is damaged or missing",
	}
	return configureWithStore(cmd, func(_ *config.Config, store objstore.Store) error {
		ctx, stop := catchFirstSignal(cmd.Context())
		defer stop()
		return verifyBackup(ctx, cmd, store)
	})
}

func verifyBackup(ctx context.Context, cmd *cobra.Command, store objstore.Store) error {
	logger, progress := warningsTo(cmd.ErrOrStderr()), newProgress(cmd.ErrOrStderr(), "verifying")
	store = objstore.Retrying(store, objstore.Policy{OnRetry: func(err error, delay time.Duration) {
		logger.Warn("trying again", "in", delay.Round(time.Millisecond), "error", err)
	}})
	check, err := persistence.VerifyBackup(ctx, storage.BackupOptions{Store: store}, progress.show)
	progress.end()
	out := cmd.OutOrStdout()
	printFindings(out, storage.Report{Damage: check.Damage, Notes: check.Notes})
	switch {
	case err != nil && ctx.Err() != nil:
		return errors.New("interrupted before all of the backup was read")
	case err != nil:
		return err
	case len(check.Damage) > 0:
		return fmt.Errorf("%s is damaged", store)
	}
	fmt.Fprintf(out, "%s is sound\nsnapshots: %d\nsegments:  %d\ncommits:   %d\nsize:      %s\n",
		cli.Printable(store.String()), check.Snapshots, check.Segments, check.Commits, formatSize(check.Bytes))
	return nil
}
