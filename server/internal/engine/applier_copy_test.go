package engine_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/command/commandtest"
	"github.com/yoredb/yore/server/internal/engine"
)

// A replica is a client of an engine that follows a primary.
type replica struct {
	*commandtest.Client
	applier *engine.Applier
	at      kv.Position
}

func newReplica(t testing.TB) *replica {
	r := &replica{Client: commandtest.New(t), at: kv.Position{ID: "primary"}}
	r.Engine.DB.Store().SetReplica(true)
	r.applier = r.Engine.OpenApplier("primary")
	return r
}

func (r *replica) must(err error) {
	r.T.Helper()
	if err != nil {
		r.T.Fatal(err)
	}
}

func (r *replica) apply(lines ...string) {
	r.T.Helper()
	for _, line := range lines {
		r.at.Offset += int64(len(line))
		r.applier.Advance(r.at)
		r.must(r.applier.Apply(commandtest.Argv(line)))
	}
	r.must(r.applier.Wait())
}

func (r *replica) expectPosition(want kv.Position) {
	r.T.Helper()
	if got := r.Engine.DB.Store().Position(); got != want {
		r.T.Fatalf("the position is %+v, want %+v", got, want)
	}
}

// beginCopy passes all that another engine holds to a copy.
func (r *replica) beginCopy(primary *commandtest.Client) *engine.Copy {
	r.T.Helper()
	primary.Replies()
	reader, err := primary.Engine.DB.Store().OpenSnapshot(func(t int64) (int64, error) { return t, nil })
	r.must(err)
	defer reader.Close()
	c := r.applier.BeginCopy()
	r.must(reader.Each(func(e *kv.Entry) error {
		r.must(e.Fetch())
		return c.Put(e)
	}))
	for _, code := range reader.Libraries {
		r.must(c.Library(code))
	}
	return c
}

// expectActivity checks the writes of a command since a time, as ACTIVITY counts them.
func (r *replica) expectActivity(since int64, command string, writes, deletes int) {
	r.T.Helper()
	r.Send(fmt.Sprintf("ACTIVITY %d now COMMAND %s", since, command))
	if got, want := r.Replies()[0], fmt.Sprintf(`"writes", (integer) %d, "deletes", (integer) %d`, writes, deletes); !strings.Contains(got, want) {
		r.T.Fatalf("%s: %s, want %s", command, got, want)
	}
}

func library(name string) [][]byte {
	code := fmt.Sprintf("#!lua name=%s\nredis.register_function{function_name='%[1]s', callback=function() return 1 end, flags={'no-writes'}}", name)
	return [][]byte{[]byte("FUNCTION"), []byte("LOAD"), []byte(code)}
}

func TestACopyChangesOnlyWhatDiffers(t *testing.T) {
	r, primary := newReplica(t), commandtest.New(t)
	same := []string{
		"SET same v PXAT 9000000000000", "RPUSH list a b", "XADD stream 1-1 f v", "XGROUP CREATE stream g 0",
		"XCLAIM stream g c 0 1-1 TIME 5 RETRYCOUNT 1 FORCE JUSTID", "HSET fields f v", "HSET ttl f v", "SET retimed v", "XADD acked 1-1 f v",
	}
	primary.Fake.Clock.Advance(time.Hour)
	primary.Tick()
	primary.Send(same...)
	r.apply(same...)
	const n = 1000 // more than a packed collection holds, and than one commit
	for i := range n {
		r.apply(fmt.Sprint("SADD set m", i), fmt.Sprint("HSET hash f", i, " v"), fmt.Sprint("ZADD zset 1 m", i), fmt.Sprint("SET k", i, " v"))
		j := n - 1 - i
		primary.Send(fmt.Sprint("SADD set m", j), fmt.Sprint("HSET hash f", j, " v"), fmt.Sprint("ZADD zset 1 m", j), fmt.Sprint("SET k", j, " v"))
	}
	r.apply("SADD small a b", "HSET fields g v h v", "HPEXPIREAT fields 9000000000000 FIELDS 1 g")
	primary.Send("SADD small b a", "HSET fields h v g v", "HPEXPIREAT fields 9000000000000 FIELDS 1 g")

	r.apply("SET changed old", "SET retyped v", "SET gone v", "SELECT 2", "SET gone v")
	primary.Send("SET changed new", "SADD retyped v", "SET added v", "PEXPIREAT retimed 9000000000000",
		"HPEXPIREAT ttl 9000000000000 FIELDS 1 f", "XGROUP CREATE acked g 0")
	r.must(r.applier.Apply(library("old")))
	primary.Execute(library("new"))

	before := r.Engine.DB.Now()
	r.Send("WATCH same set")
	c := r.beginCopy(primary)
	r.expectPosition(kv.Position{})
	r.at = kv.Position{ID: "restarted", Offset: 5, DB: 3}
	r.must(c.Finish(r.at))
	r.expectPosition(r.at)
	r.Send("MULTI", "MGET changed added gone", "TYPE retyped", "PEXPIRETIME retimed", "EXEC", "FCALL_RO new 0", "FCALL_RO old 0")
	r.Expect("OK", "OK", "QUEUED", "QUEUED", "QUEUED", `[["new", "v", (nil)], set, (integer) 9000000000000]`, "(integer) 1", "(error) ERR Function not found")
	r.expectActivity(before, kv.FullCopy, 7, 1)

	r.apply("SET in3 v")
	r.Send("SELECT 2", "DBSIZE", "SELECT 3", "GET in3")
	r.Expect("OK", "(integer) 0", "OK", `"v"`)
	if spans := r.Engine.DB.Store().Unseen(); len(spans) != 1 || spans[0].From > before || spans[0].To <= before {
		t.Errorf("unseen: %v", spans)
	}
}

