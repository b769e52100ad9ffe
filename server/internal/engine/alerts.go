package engine

import (
	"sync/atomic"
	"time"

	"github.com/yoredb/yore/server/internal/command"
)

// An alert is a rare state of the server that concerns every command. They share
// a word, so that one load rules them all out.
type alert uint32

const (
	paused    alert = 1 << iota // CLIENT PAUSE may be in force
	monitored                   // a client has sent MONITOR
	timeAll                     // a brief command could reach a threshold
	busy                        // a script is past busy-reply-threshold
)

// In an alertSet each alert is written under the lock of what it stands for.
type alertSet struct{ bits atomic.Uint32 }

func (a *alertSet) load() alert { return alert(a.bits.Load()) }

func (a *alertSet) set(which alert, on bool) {
	if on {
		a.bits.Or(uint32(which))
	} else {
		a.bits.And(^uint32(which))
	}
}

// applyThresholds needs e.applying, once the engine is in use.
func (e *Engine) applyThresholds() {
	micros := e.Settings().SlowlogMicros
	e.alerts.set(timeAll, micros >= 0 && micros < int64(briefThreshold/time.Microsecond))
}

// handleAlerts does what must come before a command is queued or run, and reports
// whether that is still to be done.
func (s *Session) handleAlerts(cmd *command.Command, argv [][]byte, alerts alert) bool {
	if s.call.Tx != nil {
		return true
	}
	if alerts&busy != 0 && !cmd.Has(command.AllowBusy) {
		s.reject(cmd, s.engine.ErrBusy())
		return false
	}
	if s.Monitor.monitoring.Load() && (cmd.Has(command.ReadOnly) || s.mayWrite(cmd)) {
		s.reject(cmd, errMonitorTouchesKeys)
		return false
	}
	if alerts&paused == 0 || !s.waitOutPause(cmd) {
		return true
	}
	if !s.Peer.Left() {
		s.Tick()
		s.Execute(argv) // from the start, since its user's rights may have changed
	}
	return false
}
