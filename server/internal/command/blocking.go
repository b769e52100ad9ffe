package command

import (
	"bytes"
	"errors"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/resp"
)

// A waiter is a blocked command. Its session sleeps in park while others run the
// command for it, so it has all that the command needs.
type waiter struct {
	wait     // without keys and args, which are the client's bytes
	session  *Session
	ticket   int64 // the order of arrival
	deadline int64 // by the store's clock; 0 is none
	queues   []*interest
	request  kv.Request
	nudged   chan struct{} // asks the session to serve its own keys

	mu    sync.Mutex // held while the command is tried
	ended bool       // it is in no queue, and will not be tried again
	call  Call

	// Whoever ended it sets the outcome, and then closes done.
	done      chan struct{}
	reply     resp.Writer
	err       error
	seen      int64
	committed bool // seen is its own commit
}

const (
	errTimedOut  replyError = "ERR timed out" // answered as a null
	errUnblocked replyError = "UNBLOCKED client unblocked via CLIENT UNBLOCK"
)

// enqueue puts the running command at the end of the queue of each key that it
// waits for. The transaction that found them wanting still holds their locks.
func (s *Session) enqueue(what *wait) *waiter {
	c, t := &s.call, &s.engine.interests
	w := &waiter{
		wait: *what, session: s, ticket: t.tickets.Add(1), request: s.request,
		nudged: make(chan struct{}, 1), done: make(chan struct{}),
	}
	argv := c.argv
	if w.args != nil {
		argv = slices.Concat(argv[:1], w.args)
	}
	w.keys, w.args, w.request.Keys = nil, nil, cloneArgs(s.request.Keys)
	w.request.Access = min(w.request.Access, kv.Write) // the limits have had their say
	if now := c.now(); w.timeout > 0 && int64(w.timeout) < math.MaxInt64-now {
		w.deadline = now + int64(w.timeout)
	}
	w.call = Call{Session: s, Out: &w.reply, cmd: c.cmd, argv: cloneArgs(argv)}
	w.reply.SetProtocol(s.profile.protocol)
	w.reply.SetLimit(int(min(s.engine.Settings().OutputLimits.Normal.Hard, math.MaxInt)))

	w.mu.Lock()
	defer w.mu.Unlock()
	for _, key := range what.keys {
		t.join(s.profile.db, key, func(in *interest) {
			if n := len(in.waiters); n == 0 || in.waiters[n-1] != w {
				in.waiters, w.queues = append(in.waiters, w), append(w.queues, in)
				in.mourners += int(oneIf(w.gone != nil))
			}
		})
	}
	t.blocked.Add(1)
	s.waiter.Store(w)
	return w
}

// cloneArgs copies arguments into one allocation.
func cloneArgs(args [][]byte) [][]byte {
	all, clones := bytes.Join(args, nil), make([][]byte, len(args))
	for i, arg := range args {
		clones[i], all = all[:len(arg):len(arg)], all[len(arg):]
	}
	return clones
}

// dequeue ends the wait. The caller holds w.mu, and must close w.done.
func (w *waiter) dequeue() {
	t := &w.session.engine.interests
	for _, in := range w.queues {
		t.leave(in, func() {
			if i := in.place(w.ticket); i == 0 {
				in.waiters[0], in.waiters = nil, in.waiters[1:]
			} else {
				in.waiters = slices.Delete(in.waiters, i, i+1)
			}
			in.mourners -= int(oneIf(w.gone != nil))
		})
	}
	w.ended = true
	t.blocked.Add(-1)
	w.session.waiter.Store(nil)
}

// interrupt ends the wait with an error, and reports false if it had already
// ended. It may be called from any goroutine, inside a transaction or not.
func (w *waiter) interrupt(err error) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.ended {
		return false
	}
	w.dequeue()
	w.err = err
	close(w.done)
	return true
}

func (w *waiter) nudge() {
	select {
	case w.nudged <- struct{}{}:
	default:
	}
}

// park sends the earlier replies, sleeps until the wait has ended, and writes
// its reply. seen is that of the command's first run.
func (s *Session) park(w *waiter, seen int64, t *tally) {
	gone, stop := s.peer.Watch()
	s.sleep(w, gone)
	stop()
	s.Tick()

	out := s.call.Out
	start := out.Len()
	switch {
	case isDisplaced(w.err):
		s.Execute(w.call.argv)
		return
	case errors.Is(w.err, errTimedOut) && s.peer.Closing():
		return
	case errors.Is(w.err, errTimedOut) && w.timedOut != nil:
		w.timedOut(out)
	case errors.Is(w.err, errTimedOut):
		out.NullArray()
	case w.err != nil:
		t.failed.Add(1)
		s.fail(w.err)
	case w.reply.Overflowed():
		s.peer.Abort()
	default:
		out.Raw(w.reply.Bytes())
	}
	if w.seen != 0 {
		seen = w.seen
	}
	s.unsettled = append(s.unsettled, span{start, out.Len(), seen, s.routing.reign(), w.committed})
}

func (s *Session) sleep(w *waiter, gone <-chan struct{}) {
	var timeUp <-chan time.Time
	if w.timeout > 0 {
		timer := time.NewTimer(w.timeout)
		defer timer.Stop()
		timeUp = timer.C
	}
	for {
		select {
		case <-w.done:
			return
		case <-w.nudged:
			s.toServe = append(s.toServe, w.queues...)
			s.serveWaiters()
			continue
		case <-s.standingChanged():
			if !s.outstayed() {
				continue
			}
			w.interrupt(errDisplaced)
		case <-timeUp:
		case <-gone:
		}
		w.interrupt(errTimedOut)
		<-w.done // someone else may be committing its answer
		return
	}
}

// TimeOutWaiters ends the waits, and a pause, whose time is up by the store's clock. Each has
// a timer too, but timers know nothing of a suspended machine or a fake clock.
func (e *Engine) TimeOutWaiters() {
	now := e.store.Tick()
	if e.checkPause(now); e.interests.blocked.Load() == 0 {
		return
	}
	for _, s := range e.openSessions() {
		if w := s.waiter.Load(); w != nil && w.deadline != 0 && w.deadline <= now {
			w.interrupt(errTimedOut)
		}
	}
}

func clientUnblock(c *Call, args [][]byte) error {
	reason := errTimedOut
	switch {
	case len(args) > 2:
		return c.errSubcommandSyntax()
	case len(args) == 1 || isWord(args[1], "timeout"):
	case isWord(args[1], "error"):
		reason = errUnblocked
	default:
		return replyError("ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR")
	}
	id, err := parseInt(args[0])
	if err != nil {
		return err
	}
	c.engine.mu.Lock()
	s := c.engine.sessions[id]
	c.engine.mu.Unlock()
	var w *waiter
	if s != nil {
		w = s.waiter.Load()
	}
	c.Out.Int(oneIf(w != nil && w.interrupt(reason)))
	return nil
}