func TestAnInterruptedCopyDeletesNothing(t *testing.T) {
	r, primary := newReplica(t), commandtest.New(t)
	r.apply("SET a 1", "SET b 1")
	primary.Send("SET a "+strings.Repeat("x", 1<<16), "SET c 1")
	r.beginCopy(primary).Abort()
	r.expectPosition(kv.Position{})
	r.Send("STRLEN a", "GET b")
	r.Expect("(integer) 65536", `"1"`)

	primary.Send("DEL a", "SET b 1")
	r.must(r.beginCopy(primary).Finish(r.at))
	r.Send("EXISTS a", "GETV b", "GET c")
	r.Expect("(integer) 0", `["1", (integer) 1]`, `"1"`)
}

func TestThePrimaryDecidesExpiry(t *testing.T) {
	r := newReplica(t)
	before := r.Engine.DB.Now()
	soon := before/1e6 + 1000
	r.apply("HSET h a 1 b 1 c 1", fmt.Sprint("HPEXPIREAT h ", soon, " FIELDS 2 a b"), "HSET last a 1", fmt.Sprint("HPEXPIREAT last ", soon, " FIELDS 1 a"))
	for _, key := range []string{"deleted", "expired", "saved", "left"} {
		r.apply(fmt.Sprint("SET ", key, " 1 PXAT ", soon))
	}
	r.apply("DEL deleted")
	r.Fake.Clock.Advance(time.Minute)
	r.Engine.DB.Store().Tick()
	r.Engine.DB.Store().Sweep()
	r.Send("MGET expired saved", "HKEYS h", "EXISTS last", fmt.Sprint("REWIND ", before, " DRYRUN"), fmt.Sprint("UNDO ", before, " now DRYRUN"))
	r.Expect("[(nil), (nil)]", `["c"]`, "(integer) 0", "(integer) 1", "[")
	r.expectPosition(r.at)

	r.apply("UNLINK expired", "INCR saved", "PERSIST saved", "HDEL h a", "HPERSIST h FIELDS 1 b", "HDEL last a", "HDEL h c")
	r.Send("GET saved", "HKEYS h", "DBSIZE", "ASOF now HKEYS h")
	r.Expect(`"2"`, `["b"]`, "(integer) 3", `["b"]`)
	r.expectActivity(before, "del", 1, 1)
	r.expectActivity(before, "hdel", 1, 0)
	r.expectActivity(before, "expired", 2, 2)
	r.expectActivity(before, "hexpired", 1, 0)

	r.Engine.DB.Store().SetReplica(false)
	r.Engine.DB.Store().Sweep()
	r.Send("DBSIZE")
	r.Expect("(integer) 2")
}

