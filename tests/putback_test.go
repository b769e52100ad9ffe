package tests

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/internal/testutil/certtest"
	"github.com/yoredb/yore/tests/internal/rig"
)

// A followed is a primary and the Yore that follows it.
type followed struct {
	*workDir
	primary, yore *server
	site          conn // to the primary
}

func follow(t *testing.T, primary *server, flags ...string) *followed {
	f := &followed{workDir: newWorkDir(t), primary: primary, site: primary.dial()}
	f.yore = f.serve(append(flags, "--replicaof", primary.Addr())...)
	f.now()
	return f
}

// now returns a time at which Yore has all of the primary's writes. A dry run waits for that.
func (f *followed) now() string {
	f.t.Helper()
	f.rewind(0, "now", "--dry-run", "--match", "no key")
	return f.yore.dial().do("NOW").Text
}

func (f *followed) rewind(status int, at string, flags ...string) string {
	f.t.Helper()
	return f.run(status, append([]string{"rewind", "--at", at, "--from", f.yore.url(), "--to", f.primary.url()}, flags...)...)
}

func (f *followed) undo(status int, from string, flags ...string) string {
	f.t.Helper()
	return f.run(status, append([]string{"undo", "--from", from, "--url", f.yore.url(), "--to", f.primary.url()}, flags...)...)
}

// runPrinted runs the command that follows some words in an output.
func (s *workDir) runPrinted(status int, out, words string) string {
	s.t.Helper()
	found := regexp.MustCompile(words + `.*\n  yore (.*)`).FindStringSubmatch(out)
	if found == nil {
		s.t.Fatalf("no command follows %q in:\n%s", words, out)
	}
	return s.run(status, append(strings.Fields(strings.ReplaceAll(found[1], "'", "")), "--yes")...)
}

// send requires each of the commands, which semicolons separate, to succeed. It returns the replies.
func (c conn) send(commands string) (replies string) {
	c.t.Helper()
	for command := range strings.SplitSeq(commands, ";") {
		reply := c.do(command)
		if reply.IsError() {
			c.t.Fatalf("%s: %v", command, reply)
		}
		replies += reply.String() + "\n"
	}
	return replies
}

func requireSame(t *testing.T, got, want string) {
	t.Helper()
	if got != want {
		t.Fatalf("got\n%s\nwant\n%s", got, want)
	}
}

