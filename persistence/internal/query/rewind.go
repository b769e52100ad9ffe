package query

import (
	"context"
	"errors"
	"math"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/text/glob"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/forget"
	"github.com/yoredb/yore/store/keyspace"
)

// maxListedBytes bounds the list of changed keys. Past it, every key is compared.
const maxListedBytes = 64 << 20

var errMovedMeanwhile = errors.New("slots moved to or from this shard during the command, which changed nothing; run it again")

// errNeedsBackup ends a rewind's transaction, so that the backup can be read without the store's locks.
var errNeedsBackup = errors.New("the rewind must read the backup again")

// Rewind reads the past of every matching key that has changed, and then reverts the keys in the
// transaction that run provides. It returns how many keys differed.
func (q *Reader) Rewind(ctx context.Context, database int, req history.Rewind, run func(func(*keyspace.Tx) error) error) (n int64, err error) {
	q.reach(req.Time)
	err = q.readSpan(ctx, database, since(req.Time), rewindRead, func(r readHandle) (err error) {
		req := req
		if req.Time, err = r.Files.ClampTime(req.Time); err != nil {
			return err
		}
		req.Time = min(req.Time, r.End)
		w := &rewinder{Rewind: req, ctx: ctx, database: database, filter: q.filter(), then: r, past: keyspace.NewReplay(kv.ReplayOptions{})}
		w.at = history.Cursor{Time: req.Time}
		w.listed = make(map[string]bool)
		defer w.past.Close()
		if err := w.gather(r); err != nil {
			return err
		}
		// Catch up on commits made while the past was read. The transaction blocks new ones.
		finish := func(tx *keyspace.Tx) error {
			w.ctx = context.WithoutCancel(ctx)
			if movedAt, _ := tx.Slots().RangeStates().Latest(); movedAt != r.Files.MovedAt {
				return errMovedMeanwhile
			}
			q.Commits.Drain()
			if err := q.read(w.ctx, database, narrowRead, w.catchUp); err != nil {
				return err
			}
			q.Forgotten.Purge(w.past)
			n, err = tx.Rewind(w.past, w.others(tx), req.DryRun)
			return err
		}
		if err := run(finish); !errors.Is(err, errNeedsBackup) {
			return err
		}
		w.ctx = ctx
		if err := w.loadAll(); err != nil {
			return err
		}
		return run(finish)
	})
	return n, err
}

// A rewinder gathers the past of the keys that have changed since a time.
type rewinder struct {
	history.Rewind
	ctx      context.Context
	database int
	filter   forget.HistoryFilter
	then     readHandle // pins the files that reach back to that time
	past     *keyspace.Replay

	at          history.Cursor  // how far changes have been looked for
	listed      map[string]bool // the keys that have changed; nil if any may have
	listedBytes int
	fresh       []string // those of listed whose past is not loaded yet
}

func (w *rewinder) covers(key []byte) bool {
	return (w.Match == nil || glob.Match(w.Match, key)) && !w.filter.Excludes(key)
}

// gather lists the keys changed so far, on this shard or before an import, and loads their past.
func (w *rewinder) gather(r readHandle) error {
	for in, ranges := range r.Files.ImportsOf(slot.Every()) {
		counts := func(key []byte, _ int64) bool { return ranges.HasKey(key) }
		if err := w.list(&in.FileSet, &history.Cursor{Time: w.Time}, in.Until, counts); err != nil {
			return err
		}
	}
	w.at.Time = max(w.at.Time, r.Files.Horizon())
	if w.listed == nil {
		return w.loadAll()
	}
	return w.catchUp(r)
}

// list adds the keys that one log changes after a cursor.
func (w *rewinder) list(set *datadir.FileSet, at *history.Cursor, end int64, counts func(key []byte, t int64) bool) error {
	return set.WalkEffects(w.ctx, at, end, func(t int64, e *commit.Effect) error {
		switch {
		case w.listed == nil, e.Op == commit.Flush && e.Flushes(w.database), w.listedBytes > maxListedBytes:
			w.listed = nil
			return datadir.ErrStop
		case e.Op.Keyed() && int(e.DB) == w.database && !w.listed[string(e.Key)] && w.covers(e.Key) && counts(e.Key, t):
			key := string(e.Key)
			w.listed[key] = true
			w.fresh = append(w.fresh, key)
			w.listedBytes += len(key) + 64
		}
		return nil
	})
}

// catchUp lists the keys that the shard's own log changes up to r's end, and loads the past of
// those that are new to the list.
func (w *rewinder) catchUp(r readHandle) error {
	if w.listed == nil {
		return nil
	}
	if w.at.Time < r.Files.Horizon() {
		return &history.TooOldError{Horizon: r.Files.Horizon()}
	}
	then := pointInTime{ctx: w.ctx, readHandle: w.then, time: w.Time}
	folderOnly := r.reader != w.then.reader
	if folderOnly {
		// A key that is not listed yet has not changed since the time, so the folder has its past too.
		then.readHandle, then.time = r, w.at.Time
	}
	err := w.list(r.Files, &w.at, r.End, r.Files.Owns)
	fresh := w.fresh
	w.fresh = nil
	switch {
	case err != nil:
		return err
	case w.listed == nil && folderOnly:
		return errNeedsBackup
	case w.listed == nil:
		return w.loadAll()
	}
	if err = then.loadKeys(w.past, w.database, fresh, w.maxMemory()); errors.Is(err, kv.ErrPastTooLarge) {
		return kv.ErrMemoryLimit
	}
	return err
}

// maxMemory returns the size at which the past is refused, before it takes the machine's memory.
// It is 0 if there is no limit.
func (w *rewinder) maxMemory() int64 { return 2 * w.then.reader.Options().Limits.MaxMemory }

// loadAll loads every key that the rewind covers, from a snapshot and the log after it.
func (w *rewinder) loadAll() error {
	limit := w.maxMemory()
	tooLarge := func() bool { return limit > 0 && w.past.Memory() > limit }
	refused := false
	w.past.Clear()
	p := datadir.Playback{Into: w.past, ReadRename: w.then.reader.ReadRename, Keep: func(db int, key []byte, t int64) bool {
		refused = refused || tooLarge()
		return !refused && db == w.database && w.covers(key) && w.filter.Shows(db, key, t)
	}}
	if err := p.PlayPast(w.ctx, w.then.Files, w.Time); err != nil || !refused {
		return err
	}
	return kv.ErrMemoryLimit
}

// others returns the keys that the rewind deletes, unless they existed in the past.
func (w *rewinder) others(tx *keyspace.Tx) (keys [][]byte) {
	for key := range w.listed {
		keys = append(keys, []byte(key))
	}
	if w.listed == nil {
		tx.Scan(0, math.MaxInt, func(key []byte, _ kv.Kind) {
			if !w.past.Has(w.database, key, tx.Now()) && w.covers(key) {
				keys = append(keys, key)
			}
		})
	}
	return keys
}
