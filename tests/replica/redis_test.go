//go:build external

package replica

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/yoredb/yore/tests/internal/rig"
)

func TestYoreFollowsRedisThroughFaults(t *testing.T) {
	t.Parallel()
	for _, diskless := range []string{"yes", "no"} {
		t.Run("diskless="+diskless, func(t *testing.T) {
			t.Parallel()
			newPair(t, redis, yore, "--repl-diskless-sync", diskless).runFaults()
		})
	}
}

func TestRedisFollowsYoreThroughFaults(t *testing.T) {
	t.Parallel()
	newPair(t, yore, redis).runFaults()
}

// This shows that the faults ask no more of Yore than Redis does itself.
func TestRedisFollowsRedisThroughFaults(t *testing.T) {
	t.Parallel()
	newPair(t, redis, redis).runFaults()
}

func TestYoreResumesFromRedisUnderLoad(t *testing.T) { resumeUnderLoad(t, redis) }

func TestCutOverFromRedisAndBack(t *testing.T) { cutOverAndBack(t, redis) }

func TestComparisonNoticesOneWrongByte(t *testing.T) {
	t.Parallel()
	p := newPair(t, redis, yore)
	p.link.corrupt("7777777", "7777778")
	writes := []string{
		"SET string 7777777", "RPUSH list 7777777", "SADD set 7777777", "HSET hash f 7777777", "ZADD zset 7777777 m",
		"XADD stream 1-1 f 7777777", "XGROUP CREATE group g 7777777 MKSTREAM", "SET deadline v PXAT 7777777000000",
	}
	for _, write := range writes {
		p.primary.do("SELECT", ownDB)
		p.primary.do(strings.Fields(write)...)
	}
	p.replica.catchUp(p.primary)
	if diff := differences(p.primary.read(present), p.replica.read(present)); strings.Count(diff, "\n  want ") != len(writes) {
		t.Errorf("want %d keys to differ, got:\n%s", len(writes), diff)
	}
}

func TestFailoverUpstreamNeedsNoCopy(t *testing.T) {
	t.Parallel()
	p := newPair(t, redis, yore)
	successor := redis.start(t, redis.following(p.primary.Port)...)
	successor.catchUp(p.primary)
	p.compare() // so that Yore is past the start of the successor's backlog
	p.syncing(byResuming, func() {
		p.link.cut()
		p.write()
		successor.catchUp(p.primary)
		p.primary.Kill()
		successor.do("REPLICAOF", "NO", "ONE")
		p.primary = successor
		p.write()
	})
	p.killReplica() // it must have stored the successor's ID
	p.finish()
}

func TestRedisResumesFromAPromotedYore(t *testing.T) {
	t.Parallel()
	p := newPair(t, redis, yore, "--repl-ping-replica-period", "3600") // a PING would put Redis ahead
	p.write()
	p.primary.do("FLUSHALL") // and so would a key that expired after the promotion
	p.compare()
	p.replica.do("REPLICAOF", "NO", "ONE")
	p.primary, p.replica = p.replica, p.primary
	p.link = newLink(t, p.primary)
	p.syncing(byResuming, func() {
		p.replica.do("REPLICAOF", "127.0.0.1", p.link.port)
		p.write()
	})
	p.finish()
}

func TestEmptyPrimaryIsPutBack(t *testing.T) {
	t.Parallel()
	p := newPair(t, redis, yore)
	for range 10 {
		p.write()
	}
	p.compare()
	before := p.past[len(p.past)-1]
	p.syncing(byCopying, func() {
		p.primary.Kill()
		p.link.cut()
		p.primary = redis.start(t)
	})
	p.replica.expect("DBSIZE", "(integer) 0")

	run(t, *binary, "rewind", "--at", before.at, "--yes", "--from", "redis://"+p.replica.Addr(), "--to", "redis://"+p.primary.Addr())
	p.primary.mustHold(before.held, present)
	p.finish()
}

func TestRedisCLIFetchesAnRDB(t *testing.T) {
	t.Parallel()
	p := newPair(t, yore, yore)
	for range 10 {
		p.write()
	}
	p.compare()
	loaded := redis.prepare(t)
	file := filepath.Join(loaded.command.Dir, "dump.rdb")
	run(t, "redis-cli", "-h", "127.0.0.1", "-p", p.primary.Port, "--rdb", file)
	loaded.run(rig.Serve)
	loaded.mustHold(p.primary.read(present), present)
}

// run requires that a program succeeds.
func run(t *testing.T, args ...string) {
	t.Helper()
	p, err := rig.Start(rig.Command{Args: args, Dir: t.TempDir()})
	check(t, err)
	status, err := p.Wait()
	check(t, err)
	if status != 0 {
		t.Fatalf("%v ended with status %d:\n%s", args, status, p.Output())
	}
}
