package engine

import (
	"sync/atomic"
	"time"

	"github.com/yoredb/yore/server/internal/command"
)

// An alert is a rare state of the server that every command must check. All alerts are bits of
// one word, so the usual case costs one atomic load.
type alert uint32

const (
	paused        alert = 1 << iota // CLIENT PAUSE may be in force
	monitored                       // a client has sent MONITOR
	timeAll                         // a brief command could reach a threshold
	busy                            // a script is past busy-reply-threshold
	loading                         // the data is not in memory yet
	following                       // the server is a replica
	unlinked                        // its link to the primary is not up
	copying                         // a full copy of the primary is being applied
	needsReplicas                   // min-replicas-to-write is in force
	frozen                          // a failover has fixed the end of the stream to replicas
)

// An alertSet holds the alerts in force. Each is written under the lock of the state that it
// reports.
type alertSet struct{ bits atomic.Uint32 }

func (a *alertSet) load() alert { return alert(a.bits.Load()) }

func (a *alertSet) set(which alert, on bool) {
	if on {
		a.bits.Or(uint32(which))
	} else {
		a.bits.And(^uint32(which))
	}
}

// applyThresholds sets timeAll and needsReplicas from the settings. Once the engine is in use, the caller holds
// e.applying.
func (e *Engine) applyThresholds() {
	micros := e.Settings().SlowlogMicros
	e.alerts.set(timeAll, micros >= 0 && micros < int64(briefThreshold/time.Microsecond))
	e.alerts.set(needsReplicas, e.Settings().Serving.NeedsReplicas())
}

// handleAlerts rejects or delays a command as the alerts require. It returns true if the
// caller should go on with the command, and false if it has been dealt with.
func (s *Session) handleAlerts(cmd *command.Command, argv [][]byte, alerts alert) bool {
	if s.applier != nil {
		return true
	}
	if alerts&loading != 0 && s.call.Tx == nil && !cmd.Has(command.Loading) {
		s.reject(cmd, errLoading)
		return false
	}
	if alerts&following != 0 {
		if err := s.checkReplica(cmd, argv, alerts); err != nil {
			s.reject(cmd, err)
			return false
		}
	}
	if alerts&(needsReplicas|following) == needsReplicas && s.lacksReplicas(cmd, argv) {
		s.reject(cmd, errNoReplicas)
		return false
	}
	if s.call.Tx != nil {
		return true
	}
	if alerts&busy != 0 && !cmd.Has(command.AllowBusy) {
		s.reject(cmd, s.engine.ErrBusy())
		return false
	}
	if s.Monitor.monitoring.Load() && (cmd.Has(command.ReadOnly) || s.anyCommand(cmd, argv, mayWrite)) {
		s.reject(cmd, errMonitorTouchesKeys)
		return false
	}
	if alerts&paused == 0 || !s.waitOutPause(cmd, argv) {
		return true
	}
	if !s.Peer.Left() {
		s.Tick()
		s.Tracking.renewCaching()
		s.Execute(argv) // from the start, since its user's rights may have changed
	}
	return false
}
