package cli

import (
	"fmt"
	"os"
	"regexp"
	"strings"

	"github.com/spf13/cobra"

	"github.com/yoredb/yore/cmd/yore/internal/config"
	"github.com/yoredb/yore/internal/settings"
)

// Shorthands give the flags of settings a letter each, when they are a command's Annotations.
type Shorthands = map[string]string

// Configure gives cmd --env-file and a flag for each named setting, or for all
// of them if none is named, and makes it call run with the loaded settings.
func Configure(cmd *cobra.Command, run func(*config.Config) error, names ...string) *cobra.Command {
	if len(names) == 0 {
		for _, s := range settings.Known() {
			names = append(names, s.Name)
		}
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	values := make([]flagValue, len(names))
	for i, name := range names {
		s := settings.Lookup(name)
		values[i] = flagValue{text: s.Default, kind: s.Kind()}
		flag := flags.VarPF(&values[i], name, cmd.Annotations[name], s.Help)
		flag.Hidden = s.Inert
		if s.Kind() == settings.YesNo {
			flag.NoOptDefVal = "yes"
		}
		if s.Unless != "" {
			flag.DefValue += ", or " + s.Unless
		}
	}
	envFile := flags.String("env-file", "", "Read settings from this `file` in place of .env.")

	cmd.Args = noArgs
	cmd.RunE = func(*cobra.Command, []string) error {
		given := map[string]string{}
		for i, name := range names {
			if !flags.Changed(name) {
				continue
			}
			// An empty shell variable leaves "--requirepass --ephemeral".
			if next, ok := strings.CutPrefix(values[i].text, "--"); ok && flags.Lookup(strings.Split(next, "=")[0]) != nil {
				return fmt.Errorf("flag --%s needs a value", name)
			}
			given[name] = values[i].text
		}
		cfg, err := config.Load(config.Sources{Flags: given, Environ: os.Environ(), EnvFile: *envFile})
		if err != nil {
			return err
		}
		return run(cfg)
	}
	return cmd
}

// Warn prints the warnings from loading, for a command that has no log.
func Warn(cmd *cobra.Command, cfg *config.Config) {
	for _, w := range cfg.Warnings {
		cmd.PrintErrln("yore: warning:", Printable(w))
	}
}

// flagValue takes any text, so that a bad value gets the same message from
// every source.
type flagValue struct{ text, kind string }

func (v *flagValue) String() string { return v.text }
func (v *flagValue) Type() string   { return v.kind }

func (v *flagValue) Set(text string) error {
	if v.kind == settings.Patterns && v.text != "" {
		text = v.text + " " + text
	}
	if v.kind == settings.Lines && v.text != "" {
		text = v.text + "\n" + text
	}
	v.text = text
	return nil
}

// joinYesNo rewrites "--appendonly no" as "--appendonly=no". A flag that may
// stand alone, like --ephemeral, otherwise takes a value only after "=".
func joinYesNo(root *cobra.Command, args []string) []string {
	cmd, _, _ := root.Find(args) // Execute reports an unknown one
	joined := make([]string, 0, len(args))
	for i := 0; i < len(args); i++ {
		arg := args[i]
		name, isFlag := strings.CutPrefix(arg, "--")
		s := settings.Lookup(name)
		if isFlag && cmd.Flags().Lookup(name) != nil && s != nil && s.Kind() == settings.YesNo && i+1 < len(args) && !strings.HasPrefix(args[i+1], "-") {
			i++
			arg += "=" + args[i]
		}
		joined = append(joined, arg)
	}
	return joined
}

// noArgs does not repeat the argument, which may be the rest of a password.
func noArgs(cmd *cobra.Command, args []string) error {
	if len(args) > 0 {
		return fmt.Errorf("%s takes only flags; quote a value that has spaces (see %s --help)", cmd.Name(), cmd.CommandPath())
	}
	return nil
}

// throughFlagName matches a parser's message as far as the first flag name.
// What follows may be a password, as in "-requirepass=…".
var throughFlagName = regexp.MustCompile(`^[a-z ]+: ('.'|-[\w-]*)`)

func flagError(cmd *cobra.Command, err error) error {
	cause := throughFlagName.FindString(err.Error())
	if cause == "" {
		cause = err.Error()
	}
	return fmt.Errorf("%s (see %s --help)", cause, cmd.CommandPath())
}
