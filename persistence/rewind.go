package persistence

import (
	"context"
	"math"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/text/glob"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/store/keyspace"
)

const (
	// fewKeys is how many keys are quicker to follow one by one than to pick out of
	// a snapshot and the log after it.
	fewKeys = 2048
	// maxListedBytes bounds the list of changed keys. Past it, every key is compared.
	maxListedBytes = 64 << 20
)

// Rewind reverts every matching key that differs, in one commit, and returns how
// many there were. The commit is made by run, which must call its argument in a
// transaction on that database, with Request.All and no earlier changes.
//
// The past is read before that, so other clients wait only while memory is
// changed. Until then it is held beside the present, outside Limits.MaxMemory.
func (db *DB) Rewind(ctx context.Context, database int, req history.Rewind, run func(func(*keyspace.Tx) error) error) (n int64, err error) {
	db.reach(req.Time)
	err = db.read(ctx, database, db.rewinds, func(r reading) (err error) {
		if req.Time, err = r.view.clamp(req.Time); err != nil {
			return err
		}
		req.Time = min(req.Time, r.end)
		w := &rewinder{Rewind: req, ctx: ctx, database: database, veil: db.veil(), then: r, past: keyspace.NewReplay()}
		w.at, w.listed = history.Cursor{Time: req.Time}, make(map[string]bool)
		defer w.past.Close()
		if err := w.gather(r); err != nil {
			return err
		}
		// A little more may have been committed meanwhile. Nothing can be now.
		w.ctx = context.WithoutCancel(ctx)
		return run(func(tx *keyspace.Tx) error {
			if movedAt, _ := tx.RangeStates().Latest(); movedAt != r.view.movedAt {
				return errMovedMeanwhile
			}
			db.log.drain()
			if err := db.read(w.ctx, database, nil, w.catchUp); err != nil {
				return err
			}
			db.forgetting.purge(w.past)
			n, err = tx.Rewind(w.past, w.others(tx), req.DryRun)
			return err
		})
	})
	return n, err
}

// A rewinder gathers the past of the keys that have changed since a time.
type rewinder struct {
	history.Rewind
	ctx      context.Context
	database int
	veil     veil
	then     reading // holds the files of that time
	past     *keyspace.Replay

	at          history.Cursor  // how far changes have been looked for
	listed      map[string]bool // the keys that have changed; nil if any may have
	listedBytes int
	fresh       []string // those of listed whose past is not loaded yet
}

func (w *rewinder) covers(key []byte) bool {
	return (w.Match == nil || glob.Match(w.Match, key)) && !w.veil.excludes(key)
}

// gather reads the changes so far, those made on other shards too, and loads their keys' past.
func (w *rewinder) gather(r reading) error {
	for in, ranges := range r.view.heirs(slot.Every()) {
		counts := func(key []byte, _ int64) bool { return ranges.HasKey(key) }
		if err := w.list(&in.view, &history.Cursor{Time: w.Time}, in.until, counts); err != nil {
			return err
		}
	}
	if w.at.Time = max(w.at.Time, r.view.horizon()); w.listed == nil {
		return w.loadAll()
	}
	return w.catchUp(r)
}

// list adds the keys that one log changes after a cursor.
func (w *rewinder) list(v *view, at *history.Cursor, end int64, counts func(key []byte, t int64) bool) error {
	return v.effects(w.ctx, at, end, func(t int64, e *commit.Effect) error {
		switch {
		case w.listed == nil, e.Op == commit.Flush && e.Flushes(w.database), w.listedBytes > maxListedBytes:
			w.listed = nil
			return errEnough
		case e.Op.Keyed() && int(e.DB) == w.database && !w.listed[string(e.Key)] && w.covers(e.Key) && counts(e.Key, t):
			key := string(e.Key)
			w.listed[key], w.fresh = true, append(w.fresh, key)
			w.listedBytes += len(key) + 64
		}
		return nil
	})
}

// catchUp reads the own changes that a reading has, and loads the past of the fresh keys.
func (w *rewinder) catchUp(r reading) error {
	if w.listed == nil {
		return nil
	}
	if w.at.Time < r.view.horizon() {
		return &history.TooOldError{Horizon: r.view.horizon()}
	}
	err := w.list(r.view, &w.at, r.end, r.view.owns)
	fresh := w.fresh
	switch w.fresh = nil; {
	case err != nil:
		return err
	case w.listed == nil || len(fresh) > fewKeys && len(fresh) == len(w.listed):
		return w.loadAll()
	}
	for _, key := range fresh {
		if err := w.loadOne([]byte(key)); err != nil {
			return err
		}
	}
	return nil
}

func (w *rewinder) loadOne(key []byte) error {
	one := keyspace.NewReplay()
	defer one.Close()
	err := (&moment{ctx: w.ctx, reading: w.then, time: w.Time}).Load(one, w.database, key)
	if err == nil {
		w.past.Take(one, w.database, key)
	}
	return err
}

func (w *rewinder) loadAll() error {
	// A past that is far too large is refused before it takes the machine's memory.
	limit := w.then.db.options.Load().Limits.MaxMemory
	tooLarge := func() bool { return limit > 0 && w.past.Memory() > 2*limit }
	refused := false
	w.past.Clear()
	p := playback{into: w.past, keep: func(db int, key []byte, t int64) bool {
		refused = refused || tooLarge()
		return !refused && db == w.database && (w.listed[string(key)] || w.listed == nil && w.covers(key)) && w.veil.shows(db, key, t)
	}}
	if err := p.revisit(w.ctx, w.then.view, w.Time); err != nil || !refused {
		return err
	}
	return kv.ErrMemoryLimit
}

// others returns the keys that must go unless the past has them.
func (w *rewinder) others(tx *keyspace.Tx) (keys [][]byte) {
	for key := range w.listed {
		keys = append(keys, []byte(key))
	}
	if w.listed == nil {
		tx.Scan(0, math.MaxInt, func(key []byte, _ kv.Kind) {
			if m := w.past.Meta(w.database, key); (!m.Exists() || m.ExpiredAt(tx.Now())) && w.covers(key) {
				keys = append(keys, key)
			}
		})
	}
	return keys
}
