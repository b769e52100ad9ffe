package socket

import (
	"errors"
	"io"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/codec/resp"
)

const okReply = "+OK\r\n"

func TestMillionCommandsBeforeAnyRead(t *testing.T) {
	onBothPaths(t, func(t *testing.T, start func(Options) *session) {
		count := 1_000_000
		if testing.Short() {
			count /= 5
		}
		s := start(Options{})
		command, reply := array("ECHO", long(16)), bulk(long(16))
		s.send(strings.Repeat(command, count))
		must(t, s.CloseWrite())
		s.expectLast(strings.Repeat(reply, count))
		<-s.ended
		want := Stats{TotalIn: int64(count * len(command)), TotalOut: int64(count * len(reply))}
		if got := s.guard.Stats(); got != want || s.guard.Err() != nil {
			t.Fatalf("got %+v, %v; want %+v", got, s.guard.Err(), want)
		}
	})
}

func TestClientThatNeverReadsIsDropped(t *testing.T) {
	onBothPaths(t, func(t *testing.T, start func(Options) *session) {
		s := start(Options{OutputLimit: func() int64 { return 1 << 20 }})
		command := []byte(array("ECHO", long(50_000)))
		for range 4000 {
			if _, err := s.Write(command); err != nil {
				break
			}
		}
		if err := s.guard.Err(); !errors.Is(err, ErrOutputLimit) {
			t.Fatalf("got %v", err)
		}
	})
}

func TestClosingGivesUpOnAStalledClient(t *testing.T) {
	onBothPaths(t, func(t *testing.T, start func(Options) *session) {
		s := start(Options{StallTimeout: 10 * time.Millisecond})
		// Small socket buffers let a small reply stall.
		must(t, errors.Join(s.accepted.SetWriteBuffer(64<<10), s.SetReadBuffer(64<<10)))
		s.send(array("ECHO", long(4<<20)) + "QUIT\n")
		<-s.ended
		if err := s.guard.Err(); !errors.Is(err, ErrStalled) {
			t.Fatalf("got %v", err)
		}
	})
}

func TestErrorArrivesDespiteUnreadInput(t *testing.T) {
	onBothPaths(t, func(t *testing.T, start func(Options) *session) {
		s := start(Options{})
		s.send(array("ECHO", long(8<<20)) + "*1\r\n\r\n" + long(8<<20))
		s.expectLast(bulk(long(8<<20)) + "-ERR Protocol error: expected '$', got ' '\r\n")
		if err := s.guard.Err(); !errors.Is(err, resp.ProtocolError("expected '$', got '"+string([]byte{'\r'})+"'")) {
			t.Fatalf("got %v", err)
		}
	})
}

func TestNothingFollowsQuit(t *testing.T) {
	s := startSession(t, Options{}, false)
	s.send("ECHO a\nQUIT\nECHO b\n*x\r\n")
	s.expectLast(bulk("a") + okReply)
}

func TestAuthPipelinedWithALargeCommand(t *testing.T) {
	large := array("ECHO", long(100_000))
	s := startSession(t, Options{}, false)
	s.guard.SetAuthenticated(false)
	s.send("AUTH pw\n" + large)
	s.expect(okReply + bulk(long(100_000)))

	s = startSession(t, Options{}, false)
	s.guard.SetAuthenticated(false)
	s.send("PING\n" + large)
	s.expectLast(okReply + "-ERR Protocol error: unauthenticated bulk length\r\n")
}

func TestOneFlushPerReadAndItMayBeRewritten(t *testing.T) {
	var reads, flushes atomic.Int64
	var guard atomic.Pointer[Guard]
	s := startSession(t, Options{
		AfterRead: func() { reads.Add(1) },
		BeforeFlush: func() {
			flushes.Add(1)
			out := guard.Load().Out()
			replies := out.Len() / len(okReply)
			out.Truncate(0)
			out.Raw([]byte(strings.Repeat("-NO\r\n", replies)))
		},
	}, false)
	guard.Store(s.guard)
	s.send(strings.Repeat(array("PING"), 1000))
	s.expect(strings.Repeat("-NO\r\n", 1000))
	if flushes.Load() > reads.Load() {
		t.Fatalf("%d flushes for %d reads", flushes.Load(), reads.Load())
	}
}

func TestHalfAReplyIsNeverSent(t *testing.T) {
	s := startSession(t, Options{}, false)
	s.send("OVERFLOW\n")
	s.expectLast("")
	if err := s.guard.Err(); !errors.Is(err, ErrOutputLimit) {
		t.Fatalf("got %v", err)
	}
}

