package downstream_test

import (
	"log/slog"
	"maps"
	"net"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/testutil/wiretest"
	"github.com/yoredb/yore/server"
)

// A host is a running server, Yore or Redis.
type host struct {
	t    *testing.T
	port string
	do   doer
	yore *server.Server // nil for Redis
}

func listen(t *testing.T) (l net.Listener, port string) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	return l, strconv.Itoa(l.Addr().(*net.TCPAddr).Port)
}

func startYore(t *testing.T, more map[string]string) *host {
	l, port := listen(t)
	settings := map[string]string{"dir": t.TempDir()}
	maps.Copy(settings, more)
	s, err := server.Start(server.Options{Settings: settings, Listener: l, Logger: slog.New(slog.NewTextHandler(t.Output(), nil))})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := s.Shutdown(); err != nil {
			t.Error(err)
		}
	})
	h := &host{t: t, port: port, yore: s}
	h.do = h.connect()
	return h
}

func (h *host) dial() *wiretest.Conn {
	conn, err := wiretest.Dial("tcp", "127.0.0.1:"+h.port)
	if err != nil {
		h.t.Fatal(err)
	}
	h.t.Cleanup(func() { conn.Close() })
	return conn
}

// connect opens a connection, whose failure is answered as an error.
func (h *host) connect() doer {
	conn := h.dial()
	return func(args ...string) wiretest.Reply {
		reply, err := conn.Do(args...)
		if err != nil {
			return wiretest.Reply{Kind: wiretest.Error, Text: "BROKEN " + err.Error()}
		}
		return reply
	}
}

func (h *host) expect(line, want string) {
	h.t.Helper()
	if got := h.do.line(line).String(); !strings.Contains(got, want) {
		h.t.Fatalf("%s gives %s, want %s", line, got, want)
	}
}

func (h *host) await(line, want string) {
	h.t.Helper()
	for deadline := time.Now().Add(30 * time.Second); time.Now().Before(deadline); time.Sleep(5 * time.Millisecond) {
		if strings.Contains(h.do.line(line).String(), want) {
			return
		}
	}
	h.expect(line, want)
}

func (h *host) follow(primary *host) {
	h.t.Helper()
	h.expect("REPLICAOF 127.0.0.1 "+primary.port, "OK")
	h.await("INFO replication", "master_link_status:up")
	primary.await("INFO replication", "port="+h.port+",state=online")
}

// handOverUnderLoad sends FAILOVER while clients count, and checks that the new primary has exactly
// the writes that were acknowledged, and that the old one follows it with no full copy.
func handOverUnderLoad(t *testing.T, from, to *host) {
	t.Helper()
	from.expect("SET count 0", "OK")
	copies := infoField(to, "sync_full")
	var acknowledged atomic.Int64
	var clients sync.WaitGroup
	for range 4 {
		do := from.connect()
		clients.Go(func() {
			for !do("INCR", "count").IsError() {
				acknowledged.Add(1)
				do("SET", "brief"+strconv.FormatInt(acknowledged.Load(), 10), "x", "PX", "300")
			}
		})
	}
	from.await("EVAL return(redis.call('STRLEN','count')>2) 0", "1")
	from.expect("FAILOVER TO 127.0.0.1 "+to.port, "OK")
	clients.Wait()
	from.await("INFO replication", "master_link_status:up")
	from.await("INFO replication", "master_failover_state:no-failover")
	want := strconv.FormatInt(acknowledged.Load()+1, 10)
	to.expect("INCR count", "(integer) "+want)
	if reached := to.do("WAIT", "1", "30000"); reached.Int < 1 { // it may have other replicas too
		t.Fatalf("WAIT gives %s", reached)
	}
	from.await("GET count", `"`+want+`"`)
	if now := infoField(to, "sync_full"); now != copies {
		t.Errorf("sync_full rose from %s to %s", copies, now)
	}
}

func infoField(h *host, name string) string {
	_, rest, _ := strings.Cut(h.do("INFO").Text, "\n"+name+":")
	value, _, _ := strings.Cut(rest, "\r")
	return value
}

func TestTheOffsetCountsEveryAcknowledgedWrite(t *testing.T) {
	primary := startYore(t, nil)
	startYore(t, nil).follow(primary)
	const size = 1 << 20 // so that the stream is still being made when the reply arrives
	offsets := map[string]func() int64{
		"ROLE": func() int64 { return primary.do("ROLE").Elems[1].Int },
		"INFO": func() int64 {
			n, _ := strconv.ParseInt(infoField(primary, "master_repl_offset"), 10, 64)
			return n
		},
	}
	for name, offset := range offsets {
		for range 10 {
			before := offset()
			primary.do("SET", "k", strings.Repeat("v", size))
			if grown := offset() - before; grown < size {
				t.Fatalf("after a write of %d bytes, the offset in %s has grown by %d", size, name, grown)
			}
		}
	}
}