func testRewindOfAPrimary(t *testing.T, primary *server) {
	const read = `GET s; EXISTS new; HGETALL h; TTL h; LRANGE l 0 -1; SORT set; ZRANGE z 0 -1 WITHSCORES; XRANGE x - +;
		XPENDING x g; GET same; SELECT 9; GET far; SELECT 0; DBSIZE`
	primary.dial().send(`SET s old; HSET h a 1; RPUSH l a b; SADD set 1 2; ZADD z 1.5 m; XADD x 1-1 f v; XADD x 2-1 f v;
		XGROUP CREATE x g 0; XREADGROUP GROUP g worker COUNT 1 STREAMS x >; SET same 1; SELECT 9; SET far old`)
	f := follow(t, primary)
	f.site.send("SET timed 1 PXAT 9000000000000")
	at, good := f.now(), f.site.send(read)
	f.site.send(`SET s bad; SET new 1; HSET h b 2; EXPIRE h 9000; DEL l; SADD set 3; SET z string; XGROUP DESTROY x g;
		SET same 2; SET same 1; PERSIST timed; SELECT 9; FLUSHDB; SELECT 0`)

	mentions(t, f.rewind(0, at, "--dry-run"), "8 keys would be restored, and 1 deleted", "not atomic")
	mentions(t, f.rewind(1, at), "add --yes")
	mentions(t, f.rewind(1, "0", "--yes"), "did not have the primary's keys until")
	mentions(t, f.undo(1, "0", "--yes"), "did not have the primary's keys until")
	mentions(t, f.run(1, "rewind", "--at", at, "--from", f.yore.url(), "--yes"), "add --to "+primary.url())
	f.site.expect("GET s", `"bad"`)

	mentions(t, f.rewind(0, at, "--yes", "--match", "s*"), "2 keys restored, and 0 deleted")
	out := f.rewind(0, at, "--yes")
	mentions(t, out, "6 keys restored, and 1 deleted", "not atomic")
	requireSame(t, f.site.send(read), good)
	mentions(t, f.runPrinted(0, out, "interrupted"), "0 keys restored, and 0 deleted")
	f.yore.dial().expect("PEXPIRETIME timed", "(integer) 9000000000000")
	f.runPrinted(0, out, "rewind back")
	f.site.expect("GET z", `"string"`)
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

func TestPuttingBackAYorePrimary(t *testing.T) {
	t.Parallel()
	for name, test := range primaryTests {
		t.Run(name, func(t *testing.T) { test(t, newWorkDir(t).serve()) })
	}
	t.Run("increments in transactions", func(t *testing.T) {
		f := follow(t, newWorkDir(t).serve())
		f.site.send("SET n 100; HSET h a 100; HPEXPIREAT h 9000000000000 FIELDS 1 a; ZADD z 100 m; SET s old")
		from := f.now()
		f.site.send("MULTI; DECRBY n 30; SET s bad; HINCRBY h a -30; HINCRBY new a -30; ZINCRBY z -30 m; EXEC")
		to := f.now()
		f.site.send("INCRBYFLOAT n 0.5; HINCRBY h a 5; HINCRBY new a 5; ZINCRBY z 5 m")
		f.undo(0, from, "--to", to, "--yes")
		f.site.expect("MGET n s", `["100.5", "old"]`)
		requireSame(t, f.site.send("HGET h a; HGET new a; ZSCORE z m"), "\"105\"\n\"5\"\n\"105\"\n")
		f.site.expect("HPEXPIRETIME h FIELDS 1 a", "[(integer) 9000000000000]")
	})
	t.Run("more keys than one reply holds", func(t *testing.T) {
		f := follow(t, newWorkDir(t).serve(), "--client-output-buffer-limit", "normal 2mb 0 0")
		const fill = "for i=1,5000 do redis.call('set','k'..i,string.rep(i,100)) end redis.call('setrange','large',1300000,'x')"
		check(t, f.primary.client(redis.Options{}).Eval(t.Context(), fill+" return 1", nil).Err())
		for _, putBack := range []func(int, string, ...string) string{f.undo, f.rewind} {
			at := f.now()
			f.site.send("FLUSHALL")
			mentions(t, putBack(0, at, "--dry-run"), "5001 keys would")
			mentions(t, putBack(0, at, "--yes"), ": 5001 keys")
			f.site.expect("DBSIZE", "(integer) 5001")
			f.site.expect("GET k4321", `"`+strings.Repeat("4321", 100)+`"`)
		}
	})
	t.Run("undo twice", func(t *testing.T) {
		f := follow(t, newWorkDir(t).serve())
		f.site.send("RPUSH l a b")
		from := f.now()
		f.site.send("RPUSH l a; LPOP l")
		to := f.now()
		f.site.send("RPUSH l a")
		out := f.undo(0, from, "--to", to, "--yes")
		f.site.send("RPUSH l c")
		mentions(t, f.runPrinted(0, out, "interrupted"), "nothing to undo")
		f.site.expect("LRANGE l 0 -1", `["a", "b", "a", "c"]`)
	})
	t.Run("fields that expire", func(t *testing.T) {
		f := follow(t, newWorkDir(t).serve())
		f.site.send("HSET h a 1 b 2; HPEXPIREAT h 9000000000000 FIELDS 1 a")
		at := f.now()
		for _, putBack := range []func(int, string, ...string) string{f.undo, f.rewind} {
			f.site.send("DEL h")
			putBack(0, at, "--yes")
			f.site.expect("HPEXPIRETIME h FIELDS 2 a b", "[(integer) 9000000000000, (integer) -1]")
			at = f.now()
		}
	})
}

func TestRewindOfYoreItself(t *testing.T) {
	t.Parallel()
	work := newWorkDir(t)
	srv := work.serve("--databases", "1000")
	c := srv.dial()
	c.send("SET k old; SELECT 999; SET k old")
	rewind := []string{"rewind", "--at", c.do("NOW").Text, "--port", srv.Port}
	c.send("FLUSHALL; SET new 1")
	mentions(t, work.run(1, rewind...), "3 keys would change", "add --yes")
	mentions(t, work.run(0, append(rewind, "--db", "0", "--dry-run")...), "1 key would change")
	out := work.run(0, append(rewind, "--yes")...)
	mentions(t, out, "Rewound: 3 keys changed")
	c.expect("MGET k new", `["old", (nil)]`)
	work.runPrinted(0, out, "rewind back")
	c.expect("MGET k new", `[(nil), "1"]`)
	mentions(t, work.runFailing("rewind", "--port", srv.Port), "--at")
	mentions(t, work.runFailing(append(rewind, "--yes", "--to", "")...), "--to must not be empty")
}

func TestRewindOfAServerThatIsNotFollowed(t *testing.T) {
	t.Parallel()
	work := newWorkDir(t)
	yore, other := work.serve(), newWorkDir(t).serve("--requirepass", "s3cret")
	c := yore.dial()
	c.send("SET k old")
	rewind := []string{"rewind", "--at", c.do("NOW").Text, "--from", yore.url(), "--yes", "--to", "redis://:s3cret@" + other.Addr()}
	c.send("DEL k")
	refusal := work.runFailing(rewind...)
	mentions(t, refusal, "may be the wrong server", "--force")
	out := work.run(0, append(rewind, "--force")...)
	if mentions(t, out, "1 key restored", ":PASSWORD@"); strings.Contains(refusal+out, "s3cret") {
		t.Errorf("the password is in:\n%s\n%s", refusal, out)
	}
	requireSame(t, other.dial().send("AUTH s3cret; GET k"), "OK\n\"old\"\n")
}

func TestEachSideHasItsOwnCertificates(t *testing.T) {
	t.Parallel()
	work := newWorkDir(t)
	// serve returns a server's URL, and the flags that reach it as that side.
	serve := func(side string) (conn, string, []string) {
		ca, port := certtest.New(t, "ca", nil), freePort(t)
		own, user := certtest.New(t, "server", ca), certtest.New(t, "user", ca)
		srv := newWorkDir(t).serve("--tls-port", port, "--tls-cert-file", own.CertFile, "--tls-key-file", own.KeyFile,
			"--tls-ca-cert-file", ca.CertFile, "--tls-auth-clients", "yes")
		side = "--" + side
		return srv.dial(), "rediss://127.0.0.1:" + port, []string{side + "-cacert", ca.CertFile, side + "-cert", user.CertFile, side + "-key", user.KeyFile}
	}
	source, from, fromFlags := serve("from")
	target, to, toFlags := serve("to")
	source.send("SET k old")
	at := source.do("NOW").Text
	source.send("SET k new")

	mentions(t, work.runFailing("import", from, "--to", to), "certificate")
	work.run(0, slices.Concat([]string{"import", from, "--to", to}, fromFlags, toFlags)...)
	target.expect("GET k", `"new"`)
	mentions(t, work.run(0, append([]string{"export", "--from", from}, fromFlags...)...), `"new"`)
	out := work.run(0, slices.Concat([]string{"rewind", "--at", at, "--from", from, "--to", to, "--yes", "--force"}, fromFlags, toFlags)...)
	target.expect("GET k", `"old"`)
	work.runPrinted(0, out, "interrupted")
	mentions(t, work.runFailing(append([]string{"export", "--from", strings.Replace(from, "rediss", "redis", 1)}, fromFlags...)...), "rediss://")
}
