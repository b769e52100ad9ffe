package query

import (
	"bytes"
	"context"
	"slices"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/store/keyspace"
)

// GetAt returns a key as it was at time t, or the zero Entry if it was absent or expired.
func (q *Reader) GetAt(ctx context.Context, database int, key []byte, t int64) (entry kv.Entry, err error) {
	q.reach(t)
	err = q.readSpan(ctx, database, span{t, t}, narrowRead, onKey(ctx, database, key, func(it *keyIterator, past *keyspace.Replay) error {
		t, err := it.files.ClampTime(t)
		if err != nil {
			return err
		}
		entry, err = it.entry(past, t)
		if !kv.DropOverdue(&entry, t) {
			entry = kv.Entry{}
		}
		return err
	}))
	return entry, err
}

// GetVersion returns one version of a key, even if it has expired since.
func (q *Reader) GetVersion(ctx context.Context, database int, key []byte, version uint64) (entry kv.Entry, err error) {
	q.Commits.Drain()
	read := onKey(ctx, database, key, func(it *keyIterator, past *keyspace.Replay) error {
		r, err := it.version(past, version)
		switch {
		case !r.Exists():
			entry = kv.Entry{Meta: kv.Meta{Version: r.Version}}
		case r.Kind == kv.String:
			entry = kv.Entry{Meta: r.Meta, DB: database, Key: key, Value: r.Value}
		default:
			past.Clear()
			past.Detail = kv.AllValues
			entry, err = it.entry(past, max(r.Updated, it.files.Horizon()))
		}
		return err
	})
	if err = q.read(ctx, database, narrowRead, read); q.mayBeInBackup(err) {
		err = q.readBackup(ctx, database, since(0), narrowRead, read)
	}
	return entry, err
}

// Known returns those of the keys that exist in tx's database or have a past there, each once.
func (q *Reader) Known(tx *keyspace.Tx, keys [][]byte) (known [][]byte, err error) {
	q.Commits.Drain()
	seen := make(map[string]bool)
	err = q.read(context.Background(), tx.DB(), narrowRead, func(r readHandle) error {
		for _, key := range keys {
			if seen[string(key)] {
				continue
			}
			seen[string(key)] = true
			found, err := r.mentions(tx.DB(), key)
			if err != nil {
				return err
			}
			if found || tx.Version(key) != 0 {
				known = append(known, key)
			}
		}
		return nil
	})
	return known, err
}

// mentions reports whether any file has a key, even an excluded one, apart from what is already
// being erased.
func (r readHandle) mentions(database int, key []byte) (found bool, err error) {
	err = r.follow(context.Background(), database, key, func(t *keyIterator) error {
		t.hiddenUntil = r.reader.Forgotten.Until(database, key)
		s, err := t.find(targetKey, backward, logPosition{}, t.endAt(t.end))
		found = s != nil
		for _, f := range t.files.Files() {
			if f.IsSnapshot && !found && err == nil {
				line, lineErr := t.lineIn(f)
				found, err = line != nil, lineErr
			}
		}
		return err
	})
	return found, err
}

// onKey returns a use of the files that calls read with an iterator over a key's history, and an
// empty Replay to rebuild the key in.
func onKey(ctx context.Context, database int, key []byte, read func(*keyIterator, *keyspace.Replay) error) func(readHandle) error {
	return func(r readHandle) error {
		return r.follow(ctx, database, key, func(t *keyIterator) error {
			past := keyspace.NewReplay(kv.ReplayOptions{})
			defer past.Close()
			return read(t, past)
		})
	}
}

// follow calls read with an iterator over a key's history. If the key is forgotten meanwhile,
// or one that it was renamed from, what read found may be partly erased, so read is called again.
func (r readHandle) follow(ctx context.Context, database int, key []byte, read func(*keyIterator) error) error {
	if err := r.reader.keyReads.acquire(ctx); err != nil {
		return err
	}
	defer r.reader.keyReads.release()
	t := keyIterators.Get().(*keyIterator)
	defer func() {
		t.ctx, t.files, t.key, t.reader, t.followed = nil, nil, nil, nil, nil
		t.skips = skipList{}
		t.frames.Reset(nil, 0, 0)
		keyIterators.Put(t)
	}()
	t.ctx, t.reader = ctx, r.reader
	t.files, t.end = r.Files.ForKey(key), r.End
	t.database, t.key = uint16(database), key
	t.reads = 0
	t.slice.Start()
	for filter := r.reader.filter(); ; {
		hidden := filter.Until(database, key)
		t.hiddenUntil, t.followed, t.skips = hidden, nil, skipList{enabled: true}
		if err := read(t); filter.Until(database, key) <= hidden && !slices.ContainsFunc(t.followed, r.reader.lost) {
			return err
		}
	}
}

