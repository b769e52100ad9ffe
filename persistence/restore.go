package persistence

import (
	"errors"

	"github.com/yoredb/yore/internal/commit"
	"github.com/yoredb/yore/persistence/internal/segment"
	"github.com/yoredb/yore/persistence/internal/snapshot"
	"github.com/yoredb/yore/store"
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
func (j journal) Restore(into *store.Replay) error {
	db := j.db
	end := j.resume()
	v := db.catalog.acquire()
	defer db.catalog.release(v)
	lastChange, err := v.replay(into, end)
	if err != nil {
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
	into.Remember(commit.Versions{Spent: db.spent})
	j.maxVersion, j.lastChange = max(j.maxVersion, into.MaxVersion()), lastChange
	return nil
}

var errEnough = errors.New("read far enough")

// replay loads the newest snapshot and applies the commits after it, up to and
// including end. It returns the time of the last that changed anything.
func (v *view) replay(into *store.Replay, end int64) (lastChange int64, err error) {
	base := v.newest()
	if err := base.load(into); err != nil {
		return 0, err
	}
	var e commit.Effect
	for _, f := range between(v.segments, base.time, end) {
		_, err := f.scanFrames(func(frame segment.Frame) error {
			if frame.Time > end {
				return errEnough
			}
			err := f.eachEffect(frame, &e, func(*commit.Reader) error {
				lastChange = frame.Time
				err := into.Apply(frame.Time, &e)
				if err == nil || base.snapshot.Salvaged && errors.Is(err, store.ErrNoValue) {
					return nil
				}
				return f.folder.damage(f.name, frame.Offset, err.Error())
			})
			// Stop at the last commit: a torn tail may follow it.
			if err == nil && frame.Time == end && frame.Kind == segment.End {
				return errEnough
			}
			return err
		})
		if errors.Is(err, errEnough) {
			break
		}
		if err != nil {
			return 0, err
		}
	}
	return lastChange, nil
}

// load replays a snapshot.
func (f *file) load(into *store.Replay) error {
	return f.scanLines(func(line *snapshot.Line) error {
		switch line.Type {
		case snapshot.HeaderLine:
			into.Remember(commit.Versions{Floor: line.Header.Floor, Spent: line.Header.Spent})
		case snapshot.GraveLine:
			into.Remember(commit.Versions{Graves: []commit.Grave{line.Grave}})
		case snapshot.KeyLine:
			if err := into.Load(&line.Entry); err != nil {
				return f.folder.damage(f.name, line.Offset, err.Error())
			}
		}
		return nil
	})
}