func TestAPositionAlone(t *testing.T) {
	r := newReplica(t)
	r.apply("SET k v")
	written := r.at
	r.apply("PING", "DEL absent")
	r.must(r.applier.SetFollowed(1, false, []byte("a"), []byte("b")))
	r.must(r.applier.SetFollowed(1, true, []byte("a")))
	r.expectPosition(written)
	r.must(r.applier.SavePosition())
	r.expectPosition(r.at)
	if got := r.Engine.DB.Store().Unfollowed(); len(got) != 1 || got[0] != (kv.DBKey{DB: 1, Key: "b"}) {
		t.Errorf("not followed: %v", got)
	}
}

// A waitingPeer is a connection that says when its command blocks, and keeps what it is sent.
type waitingPeer struct {
	engine.Peer
	blocked chan struct{}
	sent    chan string
}

func (*waitingPeer) SetAuthenticated(bool) {}
func (*waitingPeer) Closing() bool         { return false }
func (*waitingPeer) Left() bool            { return false }
func (*waitingPeer) Flush()                {}
func (p *waitingPeer) Send(frames []byte)  { p.sent <- string(frames) }

func (p *waitingPeer) Watch() (<-chan struct{}, func()) {
	close(p.blocked)
	return nil, func() {}
}

// connect opens a client that can block, and be sent messages.
func (r *replica) connect() (*commandtest.Client, *waitingPeer) {
	c, peer := &commandtest.Client{T: r.T}, &waitingPeer{blocked: make(chan struct{}), sent: make(chan string, 16)}
	c.Session = r.Engine.Open(&c.Out, engine.Origin{Host: "test"}, peer)
	return c, peer
}

func TestClientsLearnOfThePrimarysWrites(t *testing.T) {
	writes := []string{"XADD s 1-1 f v", "RPUSH list a", "SET k v"}
	for name, write := range map[string]func(*replica){
		"stream": func(r *replica) { r.apply(writes...) },
		"copy": func(r *replica) {
			primary := commandtest.New(r.T)
			primary.Send(writes...)
			r.must(r.beginCopy(primary).Finish(r.at))
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newReplica(t)
			var blocked sync.WaitGroup
			block := func(line string) *commandtest.Client {
				c, peer := r.connect()
				blocked.Go(func() { c.Send(line) })
				<-peer.blocked
				return c
			}
			reader, popper := block("XREAD BLOCK 0 STREAMS s 0"), block("BLPOP list 0")
			tracker, peer := r.connect()
			tracker.Send("HELLO 3", "CLIENT TRACKING on", "GET k")
			tracker.Replies()
			r.Send("WATCH k")

			write(r)
			blocked.Wait()
			reader.Expect(`[["s", [["1-1"`)
			popper.Expect("(error) UNBLOCKED")
			if message := <-peer.sent; !strings.Contains(message, "invalidate") {
				t.Errorf("the tracking client got %q", message)
			}
			r.Send("MULTI", "EXEC", "LLEN list")
			r.Expect("OK", "OK", "(nil array)", "(integer) 1")
		})
	}
}

// setBatch returns pipelined SETs of keys from a number on.
func setBatch(from, n int) (batch [][][]byte) {
	for i := range n {
		batch = append(batch, commandtest.Argv(fmt.Sprintf("SET key:%012d value", from+i)))
	}
	return batch
}

func (r *replica) applyBatch(batch [][][]byte) {
	r.applier.Prefetch(batch)
	for _, argv := range batch {
		r.at.Offset += 50
		r.applier.Advance(r.at)
		if err := r.applier.Apply(argv); err != nil {
			r.T.Fatal(err)
		}
	}
	r.must(r.applier.Wait())
}

func BenchmarkApplySet(b *testing.B) {
	r, batch := newReplica(b), setBatch(0, 256)
	b.ReportAllocs()
	for i := 0; i < b.N; i += len(batch) {
		r.applyBatch(batch)
	}
}

func BenchmarkFirstCopy(b *testing.B) {
	r := newReplica(b)
	c, e := r.applier.BeginCopy(), kv.Entry{Meta: kv.Meta{Kind: kv.String}, Value: make([]byte, 16)}
	for i := range b.N {
		e.Key = fmt.Appendf(e.Key[:0], "key:%012d", i)
		if err := c.Put(&e); err != nil {
			b.Fatal(err)
		}
	}
	r.must(c.Finish(r.at))
}
