package forget

import (
	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/index"
)

// An erasure is the forgotten keys and removed ranges that one run of the Eraser erases.
type erasure struct {
	keys        Keys
	forgottenAt int64 // the latest of their times

	// states is nil if no removed range is to be erased. Otherwise it is fixed when the erasure
	// begins, because a range must be erased from all of its files or from none.
	states    *commit.RangeStates
	removedAt int64 // the time of the last removal in states
	lastMove  int64 // the number of the last import in states
}

func newErasure(keys Keys, set *datadir.FileSet, removed slot.Set) erasure {
	e := erasure{keys: keys, forgottenAt: keys.Latest()}
	for r := range removed.Each() {
		e.states, e.lastMove = set.RangeStates, set.LastMove
		e.removedAt = max(e.removedAt, set.RangeStates[r].RemovedAt)
	}
	return e
}

// removedWithRange reports whether what a file has of a key at time t belongs to a range that
// has been removed since.
func (e *erasure) removedWithRange(f *datadir.File, key []byte, t int64) bool {
	if e.states == nil || f.Origin.Move > e.lastMove {
		return false
	}
	state := &e.states[slot.RangeOf(key)]
	if f.Origin.Move == 0 {
		return t < state.RemovedAt
	}
	return !state.Imported() || state.Origin != f.Origin
}

// mayBeIn asks a file's index for the keys, so that most files need not be read.
func (e *erasure) mayBeIn(f *datadir.File) bool { return e.mayList(f, f.KeyHash, f.RenamedValueHash) }

// mayList reports whether a file's index may list any of the keys, under any of some hashes.
func (e *erasure) mayList(f *datadir.File, hashes ...func(db uint16, key []byte) index.Hash) bool {
	postings, _, err := f.Postings()
	if err != nil {
		return true
	}
	var block index.Block
	for name := range e.keys {
		db, key := uint16(name.DB), []byte(name.Name)
		for _, hash := range hashes {
			if offset, err := postings.First(hash(db, key), 0, index.MaxOffset, &block); offset != index.None || err != nil {
				return true
			}
		}
	}
	return false
}

// rewrite is [datadir.File.Erase] for one pass.
func (e *erasure) rewrite(f *datadir.File, markers bool) (*datadir.File, error) {
	key := func(entry *kv.Entry) bool {
		return e.keys.coverEntry(f, entry) || e.removedWithRange(f, entry.Key, f.Time)
	}
	effect := func(t int64, effect *commit.Effect) bool {
		forgotten := e.keys.Cover(t, int(effect.DB), effect.Key)
		if markers {
			return forgotten && effect.Op == commit.Forget
		}
		return forgotten && effect.Op != commit.Forget || e.removedWithRange(f, effect.Key, t)
	}
	return f.Erase(key, effect)
}
