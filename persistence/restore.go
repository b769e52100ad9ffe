package persistence

import (
	"context"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/store/keyspace"
)

// A journal is a DB as its store sees it.
type journal struct {
	*commitLog
	db *DB
}

// origin is how the last process ended.
type origin struct {
	state state
	lost  bool // commits that were acknowledged may be missing
}

// spent returns a version at or above all that were handed out and then lost,
// given the highest that was found.
func (o *origin) spent(found uint64) uint64 {
	switch {
	case o.state.unknown && found > 0:
		return found + unknownLead
	case o.lost:
		return max(o.state.Spent, o.state.VersionCeiling)
	}
	return o.state.Spent
}

// Restore implements store.Journal. It is the one way in which memory is filled:
// at start-up, after a failed write, and after a panic in mid-commit.
func (j journal) Restore(into *keyspace.Replay) error {
	db := j.db
	end := j.resume()
	v := db.catalog.acquire()
	defer db.catalog.release(v)
	var lastChange int64
	p := playback{into: into, observe: func(t int64, e *commit.Effect) {
		lastChange = t
		db.forgetting.note(t, e)
	}}
	if err := p.play(context.Background(), v, max(end, v.newest().time)); err != nil {
		return err
	}

	j.mu.Lock()
	defer j.mu.Unlock()
	if db.origin != nil {
		db.spent = db.origin.spent(into.MaxVersion())
	} else {
		db.folder.logger.Warn("rebuilt memory from the disk", "keys", into.Len())
		if j.off {
			db.spent = max(db.spent, j.maxVersion) // all since the snapshot is gone
		}
	}
	into.RestoreVersions(commit.Versions{MaxLost: db.spent})
	j.maxVersion, j.lastChange = max(j.maxVersion, into.MaxVersion()), lastChange
	return nil
}
