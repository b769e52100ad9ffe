package persistence

import (
	"bytes"
	"context"
	"slices"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/store/keyspace"
)

// GetAt returns a key as it was at time t, or the zero Entry if it was absent or
// expired. 0 is the horizon, and anything before it is a *TooOldError. A future
// time gives the present value, if its deadline is later still.
//
// Like every read of the past it takes no lock of the store's, so it holds up no
// writer, and the bytes that it returns are the caller's.
func (db *DB) GetAt(ctx context.Context, database int, key []byte, t int64) (entry kv.Entry, err error) {
	db.reach(t)
	err = db.follow(ctx, database, key, func(tr *trail, past *keyspace.Replay) (err error) {
		if t, err = tr.view.clamp(t); err != nil {
			return err
		}
		if entry, err = tr.entry(past, t); entry.ExpiredAt(t) {
			entry = kv.Entry{}
		}
		return err
	})
	return entry, err
}

// GetVersion returns one version of a key, expired since or not. A tombstone has only
// its Version, and one that the key has not had gives the zero Entry. One that was
// replaced before the horizon is a *TooOldError.
func (db *DB) GetVersion(ctx context.Context, database int, key []byte, version uint64) (entry kv.Entry, err error) {
	db.log.drain()
	err = db.follow(ctx, database, key, func(tr *trail, past *keyspace.Replay) error {
		r, err := tr.version(past, version)
		switch {
		case !r.Exists():
			entry = kv.Entry{Meta: kv.Meta{Version: r.Version}}
		case r.Kind == kv.String:
			entry = kv.Entry{Meta: r.Meta, DB: database, Key: key, Value: r.Value}
		default:
			past.Clear()
			past.Detail = kv.AllValues
			entry, err = tr.entry(past, max(r.Updated, tr.view.horizon()))
		}
		return err
	})
	return entry, err
}

// follow calls read with a key's trail, and an empty store to rebuild the key in.
func (db *DB) follow(ctx context.Context, database int, key []byte, read func(*trail, *keyspace.Replay) error) error {
	return db.read(ctx, database, nil, func(r reading) error {
		return r.follow(ctx, database, key, func(t *trail) error {
			past := keyspace.NewReplay()
			defer past.Close()
			return read(t, past)
		})
	})
}

// follow calls read with a key's trail. If the key is forgotten meanwhile, what read
// found may be partly erased, and it is called again.
func (r reading) follow(ctx context.Context, database int, key []byte, read func(*trail) error) error {
	if err := r.db.trails.take(ctx); err != nil {
		return err
	}
	defer r.db.trails.give()
	t := trails.Get().(*trail)
	defer func() {
		t.ctx, t.view, t.key = nil, nil, nil
		trails.Put(t)
	}()
	t.ctx, t.view, t.end, t.db, t.key, t.reads = ctx, r.view.of(key), r.end, uint8(database), key, 0
	t.turn.Start()
	for veil := r.db.veil(); ; {
		hidden := veil.until(database, key)
		t.hidden = hidden
		if err := read(t); veil.until(database, key) <= hidden {
			return err
		}
	}
}

// entry returns a copy of the key as the commits up to a time left it, expired or not.
func (t *trail) entry(past *keyspace.Replay, time int64) (kv.Entry, error) {
	_, err := t.restore(past, time)
	e := past.Entry(int(t.db), t.key)
	if err != nil || !e.Exists() {
		return kv.Entry{}, err
	}
	e.Key, e.Value = t.key, bytes.Clone(e.Value)
	return e, nil
}

// restore puts the key into past as the commits up to a time left it, expired or
// not. It returns a spot after which the key has no step up to that time, and its
// database no flush that has not been applied.
//
// It goes back from that time to the last step that stands alone, or else to the
// nearest snapshot, and then applies what it passed on the way.
func (t *trail) restore(past *keyspace.Replay, time int64) (spot, error) {
	base := last(upTo(t.view.snapshots, time))
	low, high := t.startOf(base), t.endAt(time)
	var steps []*step
	s, err := t.latest(low, high, func(s *step) bool { return s.time <= time })
	for ; s != nil && err == nil; s, err = t.find(theKey, backward, low, s.spot) {
		if steps = append(steps, s); s.standsAlone(past) {
			break
		}
	}
	if s == nil && err == nil {
		err = t.loadFrom(past, base)
	}
	if err != nil {
		return spot{}, err
	}
	at := low
	for _, s := range slices.Backward(steps) {
		if err := t.apply(past, s, s.effects); err != nil {
			return spot{}, err
		}
		at = s.next()
	}
	if !past.Meta(int(t.db), t.key).Exists() {
		return at, nil
	}
	flush, err := t.find(aFlush, forward, at, high)
	if flush == nil || flush.time > time {
		return at, err
	}
	return flush.next(), t.apply(past, flush, flush.effects)
}

func (t *trail) loadFrom(past *keyspace.Replay, snap *file) error {
	line, err := t.lineIn(snap)
	if line == nil {
		return err
	}
	return past.Load(&line.Entry)
}

// apply replays effects of a step, from the last that needs no earlier value.
func (t *trail) apply(past *keyspace.Replay, s *step, effects []commit.Effect) error {
	t.turn.Yield()
	first := max(len(effects)-1, 0)
	for first > 0 && past.Needs(&effects[first]) {
		first--
	}
	for i := first; i < len(effects); i++ {
		if err := past.Apply(s.time, &effects[i]); err != nil {
			f := t.view.segments[s.segment]
			return f.folder.damage(f.name, s.offset, err.Error())
		}
	}
	return nil
}

// version returns the key's revision with the version n, if the history has one.
func (t *trail) version(past *keyspace.Replay, n uint64) (history.Revision, error) {
	s, err := t.latest(spot{}, t.endAt(t.end), func(s *step) bool {
		version, made := s.version()
		return version < n || version == n && made
	})
	if err != nil || n == 0 {
		return history.Revision{}, err
	}
	// It is made by that step, or is the tombstone of the flush that follows.
	nearby := history.Range{To: t.end, Count: 2}
	if s != nil {
		nearby.From = s.time
		if version, _ := s.version(); version == n {
			nearby.Count = 1
		}
	}
	page, err := t.page(past, nearby)
	if i := slices.IndexFunc(page, func(r history.Revision) bool { return r.Version == n }); i >= 0 {
		return page[i], err
	}
	if s != nil || err != nil {
		return history.Revision{}, err
	}
	oldest := t.view.snapshots[0]
	var trimmed uint64 // every version up to this one is gone
	if len(page) > 0 && page[0].Updated <= oldest.time {
		trimmed = page[0].Version - 1
	} else if trimmed, err = t.lastVersionIn(oldest); err != nil {
		return history.Revision{}, err
	}
	if n <= trimmed {
		return history.Revision{}, &history.TooOldError{Horizon: oldest.time}
	}
	return history.Revision{}, nil
}
