package persistence

import (
	"github.com/yoredb/yore/internal/codec/snapshot"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/store/keyspace"
)

// Load replaces the data with that of the last Save, as one commit of tx, which
// must be a write with Request.All. Keys get new versions; expired ones stay gone.
func (db *DB) Load(tx *keyspace.Tx) error {
	db.log.drain() // a FORGET takes effect when it is written
	v := db.catalog.acquire()
	defer db.catalog.release(v)
	if last := db.lastSave(v); last == 0 {
		return storage.ErrNoSave
	} else if v.saved == nil || v.saved.time < last {
		return errSaveMissed
	}
	if movedAt, _ := tx.RangeStates().Latest(); movedAt > v.saved.time {
		return errMovedSinceSave
	}
	// Find every reason to refuse before anything has changed.
	var size int
	err := v.saved.scanLines(func(line *snapshot.Line) error {
		if line.Type == snapshot.KeyLine {
			size += len(line.Entry.Key) + len(line.Entry.Value) + effectOverhead
		}
		return nil
	})
	if err == nil {
		err = db.log.Admit(size)
	}
	if err != nil {
		return err
	}
	tx.FlushAll()
	err = v.saved.scanLines(func(line *snapshot.Line) error {
		if line.Type != snapshot.KeyLine || db.forgetting.until(line.Entry.DB, line.Entry.Key) > v.saved.time {
			return nil
		}
		return tx.Put(&line.Entry)
	})
	if err != nil {
		tx.Abandon()
	}
	return err
}

// effectOverhead is about what an effect takes in the log beyond its key and value.
const effectOverhead = 24