func TestSendFollowsRepliesInProgress(t *testing.T) {
	onBothPaths(t, func(_ *testing.T, start func(Options) *session) {
		s := start(Options{})
		s.send(array("SEND", "+held\r\n"))
		s.expect(okReply + "+held\r\n")
		s.guard.Send([]byte("+idle\r\n"))
		s.expect("+idle\r\n")
		s.send("BLOCK a\n")
		<-s.blocked
		s.guard.Send([]byte("+blocked\r\n"))
		s.expect("+blocked\r\n")
	})
}

func TestWatchKeepsInputAndArguments(t *testing.T) {
	onBothPaths(t, func(_ *testing.T, start func(Options) *session) {
		s := start(Options{})
		first, second := "PING\n"+array("BLOCK", long(1000))+"ECHO y", "z\n"+array("ECHO", long(200_000))
		s.send(first)
		s.expect(okReply)
		<-s.blocked
		s.send(second)
		for s.guard.Stats().TotalIn < int64(len(first+second)) {
			runtime.Gosched()
		}
		s.wake <- struct{}{}
		s.expect(bulk(long(1000)) + bulk("yz") + bulk(long(200_000)))
		s.send("PING\n")
		s.expect(okReply)
	})
}

func TestEndsFromOutside(t *testing.T) {
	ends := map[string]func(*session){
		"leave": func(s *session) { must(s.t, s.CloseWrite()) },
		"drain": func(s *session) { s.guard.Drain() },
		"abort": func(s *session) { s.guard.Abort() },
		"close": func(s *session) { must(s.t, s.guard.Close()) },
	}
	onBothPaths(t, func(t *testing.T, start func(Options) *session) {
		for name, end := range ends {
			for _, input := range []string{"PING\nunfinished", "PING\nBLOCK a\nECHO skipped\n"} {
				s := start(Options{})
				s.send(input)
				s.expect(okReply)
				end(s)
				s.expectLast("")
				must(t, s.Close())
				if <-s.ended; s.guard.Err() != nil {
					t.Errorf("%s after %q: %v", name, input, s.guard.Err())
				}
			}
		}
	})
}

func TestDrainAnswersWhatWasRead(t *testing.T) {
	var guard atomic.Pointer[Guard]
	s := startSession(t, Options{AfterRead: func() { guard.Load().Drain() }}, false)
	guard.Store(s.guard)
	s.send(strings.Repeat("PING\n", 1000))
	got, err := io.ReadAll(s)
	if err != nil || len(got) == 0 || string(got) != strings.Repeat(okReply, len(got)/len(okReply)) {
		t.Fatalf("got %d bytes, %v", len(got), err)
	}
}

func TestIdleConnectionsHoldNoLargeBuffer(t *testing.T) {
	if testing.Short() {
		t.Skip("echoes 100 MB")
	}
	heap := func() int64 {
		runtime.GC()
		runtime.GC() // a pool lets go in two cycles
		var stats runtime.MemStats
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	onBothPaths(t, func(t *testing.T, start func(Options) *session) {
		const count = 50
		before := heap()
		for range count {
			s := start(Options{})
			s.send(array("ECHO", long(1<<20)) + "ECHO " + long(60_000) + "\n")
			s.expect(bulk(long(1<<20)) + bulk(long(60_000)))
		}
		// A client may have its reply before the server has let go of the megabytes behind it.
		each := func() int64 { return (heap() - before) / count }
		for deadline := time.Now().Add(20 * time.Second); each() > 28<<10; time.Sleep(time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatalf("%d bytes for each connection, with its client and listener", each())
			}
		}
	})
}

// BenchmarkPipeline reports the cost of a batch of 32 commands. redcon's share is two allocations a
// command, and the growth of its slice of commands.
func BenchmarkPipeline(b *testing.B) {
	for name, size := range map[string]int{"direct": 64, "bypass": 4000} {
		b.Run(name, func(b *testing.B) {
			s := startSession(b, Options{}, false)
			batch := []byte(strings.Repeat(array("SET", long(16), long(size)), 32))
			replies := make([]byte, 32*len(okReply))
			b.ReportAllocs()
			for b.Loop() {
				_, err := s.Write(batch)
				must(b, err)
				_, err = io.ReadFull(s, replies)
				must(b, err)
			}
		})
	}
}
