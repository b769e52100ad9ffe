//go:build unix

package socket

import (
	"math/rand/v2"
	"runtime"
	"sync"
	"testing"
)

// suspend returns when redcon has let go once more.
func (s *session) suspend() {
	for before := s.suspensions.Load(); s.suspensions.Load() == before; runtime.Gosched() {
		s.guard.Suspend()
	}
}

func TestSuspendingInsideACommandLosesNothing(t *testing.T) {
	s := startSession(t, Options{}, false)
	random := rand.New(rand.NewPCG(1, 1))
	for range 100 {
		text := long(1 + random.IntN(1000))
		command := array("ECHO", text)
		cut := 1 + random.IntN(len(command)-1)
		s.send("PING\n" + command[:cut])
		s.expect(okReply)
		before := s.suspensions.Load()
		s.guard.Suspend()
		s.send(command[cut:])
		s.expect(bulk(text))
		if s.suspensions.Load() == before {
			s.suspend()
		}
	}
}

func TestSuspendDisturbsNoOtherRead(t *testing.T) {
	onBothPaths(t, func(t *testing.T, start func(Options) *session) {
		s := start(Options{})
		var pest sync.WaitGroup
		defer pest.Wait()
		defer s.guard.Abort()
		pest.Go(func() {
			for !s.guard.Closing() {
				s.guard.Suspend()
				runtime.Gosched()
			}
		})
		for range 200 {
			s.send("PING\nBLOCK a\n")
			s.expect(okReply)
			<-s.blocked
			select {
			case s.wake <- struct{}{}:
			case <-s.ended:
				t.Fatalf("the connection ended: %v", s.guard.Err())
			}
			s.expect(bulk("a"))
		}
	})
}

func TestASuspendedConnectionSendsAndEnds(t *testing.T) {
	for name, end := range map[string]func(*session){
		"drain":   func(s *session) { s.guard.Drain() },
		"abort":   func(s *session) { s.guard.Abort() },
		"hang-up": func(s *session) { must(s.t, s.CloseWrite()) },
	} {
		t.Run(name, func(t *testing.T) {
			s := startSession(t, Options{}, false)
			s.suspend()
			s.guard.Send([]byte("+news\r\n"))
			s.expect("+news\r\n")
			end(s)
			s.expectLast("")
			<-s.ended
			must(t, s.guard.Err())
		})
	}
}
