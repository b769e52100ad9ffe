//go:build external

package tests

import (
	"context"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/yoredb/yore/tests/internal/rig"
)

// Only on a terminal does redis-cli load COMMAND DOCS, and it aborts on any
// type there that it does not expect. script(1) lends it one.
func TestRedisCLIOnATerminal(t *testing.T) {
	srv := newWorkDir(t).serve()
	for _, protocol := range []string{"-2", "-3"} {
		ctx, cancel := context.WithTimeout(t.Context(), rig.Patience)
		cmd := exec.CommandContext(ctx, "script", "-qec", "redis-cli -h 127.0.0.1 -p "+srv.Port+" "+protocol, os.DevNull)
		cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "TERM=dumb", "REDISCLI_HISTFILE=" + os.DevNull}
		cmd.Stdin = strings.NewReader("help get\nPING\nquit\n")
		out, err := cmd.CombinedOutput()
		cancel()
		if err != nil {
			t.Fatalf("redis-cli %s: %v\n%s", protocol, err, out)
		}
		mentions(t, string(out), "summary:", "PONG")
	}
}

func TestYoreCLIOnATerminal(t *testing.T) {
	work := newWorkDir(t)
	srv := work.serve()
	ctx, cancel := context.WithTimeout(t.Context(), rig.Patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, "script", "-qec", `stty cols 120; exec "$BINARY" cli --port `+srv.Port, os.DevNull)
	cmd.Dir, cmd.Env = work.dir, []string{"PATH=" + os.Getenv("PATH"), "TERM=xterm", "HOME=" + work.dir, "BINARY=" + *binary}
	cmd.Stdin = strings.NewReader("SET k \"\\x1b[2J\"\nAUTH secret\nhist\tk\nquit\n")
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	mentions(t, string(out), "VERSION  TIME", `default@127.0.0.1  "\x1b[2J"`)
	if got := readFile(t, work.dir+"/.yore_history"); got != "SET k \"\\x1b[2J\"\nhistory k\n" {
		t.Errorf("the history file holds %q", got)
	}
}

func TestUndoAsksOnATerminal(t *testing.T) {
	work := newWorkDir(t)
	srv := work.serve()
	c := srv.dial()
	c.expect("SET k bad", "OK")
	for _, step := range []struct{ answer, says, exists string }{
		{"\n", "nothing was changed", "(integer) 1"},
		{"y\n", "Undone: 1 key changed", "(integer) 0"},
	} {
		ctx, cancel := context.WithTimeout(t.Context(), rig.Patience)
		cmd := exec.CommandContext(ctx, "script", "-qec", `exec "$BINARY" undo --from 0 --port `+srv.Port, os.DevNull)
		cmd.Dir, cmd.Env = work.dir, []string{"PATH=" + os.Getenv("PATH"), "BINARY=" + *binary}
		cmd.Stdin = strings.NewReader(step.answer)
		out, _ := cmd.CombinedOutput() // a no is a failure, and the output shows any other
		cancel()
		mentions(t, string(out), "Change 1 key? [y/N]", step.says)
		c.expect("EXISTS k", step.exists)
	}
}
