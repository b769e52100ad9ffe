package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/redis/go-redis/v9"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/yoredb/yore/cmd/yore/internal/cli"
	"github.com/yoredb/yore/cmd/yore/internal/config"
	"github.com/yoredb/yore/cmd/yore/internal/operate"
)

// An operation is what one subcommand of "yore cluster" does with its arguments.
type operation func(ctx context.Context, o *operate.Operator, args []string) error

func clusterCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "cluster",
		Short: "Form, inspect and change a cluster",
		Long: `Form, inspect and change a cluster of servers that run with --cluster-enabled yes.

An address is the host:port at which clients reach a node. ANY_NODE is that of any
node of the cluster. NODE is an address, or an ID as status shows it.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(
		createCommand(), statusCommand(), scaleCommand(),
		operationCommand("add-node ANY_NODE NEW", "Add an empty node to the shard of ANY_NODE", 2,
			func(ctx context.Context, o *operate.Operator, args []string) error {
				return o.AddNode(ctx, args[0], args[1])
			}),
		operationCommand("remove-node ANY_NODE NODE", "Take a node, alive or not, out of its shard", 2,
			func(ctx context.Context, o *operate.Operator, args []string) error {
				return o.RemoveNode(ctx, args[0], args[1])
			}),
		operationCommand("failover ADDR", "Make a follower the leader of its shard, or have a leader hand over", 1,
			func(ctx context.Context, o *operate.Operator, args []string) error { return o.Failover(ctx, args[0]) }),
		operationCommand("snapshot ANY_NODE", "Have every shard save a snapshot, and wait for all", 1,
			func(ctx context.Context, o *operate.Operator, args []string) error { return o.Snapshot(ctx, args[0]) }),
		operationCommand("cancel ANY_NODE", "End the running job as soon as that is safe; finished moves stay", 1,
			func(ctx context.Context, o *operate.Operator, args []string) error { return o.Cancel(ctx, args[0]) }),
		operationCommand("reconnect ADDR...", "Tell the nodes where the others are, after all have changed their addresses", -1,
			func(ctx context.Context, o *operate.Operator, args []string) error { return o.Reconnect(ctx, args) }),
		recoverCommand(), assignSlotsCommand(), restoreCommand(),
	)
	return cmd
}

func createCommand() *cobra.Command {
	var c operate.Creation
	cmd := operationCommand("create ADDR...", "Form a cluster, with a shard for each replicas+1 addresses", -1,
		func(ctx context.Context, o *operate.Operator, args []string) error {
			c.Addrs = args
			return o.Create(ctx, c)
		})
	cmd.Example = "  yore cluster create 127.0.0.1:7001 127.0.0.1:7002 127.0.0.1:7003"
	cmd.Flags().IntVar(&c.Replicas, "replicas", 2, "Give each shard this `number` of nodes beside its leader.")
	cmd.Flags().DurationVar(&c.Wait, "wait", 0, "Keep trying nodes that do not answer yet for this `long`, such as 30s.")
	cmd.Flags().BoolVar(&c.AssignSlots, "assign-slots", false, "If the nodes' backups overlap, keep the later copy; start slots that none has empty.")
	return cmd
}

func assignSlotsCommand() *cobra.Command {
	var yes bool
	cmd := operationCommand("assign-slots ANY_NODE", "Give the slots that a recovery left without an owner to a shard, empty", 1,
		func(ctx context.Context, o *operate.Operator, args []string) error {
			return o.AssignSlots(ctx, args[0], yes)
		})
	cmd.Flags().BoolVarP(&yes, "yes", "y", false, "Do not ask, even on a terminal.")
	return cmd
}

func statusCommand() *cobra.Command {
	var opts operate.StatusOptions
	cmd := operationCommand("status ANY_NODE", "Show the shards, and each node's lag and health; exit 1 if a shard has stopped", 1,
		func(ctx context.Context, o *operate.Operator, args []string) error {
			return o.Status(ctx, args[0], opts)
		})
	cmd.Flags().BoolVar(&opts.JSON, "json", false, "Write JSON in place of a table.")
	cmd.Flags().BoolVar(&opts.Strict, "strict", false, "Exit 1 unless every node is healthy.")
	return cmd
}

func scaleCommand() *cobra.Command {
	var (
		s        operate.Scaling
		replicas int
		cmd      *cobra.Command
	)
	cmd = operationCommand("scale ANY_NODE", "Add or remove shards, and even out the slots while they serve", 1,
		func(ctx context.Context, o *operate.Operator, args []string) error {
			if (len(s.Add) == 0) == (s.Remove == "") {
				return errors.New("scale needs either --add or --remove")
			}
			if cmd.Flags().Changed("replicas") {
				if s.Replicas = &replicas; s.Remove != "" {
					return errors.New("--replicas goes with --add")
				}
			}
			return o.Scale(ctx, args[0], s)
		})
	cmd.Example = "  yore cluster scale 127.0.0.1:7001 --add 127.0.0.1:7004,127.0.0.1:7005,127.0.0.1:7006\n" +
		"  yore cluster scale 127.0.0.1:7001 --remove 127.0.0.1:7004 --dry-run"
	flags := cmd.Flags()
	flags.StringSliceVar(&s.Add, "add", nil, "Make new shards of the empty nodes at these `addresses`, separated by commas.")
	flags.IntVar(&replicas, "replicas", 0, "Give each new shard this `number` of nodes beside its leader. (default as the present shards)")
	flags.StringVar(&s.Remove, "remove", "", "Remove the shard that this `NODE` belongs to.")
	flags.BoolVar(&s.DryRun, "dry-run", false, "Check and print the plan, and change nothing.")
	flags.BoolVarP(&s.Yes, "yes", "y", false, "Do not ask, even on a terminal.")
	return cmd
}

// operationCommand returns a subcommand that takes that many arguments; -1 means at least one.
func operationCommand(use, short string, arguments int, run operation) *cobra.Command {
	cmd := &cobra.Command{Use: use, Short: short, Annotations: cli.Shorthands{"requirepass": "a"}}
	user := cmd.Flags().String("user", "", "Sign in as this ACL `user`.")
	secure := cmd.Flags().Bool("tls", false, "Use TLS: the addresses are those of TLS ports.")
	cli.Configure(cmd, func(cfg *config.Config) error {
		cli.Warn(cmd, cfg)
		network := operate.NewNetwork(func(host string) (redis.Options, error) { return cli.Remote(cfg, host, *user, *secure) })
		defer network.Close()
		o := &operate.Operator{Call: network.Call, TLS: *secure, Out: cmd.OutOrStdout()}
		if term.IsTerminal(int(os.Stdout.Fd())) {
			o.Width = func() int { width, _, _ := term.GetSize(int(os.Stdout.Fd())); return width }
			if term.IsTerminal(int(os.Stdin.Fd())) {
				o.Answers = os.Stdin
			}
		}
		ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
		defer stop()
		return run(ctx, o, cmd.Flags().Args())
	}, "requirepass", "tls-cert-file", "tls-key-file", "tls-ca-cert-file", "tls-auth-clients")
	cmd.Flag("requirepass").Usage = "Sign in to every node with this password. YORE_REQUIREPASS keeps it out of the list of processes."
	cmd.Args = func(_ *cobra.Command, args []string) error {
		if len(args) == 0 || arguments > 0 && len(args) != arguments {
			return fmt.Errorf("write yore cluster %s (see %s --help)", use, cmd.CommandPath())
		}
		return nil
	}
	return cmd
}
