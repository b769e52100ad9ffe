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

func TestPermitsLogsNothing(t *testing.T) {
	b := newBench(t)
	b.engine.table = newTable(families)
	b.send("ACL SETUSER default resetkeys %R~a -del")
	for line, want := range map[string]bool{"GET a": true, "GET b": false, "SET a 1": false, "DEL a": false, "AUTH x": true} {
		argv := argvOf(line)
		if got := b.call.permits(b.engine.table.lookup(argv[0]), argv); got != want {
			t.Errorf("permits(%s) = %v", line, got)
		}
	}
	if logged := b.engine.access.denials.Latest(10); len(logged) > 0 {
		t.Errorf("ACL LOG has %v", logged)
	}
}
