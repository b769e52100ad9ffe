package engine_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/command/all"
	"github.com/yoredb/yore/server/internal/command/commandtest"
)

func TestPanicLeavesNoTrace(t *testing.T) {
	b := commandtest.New(t)
	b.Send("SET k before", "EXPLODE k private", "GET k", "TOGETHER SET other 1 ; EXPLODE k private", "EXISTS other", "SET k after")
	b.Expect("OK", "(error) "+string(command.ErrInternal), `"before"`, "(error) "+string(command.ErrInternal), "(integer) 0", "OK")
	if log := b.Logged.String(); !strings.Contains(log, "commandtest/commands.go") || strings.Contains(log, "private") {
		t.Errorf("the log must have the stack and no values:\n%s", log)
	}
}

func TestNestedCommandsAreOneCommit(t *testing.T) {
	b := commandtest.New(t)
	b.Send("TOGETHER SET k a ; INCR k ; APPEND k b ; SELECT 1 ; SET k c ; SAVE", "SELECT 0", "GETV k")
	b.Expect(`[OK, (error) ERR value is not an integer or out of range, (integer) 2, OK, OK, (error) ERR Command not allowed`,
		"OK", `["ab", (integer) 1]`)

	// These would take the store's locks a second time if they ran as they do alone.
	b.Send("TOGETHER CONFIG SET capacity 1 ; STATS ; INFO ; CONFIG RESETSTAT ; NOW ; GETAT k now ; HISTORY k ; LASTSAVE", "STATS")
	b.Expect(`[OK, ["keys", (integer) 2`, `["keys", (integer) 1`)
}

func TestPastReadsSeeTheirOwnPipeline(t *testing.T) {
	b := commandtest.New(t)
	b.Send("SET k a", "GETAT k VERSION 1", "SET k b", "GETAT k now", "SET k c", "HISTORY k")
	b.Expect("OK", `"a"`, "OK", `"b"`, "OK", `[["version", (integer) 3`)
}

// FuzzExecute checks that any command gives one whole reply, without a panic.
func FuzzExecute(f *testing.F) {
	for _, cmd := range all.Table().All() {
		name := strings.ReplaceAll(cmd.FullName, "|", " ")
		for _, args := range []string{"", " k", " k 1", " 1 k 1", " k -1 9223372036854775807", " k k k k k"} {
			f.Add(name + args)
		}
	}
	b := commandtest.New(f)
	b.Engine.Table = all.Table() // without the commands that panic on purpose
	b.Session = b.Engine.Open(&b.Out, b.Origin, nil)
	b.Engine.DB.Store().SetLimits(kv.Limits{MaxMemory: 1 << 20, Policy: kv.AllKeysLRU})
	f.Fuzz(func(t *testing.T, line string) {
		argv := commandtest.Argv(line)
		if len(argv) == 0 {
			return
		}
		b.T = t
		b.Multi.Reset()
		b.Execute(argv)
		want := 1
		if cmd := b.Engine.Table.Lookup(argv[0]); cmd != nil && strings.HasSuffix(cmd.Name, "unsubscribe") {
			want = max(len(argv)-1, 1) // one for each name
		}
		if replies := b.Replies(); len(replies) != want || b.Logged.Len() > 0 {
			t.Fatalf("%q answered %q and logged %s", line, replies, &b.Logged)
		}
	})
}

func failWrites(op, _ string) error {
	if op == "write" {
		return errors.New("no space left")
	}
	return nil
}

func TestRepliesToDiscardedCommitsBecomeErrors(t *testing.T) {
	b := commandtest.New(t)
	b.Send("SET k kept")
	b.Expect("OK")

	b.Fake.Disk.FailWith(failWrites)
	b.Send("PING", "SET k lost", "ECHO between", "GET k", "nosuch")
	b.Expect("PONG", "(error) MISCONF", `"between"`, "(error) MISCONF", "(error) ERR unknown command")
	b.Send("GET k", "SET k refused")
	b.Expect(`"kept"`, "(error) MISCONF")

	b.Fake.Disk.FailWith(nil)
	b.Engine.DB.Maintain()
	b.Send("SET k again")
	b.Expect("OK")
}

func TestLaterCommitDoesNotAcknowledgeAnEarlierOne(t *testing.T) {
	b := commandtest.New(t)
	b.Send("SET k kept")
	b.Expect("OK")

	b.Send("SET k lost")
	b.Fake.Disk.FailWith(failWrites)
	b.Engine.DB.Maintain()
	b.Fake.Disk.FailWith(nil)
	b.Engine.DB.Maintain()
	b.Send("APPEND k !", "GET k")
	b.Expect("(error) MISCONF", "(integer) 5", `"kept!"`)
}
