package main

import (
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/yoredb/yore/cmd/yore/internal/cli"
	"github.com/yoredb/yore/cmd/yore/internal/config"
	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence"
)

func checkCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Verify a data folder, and exit 1 if it is damaged",
	}
	repair := cmd.Flags().Bool("repair", false, "Set damaged data aside so that the server can start. Nothing is deleted.")
	return cli.Configure(cmd, func(cfg *config.Config) error {
		cli.Warn(cmd, cfg)
		return check(cmd.OutOrStdout(), cfg.Values.Dir, *repair)
	}, "dir")
}

// check verifies dir. A repair is judged by the check that follows it.
func check(out io.Writer, dir string, repair bool) error {
	if repair {
		report, err := persistence.Repair(*machine.Real(), dir)
		printFindings(out, report)
		if err != nil {
			return err
		}
	}
	report, err := persistence.Check(*machine.Real(), dir)
	printFindings(out, report)
	switch {
	case err != nil:
		return err
	case len(report.Damage) > 0 && repair:
		return fmt.Errorf("%s is still damaged after the repair: restore it from a backup", dir)
	case len(report.Damage) > 0:
		return fmt.Errorf("%s is damaged: run yore check --repair on it to set the damaged data aside", dir)
	}

	fmt.Fprintf(out, "%s is sound\nsnapshots: %d\nsegments:  %d\ncommits:   %d\nkeys:      %d\n",
		cli.Printable(dir), report.Snapshots, report.Segments, report.Commits, report.Keys)
	if !report.Horizon.IsZero() {
		fmt.Fprintln(out, "horizon:  ", report.Horizon.UTC().Format(time.RFC3339Nano))
	}
	return nil
}

func printFindings(out io.Writer, report storage.Report) {
	for _, damage := range report.Damage {
		fmt.Fprintln(out, "damage:", cli.Printable(damage))
	}
	for _, note := range report.Notes {
		fmt.Fprintln(out, "note:", cli.Printable(note))
	}
}
