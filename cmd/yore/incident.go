package main

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"os"
	"slices"
	"strings"

	"github.com/redis/go-redis/v9"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/yoredb/yore/client"
	"github.com/yoredb/yore/cmd/yore/internal/cli"
	"github.com/yoredb/yore/cmd/yore/internal/config"
	"github.com/yoredb/yore/cmd/yore/internal/incident"
	"github.com/yoredb/yore/cmd/yore/internal/transfer"
	"github.com/yoredb/yore/internal/types/kv"
)

func activityCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "activity",
		Short: "Show who wrote what, and when",
		Long: `Count the writes of a window of time by client, command or key prefix, busiest first,
on every shard and in every database. FIRST and LAST are rounded outwards, so they
can be given to diff and undo as --from and --to.`,
		Example: "  yore activity\n  yore activity --from -10m --by prefix --client default@deploy-42",
	}
	var o client.ActivityOptions
	f := newIncidentFlags(cmd, "-1h")
	flags := cmd.Flags()
	flags.StringVar(&o.By, "by", "client", "Give a row to each `group`: client, command or prefix.")
	selectorFlags(cmd, &o.Client, &o.Command, &o.Match)
	flags.IntVar(&o.Buckets, "buckets", 30, "Draw this `number` of bars over the window, or none if it is 0.")
	flags.IntVar(&o.Count, "count", 20, "Show at most this `number` of rows.")
	return f.configure(func(s *incident.Session) (err error) {
		if o.By, err = oneOf("by", o.By, "client", "command", "prefix"); err != nil {
			return err
		}
		return s.Activity(cmd.Context(), o)
	})
}

func diffCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "diff --from TIME",
		Short:   "List the keys that differ between two times",
		Long:    "List the keys that differ between two times, on every shard and in every database.",
		Example: "  yore diff --from -10m\n  yore diff --from -10m --to -5m --match 'price:*' --values",
	}
	var o client.DiffOptions
	f := newIncidentFlags(cmd, "")
	cmd.Flags().StringVar(&o.Match, "match", "", matchUsage)
	cmd.Flags().BoolVar(&o.WithValues, "values", false, "Also show the two values, or the elements that differ.")
	return f.configure(func(s *incident.Session) error { return s.Diff(cmd.Context(), o) })
}

func undoCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "undo --from TIME",
		Short: "Take back some writes, and keep all others",
		Long: `Take back the selected writes of a window of time, on every shard and in every database,
and keep all other writes. It shows a dry run, and asks before it changes anything.

An element that another write has changed since is a conflict. The exit status is 2 if
conflicts keep some writes from being undone, and 1 after a failure or a no.`,
		Example: "  yore undo --from -10m --client default@deploy-42\n  yore undo --from -5m --command flushall --yes",
	}
	u := incident.Undo{CatchSignals: catchFirstSignal}
	f := newIncidentFlags(cmd, "")
	flags := cmd.Flags()
	selectorFlags(cmd, &u.Client, &u.Command, &u.Match)
	flags.StringVar(&u.OnConflict, "on-conflict", "skip", "Take this `action` at a conflict: skip the element, force it back, or abort and change nothing.")
	flags.BoolVar(&u.DryRun, "dry-run", false, "Stop after the dry run.")
	flags.BoolVarP(&u.Yes, "yes", "y", false, "Do not ask. Without a terminal, nothing is changed unless this is given.")
	return f.configure(func(s *incident.Session) (err error) {
		if u.OnConflict, err = oneOf("on-conflict", u.OnConflict, "skip", "force", "abort"); err != nil {
			return err
		}
		if s.Progress && term.IsTerminal(int(os.Stdin.Fd())) {
			u.Answers = os.Stdin
		}
		u.Invocation = f.invocation()
		return s.Undo(cmd.Context(), u)
	})
}

const matchUsage = "Only the keys that match this `pattern`."

func selectorFlags(cmd *cobra.Command, client, command, match *string) {
	flags := cmd.Flags()
	flags.StringVar(client, "client", "", "Only the writes of clients that match this `pattern`, such as default@deploy-42.")
	flags.StringVar(command, "command", "", "Only the writes of the command with this `name`.")
	flags.StringVar(match, "match", "", matchUsage)
}