// entry returns a copy of the key as the commits up to a time left it, expired or not.
func (t *keyIterator) entry(past *keyspace.Replay, time int64) (kv.Entry, error) {
	_, err := t.restore(past, time)
	e := past.Entry(int(t.database), t.key)
	if err != nil || !e.Exists() {
		return kv.Entry{}, err
	}
	e.Key, e.Value = t.key, bytes.Clone(e.Value)
	return e, nil
}

// restore puts the key into past as the commits up to a time left it, expired or not. It returns
// the position from which to look for the key's later changes, and for later flushes.
//
// It searches back from that time for the last change that needs no earlier value, or else to the
// nearest snapshot, and then applies the changes that it passed on the way.
func (t *keyIterator) restore(past *keyspace.Replay, time int64) (logPosition, error) {
	base := datadir.Last(datadir.UpTo(t.files.Snapshots, time))
	low, high := t.startOf(base), t.endAt(time)
	last, err := t.latestAt(low, time)
	if err != nil {
		return logPosition{}, err
	}
	changes, err := t.backToWhole(past, base, last)
	if err != nil {
		return logPosition{}, err
	}
	at := low
	for _, s := range slices.Backward(changes) {
		if err := t.apply(past, s, s.effects); err != nil {
			return logPosition{}, err
		}
		at = s.next()
	}
	if !past.Meta(int(t.database), t.key).Exists() {
		return at, nil
	}
	flush, err := t.find(targetFlush, forward, at, high)
	if flush == nil || flush.time > time {
		return at, err
	}
	return flush.next(), t.apply(past, flush, flush.effects)
}

// backToWhole returns the key's changes from s backwards, up to one that needs no earlier value.
// If it reaches the snapshot first, it loads the key from there. s may be nil.
func (t *keyIterator) backToWhole(past *keyspace.Replay, base *datadir.File, s *keyChange) (changes []*keyChange, err error) {
	for low := t.startOf(base); s != nil; {
		if changes = append(changes, s); s.standsAlone(past) {
			return changes, nil
		}
		if s, err = t.find(targetKey, backward, low, s.logPosition); err != nil {
			return nil, err
		}
	}
	return changes, t.loadFrom(past, base)
}

func (t *keyIterator) loadFrom(past *keyspace.Replay, snap *datadir.File) error {
	line, err := t.lineIn(snap)
	if line == nil {
		return err
	}
	return snap.Locate(past.Load(&line.Entry))
}

// apply replays effects of a change. For a Rename it first reads the past of the source.
func (t *keyIterator) apply(past *keyspace.Replay, s *keyChange, effects []commit.Effect) error {
	if len(effects) == 0 || !past.NeedsSource(&effects[0]) {
		return t.replay(past, s, effects)
	}
	one := keyspace.NewReplay(kv.ReplayOptions{})
	defer one.Close()
	err := t.restoreRenamed(one, s)
	if err == nil {
		past.Take(one, int(t.database), t.key)
	}
	return t.asDamage(s, err)
}

// replay applies effects of a change, starting at the last that needs no earlier value.
func (t *keyIterator) replay(past *keyspace.Replay, s *keyChange, effects []commit.Effect) error {
	t.slice.Yield()
	first := max(len(effects)-1, 0)
	for first > 0 && past.Needs(&effects[first]) {
		first--
	}
	for i := first; i < len(effects); i++ {
		if err := past.Apply(s.time, &effects[i]); err != nil {
			f := t.files.Segments[s.segment]
			return f.Damage(s.offset, err.Error())
		}
	}
	return nil
}

// version returns the key's revision with the version n, if the history has one.
func (t *keyIterator) version(past *keyspace.Replay, n uint64) (history.Revision, error) {
	end, err := t.pastVersion(n)
	if err != nil {
		return history.Revision{}, err
	}
	s, err := t.latest(logPosition{}, end, func(s *keyChange) bool {
		version, made := s.version()
		return version < n || version == n && made
	})
	if err != nil || n == 0 {
		return history.Revision{}, err
	}
	// The version was made by that change, or is the tombstone of the flush after it.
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
	oldest := t.files.Snapshots[0]
	var trimmed uint64 // every version up to this one is gone
	if len(page) > 0 && page[0].Updated <= oldest.Time {
		trimmed = page[0].Version - 1
	} else if trimmed, err = t.lastVersionIn(oldest); err != nil {
		return history.Revision{}, err
	}
	if n <= trimmed {
		return history.Revision{}, &history.TooOldError{Horizon: oldest.Time}
	}
	return history.Revision{}, nil
}
