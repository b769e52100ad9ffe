package forget

import (
	"bytes"
	"context"
	"slices"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

// breaksReplay reports whether the erasure would take the source from a Rename that a restart
// replays, and whose value is nowhere else in the log.
//
// A shard's leader logs a RenamedValue for each Rename in its own files. But every node takes
// snapshots and trims by itself, so a follower may depend on a Rename that the leader has trimmed.
func (e *erasure) breaksReplay(set *datadir.FileSet, indexed bool) (bool, error) {
	base, end := set.Newest(), max(e.forgottenAt, e.removedAt)
	if indexed && e.removedAt < base.Time && !slices.ContainsFunc(datadir.Between(set.Segments, base.Time, end), e.mayHaveSourceIn) {
		return false, nil
	}
	erases := func(db int, key []byte, t int64) bool {
		return e.keys.Cover(t, db, key) || e.removedWithRange(base, key, t)
	}
	var unkept []commit.Effect
	err := set.WalkEffects(context.Background(), &history.Cursor{Time: base.Time}, end, func(t int64, effect *commit.Effect) error {
		if db, source, named := effect.Source(); named && erases(db, source, t) && !erases(int(effect.DB), effect.Key, t) {
			unkept = append(unkept, commit.Effect{DB: effect.DB, Key: bytes.Clone(effect.Key), Version: effect.Version})
		} else if effect.Op == commit.RenamedValue {
			unkept = slices.DeleteFunc(unkept, func(rename commit.Effect) bool { return effect.Completes(&rename) })
		}
		return nil
	})
	return len(unkept) > 0, err
}

// mayHaveSourceIn asks a segment's index for Renames from the keys.
func (e *erasure) mayHaveSourceIn(f *datadir.File) bool { return e.mayList(f, f.SourceHash) }
