package engine

import (
	"time"

	"github.com/yoredb/yore/server/internal/command"
)

const BriefBytes = briefBytes

func (s *Session) Permissions() *Permissions { return &s.call.Permissions }

// ReadsClock reports whether the session reads its stopwatch during fn.
func (s *Session) ReadsClock(fn func()) bool {
	s.Stopwatch.last = -1
	fn()
	return s.Stopwatch.last != -1
}

func (sw *Stopwatch) NoteDuration(cmd *command.Command, argv [][]byte, took time.Duration) {
	sw.noteDuration(cmd, argv, took)
}

// Freeze is that of a failover, as a command meets it that began before the pause.
func (e *Engine) Freeze() { outgoingPrimary{e}.Freeze() }

// FreezeAfterCommand calls Freeze between the next command's commit and the serving of its waiters.
func (s *Session) FreezeAfterCommand() { s.afterTx = append(s.afterTx, s.engine.Freeze) }

// A BlockingPeer lets commands block, and calls OnBlock when one does.
type BlockingPeer struct {
	detached
	OnBlock func()
}

func (p BlockingPeer) Watch() (<-chan struct{}, func()) {
	p.OnBlock()
	return nil, func() {}
}
