package command

import (
	"strings"
	"testing"
)

func TestPasswordsAreMarkedSecret(t *testing.T) {
	table := newTable(families)
	for _, line := range []string{
		"AUTH SECRET", "AUTH ann SECRET", "HELLO 3 AUTH ann SECRET SETNAME n", "HELLO 3 AUTH setname SECRET",
		"HELLO 3 ATUH ann SECRET", "ACL SETUSER ann on >SECRET", "ACL DRYRUN ann AUTH SECRET",
		"CONFIG SET maxclients 5 requirepass SECRET",
	} {
		argv := argvOf(line)
		cmd, err := table.resolve(argv)
		if err != nil {
			t.Fatal(err)
		}
		args := cmd.args(argv)
		for i, arg := range args {
			if strings.Contains(string(arg), "SECRET") && (cmd.secret == nil || !cmd.secret(args, i)) {
				t.Errorf("the password in %q would be shown", line)
			}
		}
	}
}
