package command

import (
	"sync/atomic"
	"time"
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

// followThresholds needs e.applying, once the engine is in use.
func (e *Engine) followThresholds() {
	micros := e.Settings().SlowlogMicros
	e.alerts.set(timeAll, micros >= 0 && micros < int64(briefThreshold/time.Microsecond))
}

// heedAlerts does what must come before a command is queued or run, and reports
// whether that is still to be done.
func (s *Session) heedAlerts(cmd *command, argv [][]byte, alerts alert) bool {
	if s.call.Tx != nil {
		return true
	}
	if alerts&busy != 0 && !cmd.is(allowBusy) {
		s.refuse(cmd, s.engine.errBusy())
		return false
	}
	if s.monitoring.Load() && (cmd.is(readOnly) || s.mayWrite(cmd)) {
		s.refuse(cmd, errMonitorTouchesKeys)
		return false
	}
	if alerts&paused == 0 || !s.sitOutPause(cmd) {
		return true
	}
	if !s.peer.Left() {
		s.Tick()
		s.Execute(argv) // from the start, since its user's rights may have changed
	}
	return false
}
