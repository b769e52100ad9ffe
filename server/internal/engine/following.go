package engine

import (
	"context"
	"slices"

	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/stats"
)

// Upstream makes a single server the replica of another, or a primary again. Only CanFollow and
// Status may be called inside a transaction.
type Upstream interface {
	CanFollow() error
	Follow(primary settings.Primary) error
	HandOver(ctx context.Context, replica settings.Primary) error
	Promote() error
	Status() *stats.Link
}

// Client libraries recognise these errors by Redis's wording.
const (
	errReadOnly   command.Error = "READONLY You can't write against a read only replica."
	errMasterDown command.Error = "MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'."
)

// Link describes the link to the primary, or returns nil if the server follows none.
func (e *Engine) Link() *stats.Link {
	if e.Upstream == nil {
		return nil
	}
	return e.Upstream.Status()
}

// CanFollow returns why the server cannot be a replica, or nil.
func (e *Engine) CanFollow() error {
	if e.Upstream == nil {
		return command.Error("ERR this server cannot be a replica")
	}
	return e.Upstream.CanFollow()
}

// IsReplica reports whether the server follows a primary.
func (e *Engine) IsReplica() bool { return e.alerts.load()&following != 0 }

// SetReplica refuses clients' writes, or takes them again. It must not be called inside a transaction.
func (e *Engine) SetReplica(on bool) {
	if !on {
		e.store.SetReplica(false)
		e.alerts.set(following|unlinked|copying, false)
		return
	}
	e.alerts.set(following|unlinked, true)
	e.store.SetReplica(true)
	for _, s := range e.OpenSessions() {
		if w := s.Blocking.waiter.Load(); w != nil {
			w.interrupt(errNowReplica)
		}
	}
}

// SetLinkState tells the engine whether a replica's data is current, and whether it is whole.
func (e *Engine) SetLinkState(state stats.LinkState) {
	e.alerts.set(unlinked, state != stats.LinkUp)
	e.alerts.set(copying, state == stats.LinkCopying)
}

// checkReplica returns why a replica refuses a client's command, or nil.
func (s *Session) checkReplica(cmd *command.Command, argv [][]byte, alerts alert) error {
	switch {
	case cmd.Has(command.Write) && changesData(cmd, argv):
		return errReadOnly
	case s.call.Tx != nil:
		return nil
	case alerts&copying != 0 && s.anyCommand(cmd, argv, needsWholeData):
		return errLoading
	case s.refusesStaleData(alerts) && s.anyCommand(cmd, argv, needsCurrentData):
		return errMasterDown
	}
	return nil
}

// refusesStaleData reports whether the link to the primary is down, and clients may not read meanwhile.
func (s *Session) refusesStaleData(alerts alert) bool {
	return alerts&unlinked != 0 && s.applier == nil && !s.engine.Settings().Replica.ServeStale
}

func needsWholeData(cmd *command.Command, _ [][]byte) bool {
	return cmd.NeedsTx() && !cmd.Has(command.Loading)
}

func needsCurrentData(cmd *command.Command, _ [][]byte) bool { return !cmd.Has(command.Stale) }

// changesData reports whether a write would make a replica differ from its primary. FORGET sees to that itself.
func changesData(cmd *command.Command, argv [][]byte) bool {
	switch cmd.FullName {
	case "forget":
		return false
	case "rewind":
		return !isDryRun(argv[2:])
	case "undo":
		return !isDryRun(argv[3:])
	}
	return true
}

// isDryRun takes options of which all have a value, except DRYRUN and WITHDUMPS, which needs DRYRUN.
func isDryRun(options [][]byte) bool {
	for pair := range slices.Chunk(options, 2) {
		if command.IsWord(pair[0], "dryrun") || command.IsWord(pair[0], "withdumps") {
			return true
		}
	}
	return false
}

// WrittenKeys returns the keys that a command names and may change.
func WrittenKeys(cmd *command.Command, argv [][]byte) (keys [][]byte) {
	refs, _ := cmd.LocateKeys(nil, argv)
	for _, ref := range refs {
		if ref.Use&(command.KeyRO|command.KeyNotKey) == 0 {
			keys = append(keys, argv[ref.At])
		}
	}
	return keys
}

// markFailed marks the keys of a command that has failed inside a primary's transaction, in the same commit.
func (a *Applier) markFailed(cmd *command.Command, argv [][]byte) {
	if c := &a.session.call; a.advanced && !c.Scripts.inScript() && (cmd.Has(command.Write) || c.Tx.Changed()) {
		for _, key := range WrittenKeys(cmd, argv) {
			c.Tx.SetFollowed(key, false)
			a.marked = append(a.marked, kv.DBKey{DB: a.session.Profile.DB, Key: string(key)})
		}
	}
}

// TakeMarked returns the keys that failures inside a transaction have marked since the last call.
func (a *Applier) TakeMarked() []kv.DBKey {
	marked := a.marked
	a.marked = nil
	return marked
}

// ScriptsStopped reports whether a script may have been cut short because the server is stopping.
func (e *Engine) ScriptsStopped() bool { return e.Scripting.stopBy.Load() != nil }

// ShowAsPrimary lists the Applier as the client of type master, which CLIENT KILL ends by calling hangUp.
func (a *Applier) ShowAsPrimary(hangUp func()) { a.session.hangUp.Store(&hangUp) }

// LastCommit returns the time of the Applier's latest commit, or 0.
func (a *Applier) LastCommit() int64 { return a.session.Pending.LastWrite() }

// LastFailure returns the cause of the latest command's failure.
func (a *Applier) LastFailure() error { return a.session.failure }
