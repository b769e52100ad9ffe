package engine_test

import (
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/yoredb/yore/server/internal/command/commandtest"
)

const (
	refused       = "(error) ERR the reply is larger than"
	ranButRefused = "(error) ERR the command ran, but"
)

// allocated returns how many bytes of the heap fn allocates.
func allocated(fn func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	fn()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

func eval(b *commandtest.Client, script string) {
	b.Execute([][]byte{[]byte("EVAL"), []byte(script), []byte("0")})
}

func TestHugeReplyIsRefusedBeforeItIsBuilt(t *testing.T) {
	b := commandtest.New(t)
	v := strings.Repeat("v", 10_000)
	b.Send("SET k "+v, "SADD s a "+v, "HSET h f "+v, "ZADD z 1 "+v)
	b.Replies()
	b.Out.SetLimit(100 << 20)
	for name, run := range map[string]func(){
		"SRANDMEMBER": func() { b.Send("SRANDMEMBER s -10000000") },
		"HRANDFIELD":  func() { b.Send("HRANDFIELD h -10000000 WITHVALUES") },
		"ZRANDMEMBER": func() { b.Send("ZRANDMEMBER z -10000000") },
		"MGET":        func() { b.Send("MGET" + strings.Repeat(" k", 11_000)) },
		"HMGET":       func() { b.Send("HMGET h" + strings.Repeat(" f", 11_000)) },
		"ASOF":        func() { b.Send("ASOF now SRANDMEMBER s -10000000") },
		"EVAL":        func() { eval(b, "local t = string.rep('v', 10000) for i = 1, 40 do t = {t, t} end return t") },
	} {
		if n := allocated(run); n > 16<<20 {
			t.Errorf("%s allocated %d bytes", name, n)
		}
		b.Send("PING")
		b.Expect(refused, "PONG")
	}
}

func TestRepeatedValueIsHeldOnce(t *testing.T) {
	b := commandtest.New(t)
	b.Send("SETRANGE k 1000000 x")
	for range 39 {
		b.Send("APPEND k y")
	}
	b.Replies()
	for name, run := range map[string]func(){
		"MGET":    func() { b.Send("MGET" + strings.Repeat(" k", 40)) },
		"HISTORY": func() { b.Send("HISTORY k") },
		"EVAL":    func() { eval(b, "local v, t = redis.call('GET', 'k'), {} for i = 1, 40 do t[i] = v end return t") },
	} {
		if n := allocated(run); n > 20<<20 || b.Out.Len() < 40e6 {
			t.Errorf("%s allocated %d bytes for a reply of %d", name, n, b.Out.Len())
		}
		b.WaitForCommits()
		b.Out.Reset(nil)
	}
}

func TestScriptReadsAReplyInPieces(t *testing.T) {
	b := commandtest.New(t)
	b.Send("SETRANGE a 999999 x", "SETRANGE b 999999 y")
	eval(b, `local s = '' for _, v in ipairs(redis.call('MGET', 'a', 'b', 'a', 'none', 'a', 'b')) do
		s = s .. (v and #v == 1000000 and v:sub(-1) or '-') end return s`)
	b.Expect("(integer)", "(integer)", `"xyx-xy"`)
}

func TestRefusedWriteChangesNothing(t *testing.T) {
	b := commandtest.New(t)
	v := strings.Repeat("v", 2000)
	b.Send("SET k "+v, "RPUSH l "+v+" "+v, fmt.Sprintf("SADD s 1%s 2%[1]s 3%[1]s", v), "ZADD z 1 "+v, "XADD x 1-1 f "+v, "XGROUP CREATE x g 0")
	b.Replies()
	b.Out.SetLimit(1000)
	for _, line := range []string{
		"GETDEL k", "GETSET k w", "SET k w GET", "GETEX k PXAT 1",
		"LPOP l", "RPOP l 2", "BLPOP l 0", "LMPOP 1 l LEFT", "BLMPOP 0 1 l LEFT", "LMOVE l m LEFT LEFT",
		"SPOP s", "SPOP s 2", "SPOP s 3", "ZPOPMIN z", "BZPOPMAX z 0", "ZMPOP 1 z MIN", "BZMPOP 0 1 z MAX",
		"XREADGROUP GROUP g c NOACK STREAMS x >",
	} {
		b.Send(line, "STRLEN k", "LLEN l", "SCARD s", "ZCARD z")
		b.Expect(refused, "(integer) 2000", "(integer) 2", "(integer) 3", "(integer) 1")
	}
	b.Send("XREADGROUP GROUP g c STREAMS x >", "XPENDING x g")
	b.Expect(ranButRefused, "[(integer) 1,")
	eval(b, "redis.call('SET', 'wrote', 1) return redis.call('GET', 'k')")
	b.Expect(ranButRefused)
}

func TestTransactionPastTheLimitAcknowledgesEveryWrite(t *testing.T) {
	b := commandtest.New(t)
	v := strings.Repeat("v", 950)
	b.Send("RPUSH l "+v+" "+v, "MULTI", "LPOP l", "LPOP l", "INCR n", "LLEN l")
	b.Replies()
	b.Out.SetLimit(1000)
	b.Send("EXEC")
	got := b.Replies()[0]
	if !strings.HasPrefix(got, `["`+v+`", `+refused) || !strings.HasSuffix(got, "(integer) 1, (integer) 1]") {
		t.Errorf("got %s", got)
	}
}

func TestHistoryPagesKeepToTheLimit(t *testing.T) {
	b := commandtest.New(t)
	b.Send("SETRANGE k 9999 x", "APPEND k y", "APPEND k z")
	b.Replies()
	b.Out.SetLimit(25_000)
	b.Send("HISTORY k")
	b.Expect("(error) ERR these entries are too large")
	for _, line := range []string{"HISTORY k COUNT 2", "CHANGES 0 WITHVALUES"} {
		b.Send(line)
		b.Expect("[")
	}
}

func TestRepliesShareTheFreeMemory(t *testing.T) {
	b := commandtest.New(t)
	m := &b.Engine.ReplyMemory
	b.Engine.SetUsableMemory(100 << 20)
	for _, c := range []struct{ unsent, outputLimit, reply, queue int64 }{
		{0, 0, 50 << 20, 100 << 20},
		{0, 1 << 20, 1 << 20, 1 << 20},
		{60 << 20, 1 << 30, 20 << 20, 40 << 20},
		{200 << 20, 1 << 30, 4 << 20, 4 << 20},
	} {
		m.Unsent.Store(c.unsent)
		if reply, queue := b.Engine.ReplyLimit(c.outputLimit), m.QueueLimit(c.outputLimit, 0); int64(reply) != c.reply || queue != c.queue {
			t.Errorf("%+v: got %d for a reply and %d for the queue", c, reply, queue)
		}
	}
}

func TestFreeMemoryBoundsScriptsAndThePast(t *testing.T) {
	b := commandtest.New(t)
	b.Send("SETRANGE k 5000000 x")
	b.Replies()
	b.Engine.SetUsableMemory(10 << 20)
	eval(b, "return #redis.call('GET', 'k')")
	b.Send("ASOF now STRLEN k")
	b.Expect("(error) ERR the reply is too large for a script", "(error) ERR a read of the past may load at most")
}

func TestFreeMemoryBoundsAnUndo(t *testing.T) {
	b := commandtest.New(t)
	b.Send("SETRANGE k 5000000 x")
	b.Replies()
	b.Engine.SetUsableMemory(10 << 20)
	b.Send("UNDO 0 now")
	b.Send("STRLEN k")
	b.Expect("(error) ERR this undo needs more than 4 MB", "(integer) 5000001")
}

// expectNothingBuilding checks that all of 100 MB is free, of which a little under half can be taken.
func expectNothingBuilding(t *testing.T, b *commandtest.Client) {
	t.Helper()
	b.Out.Reset(nil)
	b.Engine.SetUsableMemory(100 << 20)
	m, half := &b.Engine.ReplyMemory, b.Engine.ReplyLimit(0)
	if !m.Take(0, half) || m.Take(half, 1) {
		t.Error("memory that was taken has not been returned exactly")
	}
}

func TestRepliesThatAreBeingBuiltShareTheFreeMemory(t *testing.T) {
	b := commandtest.New(t)
	b.Send("SETRANGE k 5000000 x", "RPUSH l"+strings.Repeat(" "+strings.Repeat("v", 1000), 5000))
	b.Replies()
	b.Engine.SetUsableMemory(100 << 20)
	b.Out.SetLimit(1 << 30)
	others := b.Engine.ReplyLimit(0)
	b.Engine.ReplyMemory.Take(0, others)
	for _, line := range []string{"GET k", "GETDEL k", "MGET l l k", "LRANGE l 0 -1", "LPOP l 5000"} {
		b.Send(line, "STRLEN k", "LLEN l")
		b.Expect(refused, "(integer) 5000001", "(integer) 5000")
	}
	eval(b, "return #redis.call('GET', 'k')")
	b.Send("HISTORY k")
	b.Expect("(error) ERR the reply is too large for a script", "(error) ERR the command needs more working memory")

	// Every write is acknowledged, wherever in the transaction the memory runs out.
	b.Send("MULTI")
	for range 5000 {
		b.Send("LINDEX l 0", "INCR n")
	}
	b.Replies()
	b.Send("EXEC")
	if got := b.Replies()[0]; strings.Count(got, "(integer)") != 5000 || !strings.Contains(got, refused) {
		t.Errorf("EXEC acknowledged %d writes, or refused no read", strings.Count(got, "(integer)"))
	}

	b.Engine.ReplyMemory.Return(others)
	eval(b, "return #redis.call('GET', 'k')")
	b.Send("GET k")
	b.Expect("(integer) 5000001", `"`)
	expectNothingBuilding(t, b)
}

func TestWorkingMemoryCountsAgainstTheFreeMemory(t *testing.T) {
	b := commandtest.New(t)
	eval(b, "for i = 1, 80000 do redis.call('ZADD', 'z', 3.4e15 + i, i) end")
	b.Send("SETRANGE a 6000 x", "SET out kept")
	b.Replies()
	lines := []string{
		"SORT z LIMIT 0 1", "SORT z STORE out", "LCS a a LEN", "ZUNIONSTORE out 1 z", "ZINTERSTORE out 1 z",
		"GEOSEARCHSTORE out z FROMMEMBER 1 BYRADIUS 100 km COUNT 1",
	}
	b.Engine.SetUsableMemory(1)
	for _, line := range lines {
		b.Send(line, "GET out")
		b.Expect("(error) ERR the command needs more working memory", `"kept"`)
	}
	b.Engine.SetUsableMemory(100 << 20)
	for _, line := range lines {
		if b.Send(line); strings.HasPrefix(b.Replies()[0], "(error)") {
			t.Errorf("%s was refused although there is room", line)
		}
	}
	expectNothingBuilding(t, b)
}
