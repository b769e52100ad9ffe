package persistence

import (
	"context"
	"errors"

	"github.com/yoredb/yore/internal/codec/snapshot"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

// Origin reports whether the folder has no store yet, and returns the record that Adopt was
// given, if any. It is for the time between Lock and Recover.
func (db *DB) Origin() (isNew bool, record []byte, err error) {
	if isNew, err = db.dir.IsNew(); isNew || err != nil {
		return isNew, nil, err
	}
	record, err = db.dir.ReadAdopted()
	return false, record, err
}

// Adopt makes the keys and libraries of another DB the first snapshot of a new folder, for Recover
// to load. Each key starts at version 1, unless the folder is marked as restored. The snapshot appears
// whole or not at all, so after a failure or a crash the folder either has all the data or is still new.
func (db *DB) Adopt(ctx context.Context, from *DB, record []byte) error {
	reader, err := from.store.OpenSnapshot(func(t int64) (int64, error) { return t, nil })
	if err != nil {
		return err
	}
	defer reader.Close()
	if err := db.dir.BeginAdoption(record); err != nil {
		return err
	}
	version, err := db.loader.FirstVersion()
	if err != nil {
		return err
	}
	db.clock.Resume(reader.Time)
	now, opts := db.clock.Tick(), db.options.Load()
	f, err := db.dir.WriteSnapshot(snapshot.Header{Time: now}, opts.KeepsHistory(), func(w *datadir.SnapshotWriter) error {
		for name, code := range reader.Libraries {
			if err := w.Lines.Library(name, code); err != nil {
				return err
			}
		}
		return reader.Each(func(e *kv.Entry) error {
			if err := ctx.Err(); err != nil || e.ExpiredAt(now) {
				return err
			}
			e.Version, e.Created, e.Updated = version, now, now
			return w.Entry(e)
		})
	})
	if f.Close(); err != nil {
		return err
	}
	// Without a state, Recover would take the snapshot for a backup, and skip versions.
	state := datadir.NewStateFile(db.dir)
	return errors.Join(state.Open(datadir.State{Format: opts.AllowedFormat(), ReservedTime: now}), state.Close())
}
