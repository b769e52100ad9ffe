package persistence

import (
	"context"
	"slices"

	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/store/keyspace"
)

// Now returns a bookmark: a time at or after every commit so far, and before every later one.
func (db *DB) Now() int64 { return db.reader.Now() }

// GetAt returns a key as it was at time t, or the zero Entry if it was absent or expired. A t of 0
// means the horizon, and any other time before the horizon is a *history.TooOldError. A future time
// gives the present value, unless that expires first.
//
// Like every read of the past it takes no lock of the store's, so it holds up no writer, and the
// bytes that it returns are the caller's. Like them it may need the backup, and then may give a
// *history.BackupError or a *history.GapError. A caller that holds locks must use history.Locked.
func (db *DB) GetAt(ctx context.Context, database int, key []byte, t int64) (kv.Entry, error) {
	return db.reader.GetAt(ctx, database, key, t)
}

// GetVersion returns one version of a key, even if it has expired since. A tombstone has only its
// Version. A version that the key never had gives the zero Entry, and one that was replaced before
// the horizon is a *history.TooOldError.
func (db *DB) GetVersion(ctx context.Context, database int, key []byte, version uint64) (kv.Entry, error) {
	return db.reader.GetVersion(ctx, database, key, version)
}

// History returns a page of a key's versions, newest first unless the range is Ascending. A time in
// the range that is before the horizon is a *history.TooOldError.
func (db *DB) History(ctx context.Context, database int, key []byte, asked history.Range) ([]history.Revision, error) {
	return db.reader.History(ctx, database, key, asked)
}

// AsOf calls fn with a read-only transaction on a database as it was at time t. The rules for t are
// GetAt's. If AsOf returns an error, what fn saw must be thrown away. With a backup, fn may be
// called again, and only its last call counts.
//
// Scan, Len and RandomKey know only the keys that listed accepts, unless it is nil. Keys are loaded
// as fn names them, up to 1 GB. A Scan may be continued in a later call, for the same t or another.
func (db *DB) AsOf(ctx context.Context, database int, t int64, listed func(key []byte) bool, fn func(*keyspace.Tx) error) error {
	return db.reader.AsOf(ctx, database, t, listed, fn)
}

// Changes returns a database's events after a cursor, in order, and the cursor that follows them.
// more says that the log goes on; the page may be empty even so, if Match skipped many keys. A cursor
// before the horizon is a *history.TooOldError.
//
// It only reads the log, so a slow consumer costs writers nothing.
func (db *DB) Changes(ctx context.Context, database int, feed history.Feed) (events []history.Event, next history.Cursor, more bool, err error) {
	return db.reader.Changes(ctx, database, feed)
}

// Activity counts a database's writes in a window of time, and returns the busiest groups first.
// The rules for both ends of the window are GetAt's.
func (db *DB) Activity(ctx context.Context, database int, req history.Activity) ([]history.ActivityRow, error) {
	return db.reader.Activity(ctx, database, req)
}

// Diff returns a page of the keys whose type, value or deadline differs between two times, in the
// order of their bytes. If there are more, next is the cursor of the following page. The rules for
// each time are GetAt's.
func (db *DB) Diff(ctx context.Context, database int, req history.Diff) (page []history.KeyDiff, next history.DiffCursor, more bool, err error) {
	return db.reader.Diff(ctx, database, req)
}

// Beyond returns a channel that is closed when the log may reach past a cursor.
func (db *DB) Beyond(at history.Cursor) <-chan struct{} { return db.log.Beyond(at.Time) }

// Rewind reverts every matching key that differs, in one commit, and returns how many there were.
// The commit is made by run, which must call its argument in a transaction on that database, with
// Request.All and no earlier changes.
//
// The past is read before run is called, so other clients wait only while memory is changed. Until
// then the past is held beside the present, and does not count against Limits.MaxMemory.
func (db *DB) Rewind(ctx context.Context, database int, req history.Rewind, run func(func(*keyspace.Tx) error) error) (int64, error) {
	return db.reader.Rewind(ctx, database, req, run)
}

// Undo takes the selected writes back and keeps all others, in one commit. run is as for Rewind, and
// the log is read before it is called. With history.Abort, a conflict is a *history.ConflictError
// unless the request is a dry run.
func (db *DB) Undo(ctx context.Context, database int, req history.Undo, run func(func(*keyspace.Tx) error) error) (history.Undone, error) {
	return db.reader.Undo(ctx, database, req, run)
}

// Forget deletes keys of tx's database and erases their past. It returns how many of them existed
// or had a past. tx must be a write that holds the keys and changes nothing else.
//
// From the commit on, no read sees that past. Its bytes leave the files in the background, even
// after a crash: see Stats.Forgetting. Large values that were renamed from the keys stay readable
// under their new names, for which Forget first logs each of them whole.
//
// A backup may have a past that the folder lacks, and is not asked while tx holds its locks. So a
// folder with a backup forgets every one of the keys, and counts those that it has a trace of.
func (db *DB) Forget(tx *keyspace.Tx, keys [][]byte) (int64, error) {
	known, err := db.reader.Known(tx, keys)
	if err != nil {
		return 0, err
	}
	if err := db.reader.KeepRenamedFrom(tx, known); err != nil {
		return 0, err
	}
	done := make(map[string]bool)
	for i, key := range slices.Concat(known, keys) {
		// A key that is not followed has no past, but its name is in the files.
		if !done[string(key)] && (i < len(known) || tx.Unfollowed(key) || db.backlog.BackedUp()) {
			done[string(key)] = true
			tx.Forget(key)
		}
	}
	return int64(len(known)), nil
}

// ForgetCount goes up whenever a key is forgotten. A caller that writes back what it has read of the
// past compares it before the read and inside its transaction.
func (db *DB) ForgetCount() uint64 { return db.forgotten.Count() }

// Excludes reports whether Options.Exclude keeps a key out of the history.
func (db *DB) Excludes(key []byte) bool { return db.reader.Excludes(key) }
