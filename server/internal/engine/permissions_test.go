package engine_test

import (
	"testing"

	"github.com/yoredb/yore/server/internal/command/all"
	"github.com/yoredb/yore/server/internal/command/commandtest"
)

func TestPermitsLogsNothing(t *testing.T) {
	b := commandtest.New(t)
	b.Engine.Table = all.Table()
	b.Send("ACL SETUSER default resetkeys %R~a -del")
	for line, want := range map[string]bool{"GET a": true, "GET b": false, "SET a 1": false, "DEL a": false, "AUTH x": true} {
		argv := commandtest.Argv(line)
		if got := b.Permissions().Permits(b.Engine.Table.Lookup(argv[0]), argv); got != want {
			t.Errorf("permits(%s) = %v", line, got)
		}
	}
	if logged := b.Engine.Access.Denials.Latest(10); len(logged) > 0 {
		t.Errorf("ACL LOG has %v", logged)
	}
}