func oneOf(flag, value string, choices ...string) (string, error) {
	if value = strings.ToLower(value); !slices.Contains(choices, value) {
		return "", fmt.Errorf("--%s takes one of %s", flag, strings.Join(choices, ", "))
	}
	return value, nil
}

// incidentFlags are the flags that activity, diff and undo share.
type incidentFlags struct {
	connectionFlags
	cmd      *cobra.Command
	from, to string
	json     bool
}

func newIncidentFlags(cmd *cobra.Command, defaultFrom string) *incidentFlags {
	f := &incidentFlags{cmd: cmd}
	cmd.Flags().StringVar(&f.from, "from", defaultFrom, "Start after this `time`, such as -10m or 2030-01-02T15:04:05Z. 0 is where history starts.")
	cmd.Flags().StringVar(&f.to, "to", "now", "End at this `time`.")
	return f
}

// configure adds the remaining flags, and makes the command call run once it has a server and a window.
func (f *incidentFlags) configure(run func(*incident.Session) error) *cobra.Command {
	f.cmd.Flags().BoolVar(&f.json, "json", false, "Write JSON in place of a table.")
	f.connectionFlags.configure(f.cmd, "Cover only this `database`. (default all)", func(cfg *config.Config) error {
		if err := f.validate(); err != nil {
			return err
		}
		options, err := f.options(f.cmd, cfg)
		if err != nil {
			return err
		}
		options.OnConnect = func(ctx context.Context, conn *redis.Conn) error {
			_ = conn.ClientSetName(ctx, "yore-"+f.cmd.Name()) // a user who may not is known by address
			return nil
		}
		server := transfer.NewServer(options)
		defer server.Close()
		if !f.cmd.Flags().Changed("url") {
			server.TLSFor = localTLS(f.cmd, cfg)
		}
		s, err := f.session(server, options.DB)
		if err != nil {
			return err
		}
		return run(s)
	})
	return f.cmd
}

func (f *incidentFlags) validate() error {
	if f.from == "" {
		return errors.New("give the start of the window with --from, as in --from -10m; yore activity shows when the writes began")
	}
	// An unset shell variable must not turn one client's writes into everyone's.
	for _, name := range []string{"client", "command", "match"} {
		if flag := f.cmd.Flag(name); flag != nil && flag.Changed && flag.Value.String() == "" {
			return fmt.Errorf("--%s must not be empty", name)
		}
	}
	if f.db < 0 || f.db >= kv.MaxDatabases {
		return fmt.Errorf("--db must be between 0 and %d", kv.MaxDatabases-1)
	}
	return nil
}

func (f *incidentFlags) session(server *transfer.Server, db int) (*incident.Session, error) {
	yore, err := server.Yore(f.cmd.Context(), db)
	if err != nil {
		return nil, err
	}
	times, err := server.Resolve(f.cmd.Context(), yore, f.from, f.to)
	if err != nil {
		return nil, err
	}
	if times[0].After(times[1]) {
		return nil, errors.New("--from is after --to")
	}
	return &incident.Session{
		Yore: yore, From: times[0], To: times[1], JSON: f.json,
		AllDatabases: !f.cmd.Flags().Changed("db") && !transfer.NamesDatabase(f.url),
		Out:          f.cmd.OutOrStdout(), Notices: f.cmd.ErrOrStderr(), Progress: term.IsTerminal(int(os.Stderr.Fd())),
	}, nil
}

// invocation returns the command with the flags that chose its server, but with no password.
func (f *incidentFlags) invocation() []string {
	words := strings.Fields(f.cmd.CommandPath())
	for _, name := range slices.Concat([]string{"url", "host", "user", "db", "env-file"}, cli.LocalSettings) {
		flag := f.cmd.Flag(name)
		switch {
		case !flag.Changed:
		case name == "requirepass":
			words = append(words, "--requirepass", hiddenPassword)
		case name == "url":
			words = append(words, "--url", withoutPassword(f.url))
		default:
			words = append(words, "--"+name, flag.Value.String())
		}
	}
	return words
}

const hiddenPassword = "PASSWORD"

func withoutPassword(text string) string {
	u, err := url.Parse(text)
	if err != nil {
		return "URL" // go-redis has parsed it, so this does not happen
	}
	if _, has := u.User.Password(); has {
		u.User = url.UserPassword(u.User.Username(), hiddenPassword)
	}
	return u.String()
}
