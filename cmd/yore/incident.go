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

If Yore is a replica, give --to the URL of its primary, and the writes go there. That is
not atomic, and a key that changes there meanwhile is left alone.

An element that another write has changed since is a conflict. The exit status is 2 if
some writes are not undone, and 1 after a failure or a no.`,
		Example: `  yore undo --from -10m --client default@deploy-42
  yore undo --from -5m --command flushall --yes
  yore undo --from -10m --to -5m --command del --to redis://primary:6379`,
	}
	var u incident.Undo
	var w writingFlags
	f := newIncidentFlags(cmd, "")
	flags := cmd.Flags()
	to := flags.Lookup("to")
	to.Value, to.Usage = endOrPrimary{&f.to, &w.primary}, "End at this `time`. Given a URL, write to that server, which Yore follows. May be given once for each."
	selectorFlags(cmd, &u.Client, &u.Command, &u.Match)
	flags.StringVar(&u.OnConflict, "on-conflict", "skip", "Take this `action` at a conflict: skip the element, force it back, or abort and change nothing.")
	w.add(cmd, &u.DryRun)
	return f.configure(func(s *incident.Session) (err error) {
		if u.OnConflict, err = oneOf("on-conflict", u.OnConflict, "skip", "force", "abort"); err != nil {
			return err
		}
		return w.run(f, s, u.DryRun, func(writing incident.Writing) error {
			u.Writing, u.UpToNow = writing, strings.EqualFold(f.to, "now")
			return s.Undo(cmd.Context(), u)
		})
	})
}

func rewindCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rewind --at TIME",
		Short: "Make keys as they were, in Yore or on the Redis that it follows",
		Long: `Make the matching keys of every database as they were at a time, with their deadlines,
and delete those that did not exist. Only keys that differ are written. It shows a dry run,
and asks before it changes anything.

With --to, the writes go to the server that Yore follows. That is not atomic: run the
command again if it is interrupted. Without --to, it sends REWIND to Yore itself.

The exit status is 2 if some keys are left alone, and 1 after a failure or a no.`,
		Example: "  yore rewind --at -10m --match 'price:*'\n  yore rewind --at -10m --from redis://yore:6380 --to redis://primary:6379",
	}
	var r incident.Rewind
	var w writingFlags
	f := &incidentFlags{connectionFlags: connectionFlags{urlFlag: "from"}, cmd: cmd, to: "now"}
	flags := cmd.Flags()
	flags.StringVar(&f.from, "at", "", "Go back to this `time`, such as -10m or 2030-01-02T15:04:05Z. 0 is where history starts.")
	flags.StringVar(&w.primary, "to", "", "Write to the server at this `URL`, which Yore follows.")
	flags.StringVar(&r.Match, "match", "", matchUsage)
	w.add(cmd, &r.DryRun)
	return f.configure(func(s *incident.Session) error {
		if flags.Changed("to") && w.primary == "" {
			return errors.New("--to must not be empty")
		}
		return w.run(f, s, r.DryRun, func(writing incident.Writing) error {
			r.Writing = writing
			return s.Rewind(cmd.Context(), r)
		})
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

// incidentFlags are the flags that activity, diff, undo and rewind share.
type incidentFlags struct {
	connectionFlags
	cmd      *cobra.Command
	from, to string
	json     bool
	server   *transfer.Server // while the command runs
}

func newIncidentFlags(cmd *cobra.Command, defaultFrom string) *incidentFlags {
	f := &incidentFlags{cmd: cmd}
	cmd.Flags().StringVar(&f.from, "from", defaultFrom, "Start after this `time`, such as -10m or 2030-01-02T15:04:05Z. 0 is where history starts.")
	cmd.Flags().StringVar(&f.to, "to", "now", "End at this `time`.")
	cmd.Flags().BoolVar(&f.json, "json", false, "Write JSON in place of a table.")
	return f
}

// configure adds the remaining flags, and makes the command call run once it has a server and a window.
func (f *incidentFlags) configure(run func(*incident.Session) error) *cobra.Command {
	f.connectionFlags.configure(f.cmd, "Cover only this `database`. (default all)", func(cfg *config.Config) error {
		if err := f.validate(); err != nil {
			return err
		}
		options, err := f.options(f.cmd, cfg)
		if err != nil {
			return err
		}
		options.OnConnect = nameClient(f.cmd)
		f.server, f.db = transfer.NewServer(options), options.DB
		defer f.server.Close()
		if !f.cmd.Flags().Changed(f.urlFlag) {
			f.server.TLSFor = localTLS(f.cmd, cfg)
		}
		s, err := f.session()
		if err != nil {
			return err
		}
		return run(s)
	})
	return f.cmd
}

// nameClient returns a hook that names a connection after the command.
func nameClient(cmd *cobra.Command) func(context.Context, *redis.Conn) error {
	return func(ctx context.Context, conn *redis.Conn) error {
		_ = conn.ClientSetName(ctx, "yore-"+cmd.Name()) // a user who may not is known by address
		return nil
	}
}

func (f *incidentFlags) validate() error {
	if f.from == "" && f.cmd.Flag("at") != nil {
		return errors.New("give the time to go back to with --at, as in --at -10m; yore activity shows when the writes began")
	}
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

func (f *incidentFlags) session() (*incident.Session, error) {
	yore, err := f.server.Yore(f.cmd.Context(), f.db)
	if err != nil {
		return nil, err
	}
	times, err := f.server.Resolve(f.cmd.Context(), yore, f.from, f.to)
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
	if f.cmd.Flags().Changed(f.urlFlag) {
		words = append(words, "--"+f.urlFlag, withoutPassword(f.url))
	}
	names := slices.Concat(cli.CertificateFlags(f.urlFlag), []string{"host", "user", "db", "env-file"}, cli.LocalSettings)
	return append(words, givenFlags(f.cmd, names...)...)
}

// givenFlags returns the words for those of the flags that were given, but with no password.
func givenFlags(cmd *cobra.Command, names ...string) (words []string) {
	for _, name := range names {
		switch flag := cmd.Flag(name); {
		case !flag.Changed:
		case name == "requirepass":
			words = append(words, "--requirepass", hiddenPassword)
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
