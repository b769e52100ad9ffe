package command

import (
	"bufio"
	"bytes"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/internal/testutil/wiretest"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence"
	"github.com/yoredb/yore/resp"
)

var testFamily = family{commands: []command{
	{
		name: "explode", arity: 3, flags: write, keys: oneKey(overwrites),
		run: func(c *Call, args [][]byte) error {
			c.Out.Array(2)
			_, _ = c.Tx.Set(args[0], args[1], kv.NoDeadline)
			panic(string(args[1]))
		},
	},
	{
		// together runs the commands between semicolons as one commit.
		name: "together", arity: -2, flags: write, scope: wholeStore,
		run: func(c *Call, args [][]byte) error {
			commands := strings.Split(string(bytes.Join(args, []byte(" "))), ";")
			c.Out.Array(len(commands))
			for _, line := range commands {
				c.Execute(argvOf(line))
			}
			return nil
		},
	},
}}

func argvOf(line string) [][]byte { return bytes.Fields([]byte(line)) }

// A bench is a session with no connection, on a fake machine.
type bench struct {
	*Session
	t      testing.TB
	fake   *machine.Fake
	out    resp.Writer
	logged bytes.Buffer
}

func newBench(t testing.TB) *bench {
	b := &bench{t: t, fake: machine.NewFake()}
	opts := storage.Options{Machine: b.fake.Machine(), Logger: slog.New(slog.DiscardHandler)}
	db, err := persistence.Open("/data", opts)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := db.CloseWithoutSnapshot(); err != nil {
			t.Error(err)
		}
	})
	access, err := LoadAccess(new(settings.Values), opts.Logger)
	if err != nil {
		t.Fatal(err)
	}
	e := NewEngine(Config{
		DB: db, Access: access, Settings: settings.Defaults(), Log: slog.New(slog.NewTextHandler(&b.logged, nil)),
		Apply: func(v *settings.Values) {
			opts.Limits = kv.Limits{Capacity: v.Capacity, Policy: kv.Policy(v.MaxMemoryPolicy)}
			db.Configure(opts)
		},
	})
	e.table = newTable(append(slices.Clone(families), testFamily))
	b.Session = e.Open(&b.out, Origin{Host: "test"}, nil)
	return b
}

func (b *bench) send(lines ...string) {
	for _, line := range lines {
		b.Execute(argvOf(line))
	}
}

// replies settles, and returns all that has been answered.
func (b *bench) replies() []string {
	b.t.Helper()
	b.Settle()
	var replies []string
	for in := bufio.NewReader(bytes.NewReader(b.out.Bytes())); ; {
		if _, err := in.Peek(1); err != nil {
			break
		}
		reply, err := wiretest.ReadReply(in)
		if err != nil {
			b.t.Fatalf("%v in %q", err, b.out.Bytes())
		}
		replies = append(replies, reply.String())
	}
	b.out.Truncate(0)
	return replies
}

// expect checks how each reply starts.
func (b *bench) expect(want ...string) {
	b.t.Helper()
	if got := b.replies(); !slices.EqualFunc(got, want, strings.HasPrefix) {
		b.t.Fatalf("the replies are\n%q, want\n%q", got, want)
	}
}

func TestPanicLeavesNoTrace(t *testing.T) {
	b := newBench(t)
	b.send("SET k before", "EXPLODE k private", "GET k", "TOGETHER SET other 1 ; EXPLODE k private", "EXISTS other", "SET k after")
	b.expect("OK", "(error) "+string(errInternal), `"before"`, "(error) "+string(errInternal), "(integer) 0", "OK")
	if log := b.logged.String(); !strings.Contains(log, "execute_test.go") || strings.Contains(log, "private") {
		t.Errorf("the log must have the stack and no values:\n%s", log)
	}
}

func TestNestedCommandsAreOneCommit(t *testing.T) {
	b := newBench(t)
	b.send("TOGETHER SET k a ; INCR k ; APPEND k b ; SELECT 1 ; SET k c ; SAVE", "SELECT 0", "GETV k")
	b.expect(`[OK, (error) ERR value is not an integer or out of range, (integer) 2, OK, OK, (error) ERR Command not allowed`,
		"OK", `["ab", (integer) 1]`)

	// These would take the store's locks a second time if they ran as they do alone.
	b.send("TOGETHER CONFIG SET capacity 1 ; STATS ; INFO ; CONFIG RESETSTAT ; NOW ; GETAT k now ; HISTORY k ; LASTSAVE", "STATS")
	b.expect(`[OK, ["keys", (integer) 2`, `["keys", (integer) 1`)
}

func TestPastReadsSeeTheirOwnPipeline(t *testing.T) {
	b := newBench(t)
	b.send("SET k a", "GETAT k VERSION 1", "SET k b", "GETAT k now", "SET k c", "HISTORY k")
	b.expect("OK", `"a"`, "OK", `"b"`, "OK", `[["version", (integer) 3`)
}

// FuzzExecute checks that any command gives one whole reply, without a panic.
func FuzzExecute(f *testing.F) {
	for _, cmd := range newTable(families).all() {
		name := strings.ReplaceAll(cmd.fullName, "|", " ")
		for _, args := range []string{"", " k", " k 1", " 1 k 1", " k -1 9223372036854775807", " k k k k k"} {
			f.Add(name + args)
		}
	}
	b := newBench(f)
	b.engine.table = newTable(families)
	b.engine.store.SetLimits(kv.Limits{MaxMemory: 1 << 20, Policy: kv.AllKeysLRU})
	f.Fuzz(func(t *testing.T, line string) {
		argv := argvOf(line)
		if len(argv) == 0 {
			return
		}
		b.t = t
		b.endTransaction()
		b.Execute(argv)
		want := 1
		if cmd := b.engine.table.lookup(argv[0]); cmd != nil && strings.HasSuffix(cmd.name, "unsubscribe") {
			want = max(len(argv)-1, 1) // one for each name
		}
		if replies := b.replies(); len(replies) != want || b.logged.Len() > 0 {
			t.Fatalf("%q answered %q and logged %s", line, replies, &b.logged)
		}
	})
}

func failWrites(op, _ string) error {
	if op == "write" {
		return errors.New("no space left")
	}
	return nil
}

func TestDiscardedCommitsAreRetracted(t *testing.T) {
	b := newBench(t)
	b.send("SET k kept")
	b.expect("OK")

	b.fake.Disk.FailWith(failWrites)
	b.send("PING", "SET k lost", "ECHO between", "GET k", "nosuch")
	b.expect("PONG", "(error) MISCONF", `"between"`, "(error) MISCONF", "(error) ERR unknown command")
	b.send("GET k", "SET k refused")
	b.expect(`"kept"`, "(error) MISCONF")

	b.fake.Disk.FailWith(nil)
	b.engine.db.Maintain()
	b.send("SET k again")
	b.expect("OK")
}

func TestLaterCommitDoesNotVouchForAnEarlierOne(t *testing.T) {
	b := newBench(t)
	b.send("SET k kept")
	b.expect("OK")

	b.send("SET k lost")
	b.fake.Disk.FailWith(failWrites)
	b.engine.db.Maintain()
	b.fake.Disk.FailWith(nil)
	b.engine.db.Maintain()
	b.send("APPEND k !", "GET k")
	b.expect("(error) MISCONF", "(integer) 5", `"kept!"`)
}
