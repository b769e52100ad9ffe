package cli

import (
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/yoredb/yore/cmd/yore/internal/config"
	"github.com/yoredb/yore/internal/settings"
)

func settingsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "settings",
		Short: "Print the settings that serve would use, and where each comes from",
	}
	return Configure(cmd, func(cfg *config.Config) error {
		Warn(cmd, cfg)
		return printSettings(cmd.OutOrStdout(), cfg)
	})
}

func printSettings(out io.Writer, cfg *config.Config) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, "SETTING\tSOURCE\tVALUE")
	for _, s := range settings.All() {
		value := s.Get(&cfg.Values)
		switch {
		case s.Secret && cfg.Given[s.Name] != "": // some secrets read back as empty
			value = "(hidden)"
		case value == "":
			value = "(none)"
		}
		fmt.Fprintf(w, "%s\t%s\t%s\n", s.Name, Printable(cfg.Origin(s.Name)), Printable(value))
	}
	return w.Flush()
}
