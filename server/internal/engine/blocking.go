package engine

import (
	"bytes"
	"errors"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/yoredb/yore/internal/codec/resp"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/stats"
)

// A Blocker is the part of a session that blocks it, and that serves the other clients
// whom its writes unblock.
type Blocker struct {
	session *Session

	waiter  atomic.Pointer[waiter] // set while the session is blocked; other sessions read it
	blocked *waiter                // set by a command that must wait, until Execute parks it
	toServe []*keyWatchers         // keys whose waiters this session must serve
	attempt attempt
}

// A waiter is a blocked command. Its session sleeps in park while others run the
// command for it, so it has all that the command needs.
type waiter struct {
	command.Wait // without Keys and Args, which point into the client's input
	session      *Session
	ticket       int64 // the order of arrival
	deadline     int64 // by the store's clock; 0 is none
	queues       []*keyWatchers
	request      kv.Request
	wakeups      chan struct{} // asks the session to serve its own keys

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
	errTimedOut  command.Error = "ERR timed out" // answered as a null
	errUnblocked command.Error = "UNBLOCKED client unblocked via CLIENT UNBLOCK"
)

// enqueue adds the running command to the queue of each key that it waits for. The caller's
// transaction still holds the locks of those keys, so no change can be missed.
func (b *Blocker) enqueue(what *command.Wait) *waiter {
	s := b.session
	c, t := &s.call, &s.engine.watchTable
	w := &waiter{
		Wait: *what, session: s, ticket: t.tickets.Add(1), request: s.request,
		wakeups: make(chan struct{}, 1), done: make(chan struct{}),
	}
	argv := c.Argv
	if w.Args != nil {
		argv = slices.Concat(argv[:1], w.Args)
	}
	w.Keys, w.Args, w.request.Keys = nil, nil, cloneArgs(s.request.Keys)
	w.request.Access = min(w.request.Access, kv.Write) // the memory limits were checked on the first run
	if now := c.Now(); w.Timeout > 0 && int64(w.Timeout) < math.MaxInt64-now {
		w.deadline = now + int64(w.Timeout)
	}
	w.call.init(s, &w.reply)
	w.call.Cmd, w.call.Argv = c.Cmd, cloneArgs(argv)
	w.reply.SetProtocol(s.Profile.Protocol)
	w.reply.SetLimit(c.Out.Limit() - c.Out.Len())

	w.mu.Lock()
	defer w.mu.Unlock()
	for _, key := range what.Keys {
		t.join(s.Profile.DB, key, func(kw *keyWatchers) {
			if n := len(kw.waiters); n == 0 || kw.waiters[n-1] != w {
				kw.waiters, w.queues = append(kw.waiters, w), append(w.queues, kw)
				kw.removalWaiters += int(command.OneIf(w.ErrIfRemoved != nil))
			}
		})
	}
	t.blocked.Add(1)
	b.waiter.Store(w)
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
	t := &w.session.engine.watchTable
	for _, kw := range w.queues {
		t.leave(kw, func() {
			if i := kw.indexOf(w.ticket); i == 0 {
				kw.waiters[0], kw.waiters = nil, kw.waiters[1:]
			} else {
				kw.waiters = slices.Delete(kw.waiters, i, i+1)
			}
			kw.removalWaiters -= int(command.OneIf(w.ErrIfRemoved != nil))
		})
	}
	w.ended = true
	t.blocked.Add(-1)
	w.session.Blocking.waiter.Store(nil)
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

func (w *waiter) wake() {
	select {
	case w.wakeups <- struct{}{}:
	default:
	}
}

// park sends the earlier replies, sleeps until the wait has ended, and writes
// its reply. seen is that of the command's first run.
func (b *Blocker) park(w *waiter, seen int64, t *stats.CommandCounters) {
	s := b.session
	gone, stop := s.Peer.Watch()
	b.sleep(w, gone)
	stop()
	s.Tick()

	out := s.call.Out
	start := out.Len()
	switch {
	case needsReroute(w.err):
		s.Execute(w.call.Argv)
		return
	case errors.Is(w.err, errTimedOut) && s.Peer.Closing():
		return
	case errors.Is(w.err, errTimedOut) && w.OnTimeout != nil:
		w.OnTimeout(out)
	case errors.Is(w.err, errTimedOut):
		out.NullArray()
	case w.err != nil:
		t.Failed.Add(1)
		s.Fail(w.err)
	case w.reply.Overflowed():
		t.Failed.Add(1)
		s.Fail(errRanButTooLarge)
	default:
		out.Move(&w.reply)
	}
	if w.seen != 0 {
		seen = w.seen
	}
	s.Pending.hold(start, out.Len(), seen, s.Routing.leaderTerm(), w.committed)
}

func (b *Blocker) sleep(w *waiter, gone <-chan struct{}) {
	var timeUp <-chan time.Time
	if w.Timeout > 0 {
		timer := time.NewTimer(w.Timeout)
		defer timer.Stop()
		timeUp = timer.C
	}
	for retries := time.Tick(w.RetryEvery); ; {
		select {
		case <-w.done:
			return
		case <-retries:
			b.retry(w)
			continue
		case <-w.wakeups:
			b.toServe = append(b.toServe, w.queues...)
			b.serveWaiters()
			continue
		case <-b.session.Routing.stateChanged():
			if !b.session.Routing.mustReroute() {
				continue
			}
			w.interrupt(errReroute)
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
	if e.checkPause(now); e.watchTable.blocked.Load() == 0 {
		return
	}
	for _, s := range e.OpenSessions() {
		if w := s.Blocking.waiter.Load(); w != nil && w.deadline != 0 && w.deadline <= now {
			w.interrupt(errTimedOut)
		}
	}
}

// Unblock ends a session's blocking command, with an error or as if it had timed out.
// It reports false if that session is not blocked.
func (e *Engine) Unblock(id int64, withError bool) bool {
	e.mu.Lock()
	s := e.sessions[id]
	e.mu.Unlock()
	if s == nil {
		return false
	}
	reason := errTimedOut
	if withError {
		reason = errUnblocked
	}
	w := s.Blocking.waiter.Load()
	return w != nil && w.interrupt(reason)
}

// BlockedClients counts the clients that are blocked or paused, and the blocked ones that have a timeout.
func (e *Engine) BlockedClients() (blocked, withTimeout int64) {
	for _, s := range e.OpenSessions() {
		w := s.Blocking.waiter.Load()
		blocked += command.OneIf(s.paused.Load())
		withTimeout += command.OneIf(w != nil && w.deadline != 0)
	}
	return blocked + e.watchTable.blocked.Load(), withTimeout
}

// RetryUntil blocks the running handler, which has no transaction. It calls try whenever the
// channel from wake is ready, until try is done or fails. It returns nil if the time is up or
// the client leaves. Meanwhile the session counts as blocked, and CLIENT UNBLOCK ends the wait.
func (b *Blocker) RetryUntil(timeout time.Duration, wake func() <-chan struct{}, try func() (done bool, err error)) (err error) {
	c := &b.session.call
	c.Session.request.Keys = nil // an earlier command's
	w := b.enqueue(&command.Wait{Timeout: timeout})
	defer w.interrupt(errTimedOut)
	defer c.Session.Stopwatch.discountSince(c.Session.Stopwatch.readClock())
	gone, stop := c.Session.Peer.Watch()
	defer c.Session.Tick()
	defer stop()
	var timeUp <-chan time.Time
	if timeout > 0 {
		timeUp = time.After(timeout)
	}
	for done := false; !done && err == nil; {
		select {
		case <-wake():
			if err = c.Permissions.reauthorize(); err == nil {
				done, err = try()
			}
		case <-w.done:
			if errors.Is(w.err, errTimedOut) {
				return nil
			}
			return w.err
		case <-c.Session.Routing.stateChanged():
			if c.Session.Routing.mustReroute() {
				return errReroute
			}
		case <-timeUp:
			return nil
		case <-gone:
			return nil
		}
	}
	return err
}

// ReplyWhen blocks the client until ready reports true or the time is up, and then calls
// reply. Where a command may not block, it replies at once. ready is polled on another
// goroutine, and only in a cluster.
func (b *Blocker) ReplyWhen(ready func() bool, timeout time.Duration, reply func(*resp.Writer)) {
	c := &b.session.call
	if ready() || c.Tx != nil || !c.Session.Connected() {
		reply(c.Out)
		return
	}
	c.Session.request.Keys = nil // an earlier command's
	w := b.enqueue(&command.Wait{Timeout: timeout, OnTimeout: reply})
	if b.blocked = w; c.Engine.Cluster == nil {
		return
	}
	go func() {
		const interval = 20 * time.Millisecond
		for ticks := time.Tick(interval); !ready(); {
			select {
			case <-w.done:
				return
			case <-ticks:
			}
		}
		w.interrupt(errTimedOut)
	}()
}
