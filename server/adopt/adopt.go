// Package adopt takes over the data that a Redis has left in a folder.
//
//	Redis's files → engine.Applier → a store in memory → the folder's first snapshot
//
// The server then loads that snapshot like any other. "yore import" uses the replay alone.
//
// This package is not part of Yore's Go API, and other modules cannot call it: each function takes a value
// that only this module can make.
//
// # Invariants
//
//   - Redis's files are only read.
//   - Nothing is written before all of them have been read. The snapshot appears by one rename,
//     so a folder has either all of the data or none, and in that case the next start adopts again.
//   - Files of Redis's that are not loaded, and may hold data that is wanted, get a warning.
package adopt

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/yoredb/yore/internal/codec/aof"
	"github.com/yoredb/yore/internal/codec/rdb"
	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/sys/clock"
	"github.com/yoredb/yore/persistence"
)

// A Folder is a place where Redis may have left files, with what is known of the server that starts there.
type Folder struct {
	Path     string
	Settings *settings.Values
	Clock    clock.Source
	Log      *slog.Logger
}

// Adopt fills db from Redis's files, if there are any and db is new. db must be locked, and not yet recovered.
func (f Folder) Adopt(ctx context.Context, db *persistence.DB) error {
	found := find(f.Path, withoutPaths(f.Settings.RedisFiles, f.Log))
	if !found.hasRDB() && !found.hasAOF() {
		return nil
	}
	isNew, record, err := db.Origin()
	if err != nil {
		return err
	}
	if !isNew {
		f.warnOfChanges(found, record)
		return nil
	}
	if err := f.load(ctx, found, db); err != nil {
		return fmt.Errorf("cannot adopt Redis's data, whose files are unchanged: %w", err)
	}
	return nil
}

// RefuseRedisFiles fails if the data folder has files that Adopt would load.
func RefuseRedisFiles(v settings.Values) error {
	if found := find(v.Dir, withoutPaths(v.RedisFiles, slog.New(slog.DiscardHandler))); found.hasRDB() || found.hasAOF() {
		return errors.New("the folder has Redis's files: move them away, or choose another folder")
	}
	return nil
}

func (f Folder) load(ctx context.Context, found files, db *persistence.DB) error {
	paths, err := found.choose(f.Settings, f.Log)
	switch {
	case err != nil || len(paths) == 0:
		return err
	case f.Settings.ClusterEnabled:
		return fmt.Errorf("a node of a cluster starts empty: move Redis's files out of %s, form the cluster, and load them with yore import", f.Path)
	}
	f.Log.Info("adopting Redis's data", "files", paths)
	before := found.fingerprints()
	now, started := f.Clock()
	r, err := newReplay(ctx, f)
	if err != nil {
		return err
	}
	defer r.close()
	r.skip = f.skip
	source := aof.Files(paths, time.Unix(0, now))
	if paths[0] == found.rdb {
		source = aof.RDBFile(found.rdb, time.Unix(0, now))
	}
	if err := f.allowCut(source(r)); err != nil {
		return err
	}
	if after := find(f.Path, found.names).fingerprints(); len(after.changedSince(before)) > 0 {
		return errors.New("they were written to while they were read: stop Redis first")
	}
	if err := db.Adopt(ctx, r.db, before.encode()); err != nil {
		return err
	}
	_, ended := f.Clock()
	f.Log.Info("adopted Redis's data; its files stay as they are, and get none of the writes from now on", "took", time.Duration(ended-started))
	return nil
}

// skip lets the replay go on only if no key is lost.
func (f Folder) skip(reason error) error {
	if errors.Is(reason, rdb.ErrForeignType) {
		return reason
	}
	f.Log.Warn("left out a part of Redis's data", "reason", reason)
	return nil
}

// allowCut applies aof-load-truncated to the outcome of a replay.
func (f Folder) allowCut(err error) error {
	switch {
	case !errors.Is(err, aof.ErrCutShort):
		return err
	case !f.Settings.RedisFiles.AOFLoadTruncated:
		return fmt.Errorf("%w; to load all that comes before, set aof-load-truncated yes", err)
	}
	f.Log.Warn("left out the end of Redis's append-only file, as aof-load-truncated allows", "reason", err)
	return nil
}

func (f Folder) warnOfChanges(found files, record []byte) {
	if changed := found.fingerprints().changedSince(decodeFingerprints(record)); len(changed) > 0 {
		f.Log.Warn("Redis's files have changed since Yore began its own data here, and are not loaded: "+
			"load them with yore import, or move them alone to a new folder and start there", "dir", f.Path, "files", changed)
	}
}
