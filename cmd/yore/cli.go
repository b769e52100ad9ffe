package main

import (
	"crypto/tls"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/yoredb/yore/cmd/yore/internal/config"
	"github.com/yoredb/yore/cmd/yore/internal/shell"
	"github.com/yoredb/yore/cmd/yore/internal/transfer"
)

// cliOptions are the arguments of "yore cli" that are not settings.
type cliOptions struct {
	connectionFlags
	history          string
	json, raw, noRaw bool
	words            []string
}

func cliCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "cli [flags] [URL] [COMMAND [ARG...]]",
		Short: "Send commands to a server, from a prompt, the arguments or standard input",
		Long: `Send commands to a server: the one in the arguments, or one from each line of
standard input, or else those typed at a prompt. The exit status is 1 if any
from the arguments or the input fails.

The server is the one that the settings describe, or that at a URL
(redis://user:password@host:port/db, rediss://… or unix:///path).`,
		Example: "  yore cli\n  yore cli --port 7000 HISTORY price\n  yore cli --json redis://cache:6379/2 HGETALL user:1\n  yore cli < commands.txt",
	}
	var o cliOptions
	flags := cmd.Flags()
	flags.SetInterspersed(false) // -1 and -5m are a command's own
	flags.BoolVar(&o.json, "json", false, "Write each reply as a line of JSON.")
	flags.BoolVar(&o.raw, "raw", false, "Write values as their bytes, even to a terminal.")
	flags.BoolVar(&o.noRaw, "no-raw", false, "Write values quoted and escaped, even to a pipe or a file.")
	flags.StringVar(&o.history, "history-file", "", "Keep the prompt's lines in this `file`, or nowhere if it is empty. (default ~/.yore_history)")
	o.configure(cmd, "Start in this `database`.", func(cfg *config.Config) error { return o.run(cmd, cfg) })
	cmd.Args = o.takeArgs
	return cmd
}

// takeArgs separates a URL, and the flags after it, from the command.
func (o *cliOptions) takeArgs(cmd *cobra.Command, args []string) error {
	flags := cmd.Flags()
	if len(args) > 0 && transfer.IsURL(args[0]) && !flags.Changed("url") {
		if err := flags.Parse(append([]string{"--url"}, args...)); err != nil {
			return cmd.FlagErrorFunc()(cmd, err)
		}
		args = flags.Args()
	}
	// "DEL k --port 7000" must not delete three keys of another server.
	for _, arg := range args {
		name, _, _ := strings.Cut(arg, "=")
		if name, isLong := strings.CutPrefix(name, "--"); isLong && flags.Lookup(name) != nil && flags.ArgsLenAtDash() < 0 {
			return fmt.Errorf("--%s must come before the command; to send it as an argument, put -- before the command", name)
		}
	}
	o.words = args
	return nil
}

func (o *cliOptions) run(cmd *cobra.Command, cfg *config.Config) error {
	server, err := o.server(cmd, cfg)
	if err != nil {
		return err
	}
	onTerminal := term.IsTerminal(int(os.Stdout.Fd()))
	format := shell.Piped
	switch {
	case o.json && (o.raw || o.noRaw) || o.raw && o.noRaw:
		return errors.New("choose one of --json, --raw and --no-raw")
	case o.json:
		format = shell.JSON
	case o.raw:
		format = shell.Raw
	case o.noRaw || onTerminal:
		format = shell.Text
	}
	sh := shell.New(server, format, cmd.OutOrStdout(), cmd.ErrOrStderr())
	defer sh.Close()
	if len(o.words) > 0 {
		return sh.Run(cmd.Context(), o.words)
	}
	if !onTerminal || !term.IsTerminal(int(os.Stdin.Fd())) {
		return sh.RunScript(cmd.Context(), cmd.InOrStdin())
	}
	if !cmd.Flags().Changed("history-file") {
		o.history = shell.DefaultHistoryPath()
	}
	return sh.RunPrompt(cmd.Context(), o.history)
}

func (o *cliOptions) server(cmd *cobra.Command, cfg *config.Config) (shell.Server, error) {
	options, err := o.options(cmd, cfg)
	if err != nil {
		return shell.Server{}, err
	}
	server := shell.Server{Network: options.Network, Addr: options.Addr, User: options.Username, Password: options.Password, DB: options.DB}
	if options.TLSConfig != nil {
		server.TLS = func(host string) (*tls.Config, error) {
			if !cmd.Flags().Changed("url") {
				return localTLS(cmd, cfg)(host)
			}
			named := options.TLSConfig.Clone()
			named.ServerName = host
			return named, nil
		}
	}
	return server, nil
}
