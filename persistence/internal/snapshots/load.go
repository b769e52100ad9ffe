package snapshots

import (
	"errors"

	"github.com/yoredb/yore/internal/codec/snapshot"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/store/keyspace"
)

var (
	// ErrSaveMissed refuses Load on a replica that lacks the snapshot of the shard's last SAVE.
	ErrSaveMissed = errors.New("this node has not written the snapshot of the last SAVE: wait if it is saving, or fail over to another node")
	// ErrMovedSinceSave refuses Load when the snapshot is of other slots than the shard has now.
	ErrMovedSinceSave = errors.New("slots have moved to or from this shard since the last save, so it cannot be loaded")
)

// effectOverhead is about what an effect takes in the log beyond its key and value.
const effectOverhead = 24

// Load replaces the data with that of the last explicit snapshot, as one commit of tx.
func (s *Saver) Load(tx *keyspace.Tx) error {
	s.Drain() // so that s.Forgotten has every FORGET so far
	set := s.Catalog.Acquire()
	defer s.Catalog.Release(set)
	if last := s.State.LastSave(set); last == 0 {
		return storage.ErrNoSave
	} else if set.Saved == nil || set.Saved.Time < last {
		return ErrSaveMissed
	}
	if movedAt, _ := tx.Slots().RangeStates().Latest(); movedAt > set.Saved.Time {
		return ErrMovedSinceSave
	}
	// Find every reason to refuse before anything has changed.
	var size int
	err := set.Saved.ScanLines(func(line *snapshot.Line) error {
		if line.Type != snapshot.KeyLine {
			return nil
		}
		err := line.Entry.Fetch()
		size += len(line.Entry.Key) + len(line.Entry.Value) + effectOverhead
		return err
	})
	if err == nil {
		err = s.Log.Admit(size)
	}
	if err != nil {
		return err
	}
	tx.FlushAll()
	err = set.Saved.ScanLines(func(line *snapshot.Line) error {
		if line.Type != snapshot.KeyLine || s.Forgotten.Until(line.Entry.DB, line.Entry.Key) > set.Saved.Time {
			return nil
		}
		if err := line.Entry.Fetch(); err != nil {
			return err
		}
		return tx.Put(&line.Entry)
	})
	if err != nil {
		tx.Abandon()
	}
	return err
}
