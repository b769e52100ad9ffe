package cluster

import "time"

// Raft's log is needed only until the data folder has synced the same commits. It is cut
// when it has grown, and whenever it may hold bytes that must go: those of a forgotten
// key, or of a range that has left.
const (
	maxRaftLog = 64 << 20
	// compactionLag is also how long the other members have to fetch an entry. After that
	// they need this one's data folder, and after a FORGET, all of it.
	compactionLag = time.Second
)

// A mark is how far a member had come at some time.
type mark struct {
	index uint64
	secrets
}

// secrets changes whenever entries that have been applied must be erased.
type secrets struct {
	forgets  uint64
	lastMove int64
	known    bool // false before the first look, since an earlier process may have left some
}

func (m *member) compactUntilDone() {
	var earlier mark
	var scrubbed secrets
	for pause(m.ctx, compactionLag) {
		if earlier.known && (earlier.secrets != scrubbed || m.node.dir.Size() > maxRaftLog) {
			if err := m.compact(earlier.index, earlier.secrets != scrubbed); err != nil {
				m.node.Log.Debug("cannot compact Raft's log yet", "error", err)
			} else if scrubbed = earlier.secrets; scrubbed.known {
				m.node.Data.Scrubbed(scrubbed.forgets)
			}
		}
		// A node that has just started has secrets in entries that it has not applied again,
		// so the mark is at the end of the log.
		now := secrets{m.node.Data.Forgets(), m.charter.Load().LastMove, true}
		earlier = mark{m.raft.LastIndex(), now}
	}
}

// compact deletes the entries up to an index.
func (m *member) compact(upTo uint64, scrub bool) error {
	if m.raft.AppliedIndex() < upTo || m.node.Data.HasPending() {
		return errMidway
	}
	config := m.raft.ReloadableConfig()
	config.TrailingLogs = max(m.raft.LastIndex(), upTo) - upTo
	if err := m.raft.ReloadConfig(config); err != nil {
		return err
	}
	if err := await(m.ctx, m.raft.Snapshot()); err != nil || !scrub {
		return err
	}
	// The snapshot may have overtaken entries that were waiting to be applied.
	if first, err := m.node.dir.FirstIndex(); err != nil || first != 0 && first <= upTo {
		return errMidway
	}
	return m.node.dir.Scrub()
}
