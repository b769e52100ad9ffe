// Package cli holds the frame of the yore command, and the subcommands that
// need neither a server nor a data folder.
package cli

import (
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/yoredb/yore/internal/version"
)

// An ExitStatus ends a command that has already said all that there is to say.
type ExitStatus int

func (s ExitStatus) Error() string { return "exit status " + strconv.Itoa(int(s)) }

// Run executes one command line and returns the exit status. Any failure is
// one line on stderr and status 1, unless it is an ExitStatus.
func Run(args []string, stdout, stderr io.Writer, commands ...*cobra.Command) int {
	root := &cobra.Command{
		Use:                "yore",
		Short:              "Yore is a Redis server that remembers",
		Version:            version.String(),
		SilenceErrors:      true,
		SilenceUsage:       true,
		DisableSuggestions: true,
	}
	root.SetVersionTemplate("yore {{.Version}}\n")
	root.AddCommand(commands...)
	root.AddCommand(pingCommand(), settingsCommand(), versionCommand())
	root.SetFlagErrorFunc(flagError)
	root.SetArgs(joinYesNo(root, args))
	root.SetOut(stdout)
	root.SetErr(stderr)
	err := root.Execute()
	if status, ok := errors.AsType[ExitStatus](err); ok {
		return int(status)
	}
	if err != nil {
		fmt.Fprintln(stderr, "yore:", Printable(strings.ReplaceAll(err.Error(), "\n", "; ")))
		return 1
	}
	return 0
}

// Printable escapes whatever a terminal would act on rather than show.
func Printable(text string) string {
	var b strings.Builder
	for _, r := range text {
		if unicode.IsGraphic(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return b.String()
}

func versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Print the version",
		Args:  noArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := fmt.Fprintln(cmd.OutOrStdout(), "yore", version.String())
			return err
		},
	}
}
