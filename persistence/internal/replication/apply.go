package replication

import (
	"cmp"
	"fmt"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/sys/heap"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/segment"
	"github.com/yoredb/yore/store/keyspace"
)

// Apply implements replica.Log.
func (l *Log) Apply(term uint64, pieces ...[]byte) (int64, error) {
	b, err := decodeBatch(pieces...)
	if err != nil {
		return 0, err
	}
	l.changing.Lock()
	defer l.changing.Unlock()
	if b.end <= l.End() {
		return b.end, nil
	}
	if b.after > l.End() {
		return b.after, replica.ErrBehind
	}
	changes, lastChange, err := b.trim(l.End())
	if err != nil {
		return 0, err
	}
	l.mu.Lock()
	own := l.role == leading && term == l.term
	l.mu.Unlock()
	if own {
		err = l.WAL.WriteReplicated(b.runs, b.end, lastChange)
		l.mu.Lock()
		defer l.mu.Unlock()
		l.wake()
		return b.end, err
	}

	l.stepDown()
	for _, run := range b.runs {
		if has, err := l.hasImports(run); !has {
			return b.end, cmp.Or(err, replica.ErrBehind)
		}
	}
	clear(pieces)
	l.Clock.Resume(b.end)
	if b.save { // recorded first, since a crash may come before the snapshot is written
		if err := l.State.Update(func(s *datadir.State) { s.Saved = b.end }); err != nil {
			return 0, err
		}
	}
	// The log is written under the store's locks, so that a snapshot or a rebuild finds
	// the log and memory at the same commit.
	err = l.Store.Follow(func(into *keyspace.Replay) (int64, int64, error) {
		if err := l.WAL.WriteReplicated(b.runs, b.end, lastChange); err != nil {
			return 0, 0, err
		}
		for i, run := range b.runs {
			b.runs[i] = nil // its memory can then hold what it adds to the store
			if err := l.replay(into, run); err != nil {
				return b.end, changes, err
			}
		}
		return b.end, changes, nil
	})
	if err == nil && b.save {
		l.Host.SaveWithLeader()
	}
	return b.end, err
}

// Has implements replica.Log.
func (l *Log) Has(start []byte) bool {
	b, err := decodeBatch(start)
	return err == nil && b.end <= l.End()
}

// hasImports reports whether the folder has the files of every import among some frames. A replica
// that missed part of a migration stream does not, and needs a full copy from another.
func (l *Log) hasImports(frames []byte) (bool, error) {
	var chunk commit.Reader
	var e commit.Effect
	for len(frames) > 0 {
		frame, _ := segment.Cut(&frames)
		// An import is the first effect of its commit.
		if chunk.Reset(frame.Payload); chunk.Next(&e) && e.Op == commit.ImportSlots {
			if has, err := l.Dir.HasImport(e.SlotImport()); !has {
				return false, err
			}
		}
	}
	return true, nil
}

// replay applies to memory the commits in frames that trim has checked.
func (l *Log) replay(into *keyspace.Replay, frames []byte) error {
	var chunk commit.Reader
	var e commit.Effect
	for len(frames) > 0 {
		frame, _ := segment.Cut(&frames)
		if len(frame.Payload) > 0 {
			heap.NoteReplay()
		}
		for chunk.Reset(frame.Payload); chunk.Next(&e); {
			if err := into.Apply(frame.Time, &e); err != nil {
				return fmt.Errorf("cannot apply the commit at %d: %w", frame.Time, err)
			}
		}
		if err := chunk.Err(); err != nil {
			return err
		}
	}
	return nil
}
