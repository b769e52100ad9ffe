package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/yoredb/yore/cmd/yore/internal/cli"
	"github.com/yoredb/yore/cmd/yore/internal/config"
	"github.com/yoredb/yore/cmd/yore/internal/transfer"
)

func importCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "import SOURCE",
		Short: "Load keys into a running server from Redis or from a file",
		Long: `Load keys, with their TTLs, and function libraries into a running server.

SOURCE is a live server (redis://, rediss:// or unix://), a file, or - for standard
input. A file may be an RDB file, an append-only file, Redis's appendonlydir, a
snapshot, an export, or JSON of the form
{"version":"1.0","entries":[{"key":…,"value":…,"expire_at":…}]}.`,
		Example: "  yore import redis://old-host:6379\n  yore import dump.rdb --replace",
	}
	cmd.Flags().String("to", "", "Load the server at this `URL` in place of the one that the settings describe.")
	cli.AddCertificateFlags(cmd, "from", "SOURCE")
	cli.AddCertificateFlags(cmd, "to", "--to")
	replace := cmd.Flags().Bool("replace", false, "Overwrite keys and libraries that the server has. Otherwise they are kept, and counted.")
	cli.Configure(cmd, func(cfg *config.Config) error {
		to, err := chooseServer(cmd, cfg, "to")
		if err != nil {
			return err
		}
		defer to.Close()
		source, done, err := openSource(cmd, cmd.Flags().Arg(0))
		if err != nil {
			return err
		}
		defer done()
		return transfer.Import(cmd.Context(), source, to, *replace, transfer.NewReport(cmd.ErrOrStderr()))
	}, cli.LocalSettings...)
	cmd.Args = cobra.ExactArgs(1)
	return cmd
}

func openSource(cmd *cobra.Command, name string) (source transfer.Source, done func(), err error) {
	if transfer.IsURL(name) {
		options, err := cli.ParseSide(cmd, "from", name)
		if err != nil {
			return nil, nil, err
		}
		from := transfer.NewServerAt(name, options)
		return from.Read, from.Close, nil
	}
	if err := cli.RefuseCertificates(cmd, "from"); err != nil {
		return nil, nil, err
	}
	if name == "-" {
		return transfer.ReadFile(os.Stdin), func() {}, nil
	}
	f, err := os.Open(name)
	if err != nil && strings.Contains(name, "@") {
		// It may be a mistyped URL, with a password.
		err = fmt.Errorf("cannot open the source as a file (%w), and a URL starts with redis://", errors.Unwrap(err))
	}
	return transfer.ReadFile(f), func() { _ = f.Close() }, err
}

func exportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "export [FILE]",
		Short: "Write a running server's data as JSON Lines, or as an RDB file for Redis",
		Long: `Write every key, with its TTL, and every function library of a running server to
FILE, or to standard output. FILE is replaced only once the export is whole.

With --at, write the keys as they were at that time. With --dir too, read them from a
data folder that no server has open, such as a copy.`,
		Example: "  yore export data.jsonl\n  yore export dump.rdb\n  yore export --at -1h before.jsonl\n  yore export | jq -r '.key // empty'",
	}
	cmd.Flags().String("from", "", "Read the server at this `URL` in place of the one that the settings describe.")
	cli.AddCertificateFlags(cmd, "from", "--from")
	format := cmd.Flags().String("format", "", "Write this `format`: jsonl or rdb. (default rdb if FILE ends in .rdb, or else jsonl)")
	cmd.Flags().String("at", "", "Write the keys as they were at this `time`, such as -1h or 2030-01-02T15:04:05Z.")
	cli.Configure(cmd, func(cfg *config.Config) error {
		x, err := newExport(cmd, *format)
		if err != nil {
			return err
		}
		done, err := chooseExported(cmd, cfg, &x)
		defer done()
		if err != nil {
			return err
		}

		// The first signal lets the export remove its temporary file; a second kills.
		ctx, stop := catchFirstSignal(cmd.Context())
		defer stop()
		return x.Run(ctx, transfer.NewReport(cmd.ErrOrStderr()))
	}, append([]string{"dir", "history-exclude"}, cli.LocalSettings...)...)
	dir := cmd.Flag("dir")
	dir.Usage, dir.DefValue = "With --at, read this data `folder` in place of a server.", ""
	cmd.Flag("history-exclude").Usage = "With --dir, leave out the keys that match this `pattern`, as a server would. May be repeated."
	cmd.Args = cobra.MaximumNArgs(1)
	return cmd
}

// catchFirstSignal returns a context that the first signal ends. A second signal kills the process.
func catchFirstSignal(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}

// chooseExported gives an export its source and time. Only the flag --dir chooses a
// folder: the setting may come from a .env file that is shared with a running server.
func chooseExported(cmd *cobra.Command, cfg *config.Config, x *transfer.Export) (done func(), err error) {
	flags, at, done := cmd.Flags(), cmd.Flag("at"), func() {}
	if flags.Changed("dir") {
		cli.Warn(cmd, cfg)
		for _, name := range slices.Concat([]string{"from"}, cli.CertificateFlags("from"), cli.LocalSettings) {
			if flags.Changed(name) {
				return done, fmt.Errorf("--%s does not go with --dir, which reads a folder and no server", name)
			}
		}
		if !at.Changed {
			return done, errors.New("--dir needs a time: add --at now for the latest")
		}
		x.Source, x.Time, err = transfer.FolderPast(cfg.Values.Dir, at.Value.String(), cfg.Values.HistoryExclude)
		return done, err
	}
	if flags.Changed("history-exclude") {
		return done, errors.New("--history-exclude needs --dir: a server applies its own")
	}
	from, err := chooseServer(cmd, cfg, "from")
	if err != nil {
		return done, err
	}
	if x.Source, x.Time = from.Read, time.Now(); at.Changed {
		x.Source, x.Time, err = from.Past(cmd.Context(), at.Value.String())
	}
	return from.Close, err
}

// newExport settles where an export goes, and in what format.
func newExport(cmd *cobra.Command, format string) (transfer.Export, error) {
	x := transfer.Export{Format: strings.ToLower(format), Path: cmd.Flags().Arg(0), Stdout: cmd.OutOrStdout()}
	if transfer.IsURL(x.Path) {
		return x, errors.New("export writes to a file: give a server's URL with --from")
	}
	if x.Path == "-" {
		x.Path = ""
	}
	if x.Format == "" {
		if x.Format = transfer.JSONLines; strings.EqualFold(filepath.Ext(x.Path), ".rdb") {
			x.Format = transfer.RDB
		}
	}
	return x, nil
}

// chooseServer returns the server at the URL in a flag, or else the local one.
func chooseServer(cmd *cobra.Command, cfg *config.Config, flag string) (*transfer.Server, error) {
	options, err := cli.Choose(cmd, cfg, flag, "")
	if url := cmd.Flag(flag); err == nil && url.Changed {
		return transfer.NewServerAt(url.Value.String(), options), nil
	}
	server := transfer.NewServer(options)
	server.TLSFor = localTLS(cmd, cfg)
	return server, err
}
