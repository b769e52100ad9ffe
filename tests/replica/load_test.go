package replica

import (
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/yoredb/yore/internal/testutil/wiretest"
	"github.com/yoredb/yore/tests/internal/rig"
)

// A load is some clients that each push 1, 2, 3 and so on to a list of their own, so that a
// write that is lost or repeated shows. One that gets READONLY turns to the next server.
type load struct {
	t        *testing.T
	acked    [4]atomic.Int64
	stopping atomic.Bool
	clients  sync.WaitGroup
}

func listOf(client int) string { return fmt.Sprint("sequence:", client) }

func startLoad(t *testing.T, servers ...*server) *load {
	l := &load{t: t}
	for client := range l.acked {
		var conns []*wiretest.Conn
		for _, s := range servers {
			conn := s.dial()
			_, err := conn.Do("SELECT", ownDB)
			check(t, err)
			conns = append(conns, conn)
		}
		l.clients.Go(func() { l.push(client, conns) })
	}
	t.Cleanup(l.stop)
	return l
}

func (l *load) push(client int, conns []*wiretest.Conn) {
	acked := &l.acked[client]
	for turn := 0; !l.stopping.Load(); {
		next := acked.Load() + 1
		reply, err := conns[turn%len(conns)].Do("RPUSH", listOf(client), strconv.FormatInt(next, 10))
		switch {
		case err == nil && reply.Int == next:
			acked.Store(next)
		case strings.HasPrefix(reply.Text, "READONLY") || strings.HasPrefix(reply.Text, "UNBLOCKED"):
			turn++
		default:
			l.t.Errorf("push %d of client %d: %v, %v", next, client, reply, err)
			return
		}
	}
}

// advance waits until every client has had more writes acknowledged.
func (l *load) advance() {
	l.t.Helper()
	for client := range l.acked {
		goal := l.acked[client].Load() + 20
		eventually(l.t, "the clients go on writing", func() bool { return l.acked[client].Load() >= goal || l.t.Failed() })
	}
}

func (l *load) stop() {
	l.stopping.Store(true)
	l.clients.Wait()
}

// mustBeOn requires each acknowledged write, once and in order.
func (l *load) mustBeOn(s *server) {
	l.t.Helper()
	s.do("SELECT", ownDB)
	for client := range l.acked {
		got := s.do("LRANGE", listOf(client), "0", "-1").Texts()
		for i, text := range got {
			if text != strconv.Itoa(i+1) {
				l.t.Fatalf("%s has %s as write %d of client %d", s.program, text, i+1, client)
			}
		}
		if want := l.acked[client].Load(); int64(len(got)) != want {
			l.t.Fatalf("%s has %d writes of client %d, and %d were acknowledged", s.program, len(got), client, want)
		}
	}
}

func TestYoreResumesFromYoreUnderLoad(t *testing.T) { resumeUnderLoad(t, yore) }

// resumeUnderLoad cuts and kills a Yore while it applies writes. Since it never needs a full
// copy, which would mend a mistake, every write must be one version.
func resumeUnderLoad(t *testing.T, of program) {
	t.Parallel()
	primary := of.start(t, "--repl-backlog-size", "256mb")
	link := newLink(t, primary)
	replica := yore.start(t, yore.following(link.port)...)
	replica.catchUp(primary)
	skipped := replica.do("VERSION", "fence").Int - 1 // catchUp has written it once
	writers := startLoad(t, primary)
	for n := range 6 * *rounds {
		replica.catchUp(primary)
		writers.advance()
		if n%3 == 0 {
			link.cut()
			link.connect(primary)
			continue
		}
		if n%3 == 1 {
			replica.try("BGSAVE") // refused if the last one still runs
		}
		replica.Kill()
		replica.run(rig.Serve)
	}
	writers.stop()
	replica.catchUp(primary)
	writers.mustBeOn(replica)
	for client := range writers.acked {
		replica.expect("VERSION "+listOf(client), fmt.Sprint("(integer) ", skipped+writers.acked[client].Load()))
	}
	if copies, _ := link.syncs(); copies != 1 {
		t.Errorf("%d full copies, want only the first", copies)
	}
}

func TestCutOverBetweenYores(t *testing.T) { cutOverAndBack(t, yore) }

// cutOverAndBack hands the primary's role to a Yore and takes it back, under load.
func cutOverAndBack(t *testing.T, from program) {
	t.Parallel()
	old := from.start(t, "--repl-backlog-size", "256mb")
	successor := yore.start(t, append(yore.following(old.Port), "--repl-backlog-size", "256mb")...)
	successor.catchUp(old)
	successor.expect("SET k v", "(error) READONLY")
	writers := startLoad(t, old, successor)
	handOver := func(primary, replica *server) {
		writers.advance()
		eventually(t, "the replica is online", func() bool { return strings.Contains(primary.info("slave0"), "state=online") })
		primary.do("FAILOVER", "TO", "127.0.0.1", replica.Port)
		eventually(t, "the roles have changed", func() bool { return replica.info("role") == "master" })
		primary.awaitLink()
		writers.advance()
	}
	for range *rounds {
		handOver(old, successor)
		handOver(successor, old)
	}
	writers.stop()
	successor.catchUp(old)
	writers.mustBeOn(old)
	writers.mustBeOn(successor)
	if first, later := old.info("sync_full"), successor.info("sync_full"); first != "1" || later != "0" {
		t.Errorf("the servers sent %q and %q full copies, want only the first", first, later)
	}
}
