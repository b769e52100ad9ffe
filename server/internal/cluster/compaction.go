package cluster

import (
	"errors"
	"time"

	"github.com/hashicorp/raft"
)

// Raft's log is needed only until the data folder has synced the same commits. The log is
// compacted when it has grown large, and whenever it may hold bytes that must be erased: those of
// a forgotten key, or of a range that has moved away.
const (
	maxRaftLog = 64 << 20
	// compactionLag is the time between compaction checks, and so how long the other members have
	// to fetch an entry. A member that misses it must catch up from a data folder, and after a
	// FORGET it needs a full copy.
	compactionLag = time.Second
)

// A compactionPoint is a Raft index, and the erasures that were due when it was the last index.
type compactionPoint struct {
	index uint64
	erasures
}

// erasures changes whenever entries that have been applied must be erased.
type erasures struct {
	forgets  uint64
	lastMove int64
	known    bool // false before the first check, since an earlier process may have left some undone
}

func (m *member) compactUntilDone() {
	var earlier compactionPoint
	var scrubbed erasures
	for sleep(m.ctx, compactionLag) {
		if earlier.known && (earlier.erasures != scrubbed || m.node.dir.Size() > maxRaftLog) {
			if err := m.compact(earlier.index, earlier.erasures != scrubbed); err != nil {
				m.node.Log.Debug("cannot compact Raft's log yet", "error", err)
			} else {
				scrubbed = earlier.erasures
				m.node.Data.Scrubbed(scrubbed.forgets)
			}
		}
		// Use the end of the log rather than the applied index: after a restart, entries that
		// have not been applied again may hold bytes that must be erased.
		now := erasures{m.node.Data.Forgets(), m.meta.Load().LastMove, true}
		earlier = compactionPoint{m.raft.LastIndex(), now}
	}
}

// compact deletes the entries up to an index.
func (m *member) compact(upTo uint64, scrub bool) error {
	if m.raft.AppliedIndex() < upTo || m.node.Data.HasPending() {
		return errInProgress
	}
	config := m.raft.ReloadableConfig()
	config.TrailingLogs = max(m.raft.LastIndex(), upTo) - upTo
	if err := m.raft.ReloadConfig(config); err != nil {
		return err
	}
	// Raft takes no snapshot until it has applied an entry in this run, but a scrub may be due.
	if err := await(m.ctx, m.raft.Snapshot()); !scrub || err != nil && !errors.Is(err, raft.ErrNothingNewToSnapshot) {
		return err
	}
	// The snapshot may have been taken before some of those entries were applied.
	if first, err := m.node.dir.FirstIndex(); err != nil || first != 0 && first <= upTo {
		return errInProgress
	}
	return m.store.Scrub()
}
