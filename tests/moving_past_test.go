package tests

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestExportAtATime(t *testing.T) {
	work := newWorkDir(t)
	srv := work.serve("--history-exclude", "token:*")
	c := srv.dial()
	c.fillKeys("key", 1500, "then")
	for _, command := range []string{
		"HSET cart tea 2", "RPUSH queue a b", "SADD set 1", "ZADD scores 1.5 ann", "XADD log 1-1 f v", "SET lease v PXAT 9000000000000",
		"SET token:1 hidden", "SET forgotten hidden", "SELECT 15", "SET far away",
	} {
		c.do(command)
	}
	then := c.now()
	for _, command := range []string{"FLUSHALL", "SELECT 0", "FORGET forgotten", "SET key1 later"} {
		c.do(command)
	}
	// export returns the header, and the sorted lines of the keys.
	export := func(args ...string) (string, []string) {
		t.Helper()
		work.run(0, append([]string{"export", "out.jsonl"}, args...)...)
		lines := slices.Collect(strings.Lines(readFile(t, filepath.Join(work.dir, "out.jsonl"))))
		return lines[0], slices.Sorted(slices.Values(lines[1 : len(lines)-1]))
	}

	header, online := export("--port", srv.Port, "--at", then)
	mentions(t, header, then)
	if len(online) != 1507 || strings.Contains(strings.Join(online, ""), "hidden") {
		t.Errorf("%d keys, or some that should be hidden", len(online))
	}
	target := work.serve("--ephemeral")
	work.run(0, "import", "out.jsonl", "--port", target.Port)
	restored := target.dial()
	restored.expect("MGET key1 key1499", `["then", "then"]`)
	restored.expect("LRANGE queue 0 -1", `["a", "b"]`)
	restored.expect("PEXPIRETIME lease", "(integer) 9000000000000")
	restored.do("SELECT 15")
	restored.expect("GET far", `"away"`)

	for at, want := range map[string]int{"now": 1, "-1ns": 1, "2200-01-01T00:00:00Z": 1, "0": 0} {
		if header, keys := export("--port", srv.Port, "--at", at); len(keys) != want || strings.Contains(header, "2200-") {
			t.Errorf("--at %s gave %d keys, behind %s", at, len(keys), header)
		}
	}
	horizon := c.info("history_horizon")
	mentions(t, work.run(1, "export", "--port", srv.Port, "--at", "-1d"), horizon)
	mentions(t, work.run(1, "export", "--dir", "yore-data", "--at", "now"), "is locked")

	srv.Kill()
	if _, offline := export("--dir", "yore-data", "--at", then, "--history-exclude", "token:*"); !slices.Equal(offline, online) {
		t.Errorf("the folder gives %d keys that are not the server's %d", len(offline), len(online))
	}
	header, _ = export("--dir", "yore-data", "--at", "0")
	mentions(t, header, horizon)
	mentions(t, work.run(1, "export", "--dir", "yore-data", "--at", "-1d"), horizon)
}

func TestExportAtNamesWhatIsWrong(t *testing.T) {
	work := newWorkDir(t)
	port := work.serve("--history=no").Port
	for args, want := range map[string]string{
		"--port " + port + " --at yesterday":      `invalid time "yesterday"`,
		"--port " + port + " --at=":               `invalid time ""`,
		"--port " + port + " --at 0":              "--history",
		"--port " + port + " --history-exclude x": "needs --dir",
		"--port " + port + " --at now --dir x":    "does not go with --dir",
		"--dir x":                                 "--at now",
		"--dir missing --at now":                  "missing",
	} {
		mentions(t, work.run(1, strings.Fields("export out.jsonl "+args)...), want)
	}
	if left, _ := filepath.Glob(filepath.Join(work.dir, "*out.jsonl*")); left != nil {
		t.Errorf("a failed export left %v", left)
	}
}
