package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/yoredb/yore/cmd/yore/internal/cli"
	"github.com/yoredb/yore/cmd/yore/internal/config"
	"github.com/yoredb/yore/internal/sys/objstore"
	"github.com/yoredb/yore/internal/sys/objstore/location"
)

// configureWithStore is cli.Configure for a command whose argument is the URL of a backup. Without
// the argument it takes backup-url from the settings. The store makes one attempt at each request.
func configureWithStore(cmd *cobra.Command, run func(*config.Config, objstore.Store) error, settings ...string) *cobra.Command {
	cli.Configure(cmd, func(cfg *config.Config) error {
		cli.Warn(cmd, cfg)
		backup := cfg.Values.Backup
		if args := cmd.Flags().Args(); len(args) > 0 {
			backup.URL = args[0]
		} else if backup.URL == "" {
			return errors.New("name the backup, as s3://bucket/prefix or file:///path")
		}
		store, err := location.Open(backup.URL, backup.Endpoint, backup.Region)
		if err != nil {
			return fmt.Errorf("cannot open the backup: %w", err)
		}
		return run(cfg, store)
	}, append([]string{"backup-endpoint", "backup-region"}, settings...)...)
	cmd.Args = func(_ *cobra.Command, args []string) error {
		if len(args) > 1 {
			return errors.New("give one URL, and everything else as flags")
		}
		return nil
	}
	return cmd
}
