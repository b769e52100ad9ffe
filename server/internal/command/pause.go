package command

import (
	"math"
	"sync"
	"time"

	"github.com/yoredb/yore/internal/types/kv"
)

// A pause is what CLIENT PAUSE has asked for.
type pause struct {
	mu    sync.Mutex
	until int64         // by the store's clock
	all   bool          // not only writes
	ended chan struct{} // nil if there is no pause; closed when it ends
}

func clientPause(c *Call, args [][]byte) error {
	all := len(args) == 1 || isWord(args[1], "all")
	if len(args) > 2 {
		return c.errSubcommandSyntax()
	}
	if !all && !isWord(args[1], "write") {
		return replyError("ERR CLIENT PAUSE mode must be WRITE or ALL")
	}
	length, err := parseTimeoutMillis(args[0])
	if err != nil {
		return err
	}
	e, p := c.engine, &c.engine.pause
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
	c.Out.OK()
	return nil
}

func clientUnpause(c *Call, _ [][]byte) error {
	c.engine.checkPause(math.MaxInt64)
	c.Out.OK()
	return nil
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
		e.alerts.set(paused, false)
	}
}

// pauseFor returns the time until which a command must wait, and a channel that is
// closed when the pause ends; or nil if it need not.
func (e *Engine) pauseFor(writes bool) (until int64, ended <-chan struct{}) {
	p := &e.pause
	p.mu.Lock()
	defer p.mu.Unlock()
	if e.endPauseBy(e.store.Tick()); p.ended == nil || !p.all && !writes {
		return 0, nil
	}
	return p.until, p.ended
}

// mayWrite reports whether CLIENT PAUSE WRITE holds a command back.
func (s *Session) mayWrite(cmd *command) bool {
	switch cmd.fullName {
	case "eval", "evalsha", "fcall", "publish", "spublish", "pfcount":
		return true
	case "exec":
		q := s.queue.Load()
		return q != nil && q.request.Access != kv.Read
	}
	return cmd.is(write)
}

// sitOutPause delivers the earlier replies and waits until a command may run, or
// the session ends. It reports whether there was any need to wait.
func (s *Session) sitOutPause(cmd *command) (waited bool) {
	writes := s.mayWrite(cmd)
	until, ended := s.engine.pauseFor(writes)
	if ended == nil {
		return false
	}
	s.held.Store(true)
	defer s.held.Store(false)
	gone, stop := s.peer.Watch()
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
