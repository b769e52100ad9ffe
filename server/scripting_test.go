package server

import (
	"errors"
	"io"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

// runAway starts a program that never ends, and returns once the server is busy with it.
// The commands that find this out are mostly waiting for the store when it happens.
func runAway(t *testing.T, r *rig, argv ...string) (runner, other *wiretest.Conn) {
	t.Helper()
	runner, other = r.dial(), r.dial()
	expect(t, other, "OK", "CONFIG", "SET", "busy-reply-threshold", "30")
	if err := runner.Send(argv...); err != nil {
		t.Fatal(err)
	}
	eventually(t, "the server is busy", func() bool { return do(t, other, "GET", "k").IsError() })
	return runner, other
}

func TestScriptKill(t *testing.T) {
	r := startRig(t, nil)
	runner, other := runAway(t, r, "EVAL", "while true do pcall(redis.call, 'dbsize') end", "0")
	sendLines(t, other, "PING", "GET a", "GET b", "INFO", "SHUTDOWN", "FUNCTION KILL", "FUNCTION STATS", "SCRIPT KILL")
	const busy = "(error) BUSY Redis is busy running a script. You can only call SCRIPT KILL or SHUTDOWN NOSAVE."
	expectNext(t, other, busy, busy, busy, busy, busy, busy, busy, "OK")
	expectNext(t, runner, "(error) ERR Script killed by user")
	expect(t, other, "OK", "EVAL", "return redis.call('set', 'k', 1)", "0")
}

func TestHousekeepingGoesOnDuringARunawayScript(t *testing.T) {
	r := startRig(t, map[string]string{"timeout": "10"})
	runner, idle := runAway(t, r, "EVAL", "while true do end", "0")
	eventually(t, "the idle client is closed", func() bool {
		r.fake.Clock.Advance(time.Minute)
		r.housekeep()
		idle.Timeout = 10 * time.Millisecond
		_, err := idle.Receive()
		return errors.Is(err, io.EOF)
	})
	expect(t, r.dial(), "OK", "SCRIPT", "KILL")
	expectNext(t, runner, "(error) ERR Script killed by user")
}

func TestFunctionKill(t *testing.T) {
	r := startRig(t, nil)
	expect(t, r.dial(), `"l"`, "FUNCTION", "LOAD", `#!lua name=l
		redis.register_function('spin', function(_, args) while args[1] do end return 1 end)`)
	runner, other := runAway(t, r, "FCALL", "spin", "0", "forever")
	sendLines(t, other, "SCRIPT KILL", "FUNCTION STATS", "FUNCTION KILL")
	expectNext(t, other, "(error) BUSY Redis is busy running a script. You can only call FUNCTION KILL",
		`["running_script", ["name", "spin", "command", ["FCALL", "spin", "0", "forever"]`, "OK")
	expectNext(t, runner, "(error) ERR Script killed by user")
	expect(t, other, "(integer) 1", "FCALL", "spin", "0")
}

func TestShutdownCommitsNoHalfScript(t *testing.T) {
	r := startRig(t, nil)
	expect(t, r.dial(), "OK", "SET", "k", "before")
	_, other := runAway(t, r, "EVAL", "redis.call('set', 'k', 'half') while true do end", "0")
	sendLines(t, other, "SCRIPT KILL")
	expectNext(t, other, "(error) UNKILLABLE")
	if err := r.stop(); err != nil {
		t.Fatal(err)
	}
	r.start()
	expect(t, r.dial(), `"before"`, "GET", "k")
}

func TestShutdownNoSaveEndsARunawayScript(t *testing.T) {
	r := startRig(t, nil)
	expect(t, r.dial(), "OK", "SET", "k", "before")
	block(t, r.dial(), "BLPOP", "q", "0")
	block(t, r.dial(), "CHANGES", "now", "BLOCK", "0")
	runner, other := runAway(t, r, "EVAL", "redis.call('set', 'k', 'half') redis.call('rpush', 'q', 'job') while true do end", "0")
	if reply, err := other.Do("SHUTDOWN", "NOSAVE"); !errors.Is(err, io.EOF) {
		t.Fatalf("SHUTDOWN NOSAVE answered %s, %v", reply, err)
	}
	if reply, err := runner.Receive(); err == nil {
		t.Errorf("the script answered %s", reply)
	}
	if err := r.stop(); err != nil {
		t.Fatal(err)
	}
	r.start()
	converse(t, r.dial(), "GET k;EXISTS q", `"before"`, "(integer) 0")
}

func TestForbiddenWriteLeavesAScriptKillable(t *testing.T) {
	r := startRig(t, nil)
	expect(t, r.dial(), "OK", "ACL", "SETUSER", "default", "-set")
	runner, other := runAway(t, r, "EVAL", "while true do redis.pcall('set', 'k', 1) end", "0")
	expect(t, other, "OK", "SCRIPT", "KILL")
	expectNext(t, runner, "(error) ERR Script killed by user")
}
