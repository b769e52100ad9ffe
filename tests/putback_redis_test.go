//go:build external

package tests

import (
	"fmt"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/tests/internal/rig"
)

func servePrimary(t *testing.T, flags ...string) *server {
	args := rig.Redis(append(flags, "--repl-diskless-sync-delay", "0", "--enable-debug-command", "yes", "--sanitize-dump-payload", "yes")...)
	return newWorkDir(t).killAtEnd(rig.Serve(rig.Command{Args: args, Dir: t.TempDir()}))
}

func TestPuttingBackARedisPrimary(t *testing.T) {
	t.Parallel()
	for name, test := range primaryTests {
		t.Run(name, func(t *testing.T) { test(t, servePrimary(t)) })
		// Without this command, a server is sent what Redis 6 takes.
		t.Run(name+" as for Redis 6", func(t *testing.T) { test(t, servePrimary(t, "--rename-command", "pexpiretime", "")) })
	}
}

func TestRewindOfEveryEncodingAfterAFlush(t *testing.T) {
	t.Parallel()
	primary := filledRedis(newWorkDir(t))
	primary.dial().send("CONFIG SET repl-diskless-sync-delay 0")
	f := follow(t, primary)
	want := fingerprint(primary)
	for _, putBack := range []func(int, string, ...string) string{f.rewind, f.undo} {
		at := f.now()
		f.site.send("FLUSHALL")
		putBack(0, at, "--yes")
		requireSame(t, fingerprint(primary), want)
	}
}

func TestPuttingBackValuesOverThePrimarysLimits(t *testing.T) {
	t.Parallel()
	f := follow(t, servePrimary(t))
	rdb := f.primary.client(redis.Options{})
	for i := range 30 {
		check(t, rdb.RPush(t.Context(), "list", strings.Repeat(fmt.Sprint(i%10), 100_000)).Err())
	}
	f.site.send("PEXPIREAT list 9000000000000; SETRANGE string 2000000 x; CONFIG SET proto-max-bulk-len 1mb")
	const read = "DEBUG DIGEST-VALUE list; PEXPIRETIME list"
	at, want := f.now(), f.site.send(read)
	for _, putBack := range []func(int, string, ...string) string{f.undo, f.rewind} {
		f.site.send("FLUSHALL")
		mentions(t, putBack(2, at, "--yes"), "1 key left alone", `"string"`, "proto-max-bulk-len")
		requireSame(t, f.site.send(read), want)
	}
}

func TestRewindOfAPrimaryThatCameBackEmpty(t *testing.T) {
	t.Parallel()
	f := follow(t, servePrimary(t))
	f.site.send("SET k old")
	at := f.now()
	f.primary.Kill()
	process, err := rig.ServeOn(rig.Command{Args: rig.Redis("--port", f.primary.Port, "--repl-diskless-sync-delay", "0"), Dir: t.TempDir()}, f.primary.Port)
	f.primary = f.killAtEnd(process, err)
	mentions(t, f.rewind(0, at, "--yes"), "did not see the writes between", "1 key restored")
	f.primary.dial().expect("GET k", `"old"`)
}

func TestRewindSkipsKeysThatAreNotFollowed(t *testing.T) {
	t.Parallel()
	for _, keys := range []int{2, 150} { // INFO lists 100
		f := follow(t, servePrimary(t, "--rename-command", "append", "module.append"))
		for i := range keys {
			f.site.send(fmt.Sprint("SET k", i, " a"))
		}
		at := f.now()
		f.site.send("SET plain 1")
		for i := range keys {
			f.site.send(fmt.Sprint("SET k", i, " b; module.append k", i, " c"))
		}
		mentions(t, f.rewind(2, at, "--yes"), "0 keys restored, and 1 deleted", fmt.Sprint(keys, " keys left alone"))
		f.site.expect("GET k1", `"bc"`)
	}
}

func TestPuttingBackAShardOfRedisCluster(t *testing.T) {
	t.Parallel()
	node := newWorkDir(t).killAtEnd(rig.ServeNode(rig.Command{Args: rig.Redis("--repl-diskless-sync-delay", "0"), Dir: t.TempDir()}))
	c := node.dial()
	c.send("CLUSTER ADDSLOTSRANGE 0 16383")
	eventually(t, "the cluster is up", func() bool { return strings.Contains(c.do("CLUSTER INFO").Text, "cluster_state:ok") })
	f := follow(t, node)
	for i := range 50 {
		c.send(fmt.Sprintf("SET {%d}a 1; SET {%[1]d}b 1", i))
	}
	for _, putBack := range []func(int, string, ...string) string{f.undo, f.rewind} {
		at := f.now()
		c.send("FLUSHALL")
		putBack(0, at, "--yes")
		c.expect("DBSIZE", "(integer) 100")
	}
}