func TestFailoverThereAndBack(t *testing.T) {
	t.Parallel()
	a, b, chained := startYore(t, nil), startYore(t, nil), startYore(t, nil)
	b.follow(a)
	chained.follow(b)
	handOverUnderLoad(t, a, b)
	handOverUnderLoad(t, b, a)
	chained.await("GET count", a.do("GET", "count").String())
	chained.expect("INFO replication", "replica_full_copies:1")
}

// silentReplica attaches a replica that reads and acknowledges nothing.
func silentReplica(h *host, port string) {
	conn := h.dial()
	if _, err := conn.Do("REPLCONF", "listening-port", port); err != nil {
		h.t.Fatal(err)
	}
	if err := conn.Send("PSYNC", "?", "-1"); err != nil {
		h.t.Fatal(err)
	}
	h.await("INFO replication", "port="+port+",state=online")
}

func TestAFailoverThatDoesNotHappen(t *testing.T) {
	t.Parallel()
	p, other := startYore(t, nil), startYore(t, nil)
	p.expect("FAILOVER", "requires connected replicas")
	silentReplica(p, other.port)
	target := "FAILOVER TO 127.0.0.1 " + other.port
	p.expect("FAILOVER TO 127.0.0.1 1", "is not a replica")
	p.expect("FAILOVER FORCE", "requires both")
	p.expect("FAILOVER TIMEOUT 0", "greater than 0")

	p.expect(target, "OK")
	p.expect(target, "already in progress")
	p.expect("REPLICAOF NO ONE", "while failing over")
	p.expect("PSYNC ? -1", "NOMASTERLINK")
	writer := p.dial()
	if err := writer.Send("SET", "a", "1"); err != nil {
		t.Fatal(err)
	}
	p.expect("CLIENT UNPAUSE", "OK")
	p.await("CLIENT LIST", "flags=b")
	p.expect("GET a", "nil")
	p.expect("FAILOVER ABORT", "OK")
	p.await("GET a", "1")

	// It times out, and then the server that it is forced on refuses.
	for _, options := range []string{" TIMEOUT 20", " TIMEOUT 20 FORCE"} {
		p.expect(target+options, "OK")
		p.await("INFO replication", "master_failover_state:no-failover")
		p.expect("SET a 2 PX 1", "OK")
		p.await("INFO keyspace", `"# Keyspace\r\n"`)
	}
	other.expect("INFO commandstats", "cmdstat_psync:calls=1")
	p.expect("CLIENT KILL TYPE replica", "1")
	p.await("INFO replication", "connected_slaves:0")
}

func TestReplicasGetTheLastWritesOfAServerThatStops(t *testing.T) {
	t.Parallel()
	p, r := startYore(t, nil), startYore(t, nil)
	r.follow(p)
	p.expect("SETRANGE a 8000000 x", "8000001")
	p.expect("COPY a b", "1")
	if err := p.yore.Shutdown(); err != nil {
		t.Fatal(err)
	}
	r.await("STRLEN b", "8000001")
}

func TestWhatAPrimaryRefuses(t *testing.T) {
	t.Parallel()
	p := startYore(t, nil)
	p.expect("PSYNC a 1 FAILOVER", "can't be sent to a master")
	p.expect("PSYNC ? x", "not an integer")
	p.expect("REPLCONF capa", "syntax error")
	p.expect("REPLCONF colour red", "Unrecognized REPLCONF option")
	p.expect("REPLCONF ip-address a,port=1", "must be an IP address")
	p.expect("REPLCONF rdb-filter-only keys", "Unsupported")
	p.expect("WAIT 1 10", "(integer) 0")

	deaf, nobody := listen(t)
	defer deaf.Close()
	p.expect("REPLICAOF 127.0.0.1 "+nobody, "OK")
	p.expect("SYNC", "NOMASTERLINK")
	p.expect("PSYNC a 1 FAILOVER", "must match my replid")
	p.expect("FAILOVER", "not valid when server is a replica")

	p.expect("ACL SETUSER app on nopass ~* +@all -@admin", "OK")
	p.expect("AUTH app any", "OK")
	for _, line := range []string{"SYNC", "PSYNC ? -1", "REPLCONF capa eof", "FAILOVER"} {
		p.expect(line, "NOPERM")
	}
}
