//go:build tools

package tests

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/tests/internal/rig"
)

func servePrimary(t *testing.T, flags ...string) *server {
	args := rig.Redis(append(flags, "--repl-diskless-sync-delay", "0", "--enable-debug-command", "yes", "--sanitize-dump-payload", "yes")...)
	return newWorkDir(t).killAtEnd(rig.Serve(rig.Command{Args: args, Dir: t.TempDir()}))
}

func testUndoOnAPrimary(t *testing.T, primary *server) {
	const read = "GET n; LRANGE l 0 -1; HGET h a; HGET h b; GET s; EXISTS new; XRANGE x - +; XPENDING x g"
	f := follow(t, primary)
	f.site.send("SET n 100 EX 9000; RPUSH l a; HSET h a 1; SET s old; XADD x 1-1 f v; XGROUP CREATE x g 0; XREADGROUP GROUP g worker STREAMS x >")
	from := f.now()
	f.site.send("DECRBY n 30; RPUSH l a; HSET h a bad; SET s bad; SET new 1; XADD x 2-1 f bad")
	to := f.now()
	f.site.send("INCRBY n 5; RPUSH l a; HSET h b 2; SET s kept; XREADGROUP GROUP g worker STREAMS x 0")
	damaged := f.site.send(read)

	mentions(t, f.undo(2, from, "--to", to, "--dry-run"), "5 keys would change, and 1 key has a conflict")
	out := f.undo(2, from, "--to", to, "--yes")
	mentions(t, out, "5 keys changed", "not atomic")
	f.site.expect("MGET n s new", `["105", "kept", (nil)]`)
	requireSame(t, f.site.send("LLEN l; HMGET h a b; XLEN x"), "(integer) 2\n[\"1\", \"2\"]\n(integer) 1\n")
	if ttl := f.site.do("TTL n").Int; ttl < 8000 {
		t.Errorf("the TTL of n is %d", ttl)
	}

	f.runPrinted(0, out, "undo back")
	requireSame(t, f.site.send(read), damaged)
	mentions(t, f.runPrinted(2, out, "interrupted"), "5 keys changed")
	f.site.send("INCR n; RPUSH l a")
	mentions(t, f.runPrinted(2, out, "interrupted"), "0 keys would change, and 1 key has a conflict")
	requireSame(t, f.site.send("GET n; LLEN l"), "\"106\"\n(integer) 3\n")
}

// While some counters never rest, no increment of theirs is lost, and none is taken back twice.
func testUndoBesideWriters(t *testing.T, primary *server) {
	const counters, busy = 300, 3
	f, rdb := follow(t, primary), primary.client(redis.Options{})
	from := f.now()
	for i := range counters {
		f.site.send(fmt.Sprint("INCR n", i, "; DECRBY n", i, " 1000000"))
	}
	var writer sync.WaitGroup
	var added [busy]int
	stop := make(chan struct{})
	halt := sync.OnceFunc(func() { close(stop); writer.Wait() })
	defer halt()
	writer.Go(func() {
		for i := 0; ; i = (i + 1) % busy {
			select {
			case <-stop:
				return
			default:
			}
			if rdb.Incr(t.Context(), fmt.Sprint("n", 100*i)).Err() == nil {
				added[i]++
			}
		}
	})
	args := []string{"undo", "--from", from, "--command", "decrby", "--url", f.yore.url(), "--to", primary.url(), "--yes"}
	f.runToAnyEnd(args...)
	f.site.expect("GET n1", `"1"`)
	halt()
	f.run(0, args...)
	for i := range counters {
		want := 1
		if i%100 == 0 {
			want += added[i/100]
		}
		f.site.expect(fmt.Sprint("GET n", i), fmt.Sprintf(`"%d"`, want))
	}
}

// runToAnyEnd allows the status that says that keys were left alone.
func (s *workDir) runToAnyEnd(args ...string) {
	s.t.Helper()
	p, err := rig.Start(s.command(args...))
	check(s.t, err)
	if status, err := p.Wait(); err != nil || status != 0 && status != 2 {
		s.t.Fatalf("exit status %d, %v; output:\n%s", status, err, p.Output())
	}
}

var primaryTests = map[string]func(*testing.T, *server){
	"rewind": testRewindOfAPrimary, "undo": testUndoOnAPrimary, "undo beside writers": testUndoBesideWriters,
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
