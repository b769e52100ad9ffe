package engine

import (
	"math"
	"sync"
	"time"

	"github.com/yoredb/yore/server/internal/command"
)

// A pause is what CLIENT PAUSE has asked for.
type pause struct {
	mu    sync.Mutex
	until int64         // by the store's clock
	all   bool          // not only writes
	ended chan struct{} // nil if there is no pause; closed when it ends

	failover chan struct{} // like ended, for the pause of writes that only the end of a FAILOVER lifts
}

// checkPause ends a pause that is over by that time.
func (e *Engine) checkPause(now int64) {
	e.pause.mu.Lock()
	defer e.pause.mu.Unlock()
	e.endPauseBy(now)
}

// endPauseBy needs pause.mu.
func (e *Engine) endPauseBy(now int64) {
	if p := &e.pause; p.ended != nil && p.until <= now {
		close(p.ended)
		p.until, p.all, p.ended = 0, false, nil
		e.alerts.set(paused, p.failover != nil)
	}
}

// pauseFor returns the time until which a command must wait, and a channel that is
// closed when the pause ends; or nil if it need not.
func (e *Engine) pauseFor(writes bool) (until int64, ended <-chan struct{}) {
	p := &e.pause
	p.mu.Lock()
	defer p.mu.Unlock()
	if writes && p.failover != nil {
		return math.MaxInt64, p.failover
	}
	if e.endPauseBy(e.store.Tick()); p.ended == nil || !p.all && !writes {
		return 0, nil
	}
	return p.until, p.ended
}

// mayWrite reports whether CLIENT PAUSE WRITE holds a command back.
func mayWrite(cmd *command.Command, _ [][]byte) bool {
	switch cmd.FullName {
	case "eval", "evalsha", "fcall", "publish", "spublish", "pfcount":
		return true
	}
	return cmd.Has(command.Write)
}

// waitOutPause delivers the earlier replies and waits until a command may run, or
// the session ends. It reports whether there was any need to wait.
func (s *Session) waitOutPause(cmd *command.Command, argv [][]byte) (waited bool) {
	writes := s.anyCommand(cmd, argv, mayWrite)
	until, ended := s.engine.pauseFor(writes)
	if ended == nil {
		return false
	}
	s.paused.Store(true)
	defer s.paused.Store(false)
	gone, stop := s.Peer.Watch()
	defer stop()
	for ; ended != nil; until, ended = s.engine.pauseFor(writes) {
		select {
		case <-ended:
		case <-time.After(time.Duration(until - s.engine.store.Tick())):
			s.engine.checkPause(until) // even if the wall clock has been set back
		case <-gone:
			return true
		}
	}
	return true
}

// PauseClients holds back all commands, or only those that may write, for some time.
func (e *Engine) PauseClients(length time.Duration, all bool) {
	p := &e.pause
	p.mu.Lock()
	defer p.mu.Unlock()
	now := e.store.Tick()
	e.endPauseBy(now)
	// Of two pauses, the later end and the stricter mode hold.
	p.until, p.all = max(p.until, now+min(int64(length), math.MaxInt64-now)), p.all || all
	if p.ended == nil {
		p.ended = make(chan struct{})
	}
	e.alerts.set(paused, true)
}

// UnpauseClients ends a pause at once.
func (e *Engine) UnpauseClients() { e.checkPause(math.MaxInt64) }

// pauseForFailover holds back the commands that may write, or lets them go on.
func (e *Engine) pauseForFailover(on bool) {
	p := &e.pause
	p.mu.Lock()
	defer p.mu.Unlock()
	if on {
		p.failover = make(chan struct{})
	} else {
		close(p.failover)
		p.failover = nil
	}
	e.alerts.set(paused, on || p.ended != nil)
}
