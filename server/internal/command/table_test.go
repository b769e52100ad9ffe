package command_test

import (
	"bytes"
	"strings"
	"testing"

	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/command/all"
	"github.com/yoredb/yore/server/internal/command/commandtest"
)

// render writes arguments back in the notation of parseSyntax.
func render(arguments []command.Argument, separator string) string {
	var parts []string
	for _, arg := range arguments {
		body := arg.Name
		switch arg.Kind {
		case "pure-token":
			body = ""
		case "block":
			body = render(arg.Children, " ")
		case "oneof":
			if body = render(arg.Children, " | "); !arg.Optional || arg.Token != "" {
				body = "<" + body + ">"
			}
		}
		text := strings.TrimSpace(arg.Token + " " + body)
		if arg.RepeatsToken {
			body = text
		}
		if arg.Multiple {
			text += " [" + body + " ...]"
		}
		if arg.Optional {
			text = "[" + text + "]"
		}
		parts = append(parts, text)
	}
	return strings.Join(parts, separator)
}

func TestSyntaxLosesNothing(t *testing.T) {
	syntaxes := []string{"key [GET pattern [GET pattern ...]] [LIMIT offset count] STREAMS key [key ...]"}
	for _, cmd := range all.Table().All() {
		syntaxes = append(syntaxes, cmd.Syntax)
	}
	for _, syntax := range syntaxes {
		if got, want := render(command.ParseSyntax(syntax), " "), command.KindSuffix.ReplaceAllString(syntax, ""); got != want {
			t.Errorf("%s\nis read as\n%s", want, got)
		}
	}
}

func TestEntriesAreComplete(t *testing.T) {
	for _, cmd := range all.Table().All() {
		if cmd.Arity == 0 || !strings.HasSuffix(cmd.Summary, ".") || cmd.Run == nil && cmd.Subcommands == nil {
			t.Errorf("%s lacks an arity, a summary or a handler", cmd.FullName)
		}
		// REWIND and UNDO start their own, after they have read the past.
		if cmd.Has(command.Write) && !cmd.NeedsTx() && cmd.Name != "rewind" && cmd.Name != "undo" {
			t.Errorf("%s writes without a transaction", cmd.FullName)
		}
	}
}

func TestMovableKeys(t *testing.T) {
	for _, tc := range []struct {
		specs      []command.KeySpec
		argv, want string
	}{
		{[]command.KeySpec{{At: 1}, {At: 2, Counted: true}}, "zunionstore d 2 a b weights 1 2", "d a b"},
		{[]command.KeySpec{{At: 1}, {At: 2, Counted: true}}, "zunionstore d 3 a b", "d"},
		{[]command.KeySpec{{At: 2, Counted: true}}, "eval script 0", ""},
		{[]command.KeySpec{{At: 1, Keyword: "STREAMS", Last: -1, Share: 2}}, "xread count 1 streams a b 0 0", "a b"},
		{[]command.KeySpec{{At: 1}, {At: 6, Keyword: "STORE"}}, "georadius k 0 0 1 m", "k"},
		{[]command.KeySpec{{At: 1}, {At: 6, Keyword: "STORE"}}, "georadius k 0 0 1 m store d", "k d"},
	} {
		cmd := command.Command{Keys: tc.specs}
		cmd.PlaceKeys()
		if got := bytes.Join(new(command.KeyList).Of(&cmd, commandtest.Argv(tc.argv)), []byte(" ")); string(got) != tc.want {
			t.Errorf("the keys of %q are %q, want %q", tc.argv, got, tc.want)
		}
	}
}

func TestPasswordsAreMarkedSecret(t *testing.T) {
	table := all.Table()
	for _, line := range []string{
		"AUTH SECRET", "AUTH ann SECRET", "HELLO 3 AUTH ann SECRET SETNAME n", "HELLO 3 AUTH setname SECRET",
		"HELLO 3 ATUH ann SECRET", "ACL SETUSER ann on >SECRET", "ACL DRYRUN ann AUTH SECRET",
		"CONFIG SET maxclients 5 requirepass SECRET",
	} {
		argv := commandtest.Argv(line)
		cmd, err := table.Resolve(argv)
		if err != nil {
			t.Fatal(err)
		}
		args := cmd.Args(argv)
		for i, arg := range args {
			if strings.Contains(string(arg), "SECRET") && (cmd.Secret == nil || !cmd.Secret(args, i)) {
				t.Errorf("the password in %q would be shown", line)
			}
		}
	}
}
