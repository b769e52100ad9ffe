package tests

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

func TestUndoKeepsWhatLiveWritersWrite(t *testing.T) {
	srv := newWorkDir(t).serve()
	c, job, site := srv.dial(), srv.dial(), srv.dial()
	job.do("CLIENT SETNAME job")
	c.fillKeys("key", 5000, "good")
	c.do("SET stock 100")
	from := c.now()
	job.fillKeys("key", 5000, "bad")
	for _, line := range []string{"DECRBY stock 30", "RPUSH queue bad", "HSET seen bad 1"} {
		job.do(line)
	}

	// The site writes to the job's keys before, during and after each undo.
	written := 0
	write := func() {
		n := strconv.Itoa(written)
		site.do("INCR stock")
		site.do("RPUSH queue " + n)
		site.do("HSET seen " + n + " 1")
		written++
	}
	for _, want := range []int64{5003, 0} {
		write()
		check(t, c.Send("UNDO", from, "now", "CLIENT", "*@job"))
		replies := make(chan wiretest.Reply, 1)
		go func() {
			reply, _ := c.Receive()
			replies <- reply
		}()
		for len(replies) == 0 {
			write()
		}
		if reply := <-replies; reply.Field("keys").Int != want || reply.Field("conflicts").String() != "(integer) 0" {
			t.Fatalf("UNDO answered %v; want %d keys", reply, want)
		}
	}
	c.expect("MGET stock key4999", fmt.Sprintf(`["%d", "good"]`, 100+written))
	c.expect("HLEN seen", fmt.Sprint("(integer) ", written))
	c.expect("LLEN queue", fmt.Sprint("(integer) ", written))
	c.expect("LINDEX queue 0", `"0"`)
}

func TestKillDuringAnUndoLeavesAllOrNothing(t *testing.T) {
	const keys = 10_000
	work := newWorkDir(t)
	srv := work.serve()
	c := srv.dial()
	c.fillKeys("key", keys, strings.Repeat("v", 200))
	c.do("SET stock 100")
	from := c.now()
	c.do("FLUSHALL")
	request := "UNDO " + from + " " + c.now()
	killAndCount := func(meanwhile func()) int64 {
		srv.Kill()
		meanwhile()
		srv = work.serve()
		c = srv.dial()
		return c.do("DBSIZE").Int
	}

	check(t, c.Send(strings.Fields(request+" DRYRUN")...))
	if n := killAndCount(func() {}); n != 0 {
		t.Fatalf("a dry run left %d keys", n)
	}
	// No kill can be timed to land inside the write for certain, so the commit is cut in half.
	segment := work.newest("*.seg")
	before := fileSize(t, segment)
	c.do(request)
	if n := killAndCount(func() { check(t, os.Truncate(segment, (before+fileSize(t, segment))/2)) }); n != 0 {
		t.Fatalf("half of an undo left %d keys", n)
	}
	check(t, c.Send(strings.Fields(request)...))
	if n := killAndCount(func() {}); n != 0 && n != keys+1 {
		t.Fatalf("a kill left %d keys", n)
	}
	c.do(request)
	if n := killAndCount(func() {}); n != keys+1 {
		t.Fatalf("an acknowledged undo left %d keys", n)
	}
}

func TestUndoOfLargeValues(t *testing.T) {
	work := newWorkDir(t)
	c := work.serve().dial()
	for _, fill := range []string{"'HSET', 'hash', i", "'RPUSH', 'list'"} {
		check(t, c.Send("EVAL", "for i = 1, 20000 do redis.call("+fill+", string.rep('v', 100) .. i) end", "0"))
		c.expectNext("(nil)")
	}
	c.do("SETBIT bits 20000000 1")
	undo := func(from string, keys int64) {
		t.Helper()
		if reply := c.do("UNDO " + from + " now CLIENT *@job"); reply.Field("keys").Int != keys || reply.Field("conflicts").Int != 0 {
			t.Fatalf("UNDO answered %v; want %d keys", reply, keys)
		}
	}
	as := func(name string, lines ...string) {
		c.do("CLIENT SETNAME " + name)
		for _, line := range lines {
			c.do(line)
		}
	}

	from := c.now()
	as("job", "HSET hash 7 bad", "LSET list 10000 bad", "LPOP list")
	as("site", "RPUSH list good")
	segment := work.newest("*.seg")
	before := fileSize(t, segment)
	undo(from, 2)
	if logged := fileSize(t, segment) - before; logged > 2000 {
		t.Errorf("undoing three elements logged %d bytes", logged)
	}

	as("job", "RENAME hash moved", "DEL list", "SETBIT bits 1 1", "SETBIT bits 2 1")
	as("site", "HSET moved kept 1", "HSET hash new 1")
	undo(from, 4)
	undo(from, 0)
	c.expect("HGETALL moved", `["kept", "1"]`)
	c.expect("HLEN hash", "(integer) 20001")
	c.expect("HSTRLEN hash 7", "(integer) 101")
	c.expect("LLEN list", "(integer) 20001")
	c.expect("LINDEX list 10000", `"`+strings.Repeat("v", 100)+`10001"`)
	c.expect("BITCOUNT bits", "(integer) 1")
}
