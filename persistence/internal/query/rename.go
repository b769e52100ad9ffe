package query

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/store/keyspace"
)

// The log records the rename of a large value as a reference to its source, the key that had the
// value. So the new name's past is read through the source's, even if the source is excluded from
// the history. A source's past can also be erased: when it is forgotten, or when its range of slots
// leaves without the new name's. Before either, the value is logged whole as a RenamedValue.

// A source is the key that a Rename took its value from.
type source struct {
	database   int
	key        []byte
	time       int64 // of the Rename
	otherRange bool  // the new name is in another range of slots
}

func sourceOf(e *commit.Effect, time int64) (_ source, named bool) {
	db, key, named := e.Source()
	return source{db, key, time, slot.RangeOf(key) != slot.RangeOf(e.Key)}, named
}

// lost reports whether a source's past may be erased at any moment.
func (q *Reader) lost(s source) bool {
	return s.time <= q.Forgotten.Until(s.database, s.key) || s.otherRange && !q.Catalog.Peek().Owns(s.key, s.time)
}

// restoreRenamed fills an empty Replay with the key as the Rename in s left it. It searches back
// as restore does, but changes to the source's name at each Rename that it meets.
func (t *keyIterator) restoreRenamed(past *keyspace.Replay, s *keyChange) error {
	defer func(database uint16, key []byte, hiddenUntil int64, skips skipList) {
		t.database, t.key, t.hiddenUntil, t.skips = database, key, hiddenUntil, skips
	}(t.database, t.key, t.hiddenUntil, t.skips)
	t.skips = skipList{}
	base := datadir.Last(datadir.UpTo(t.files.Snapshots, s.time-1))
	changes := []*keyChange{s}
	for s != nil && s.effects[0].Op == commit.Rename {
		from, named := sourceOf(&s.effects[0], s.time)
		if named && !t.reader.lost(from) {
			t.followed = append(t.followed, from)
		} else if err := t.loadRenamedValue(past, s); err == nil {
			changes = changes[:len(changes)-1]
			break
		} else if !named || !t.files.Segments[s.segment].IsRemote() || !errors.Is(err, kv.ErrNoValue) {
			return err // a backup, unlike a folder, keeps a source until the value has been stored
		}
		t.database, t.key, t.hiddenUntil = uint16(from.database), from.key, 0
		last, err := t.find(targetKey, backward, t.startOf(base), s.logPosition)
		if err != nil {
			return err
		}
		earlier, err := t.backToWhole(past, base, last)
		if err != nil {
			return err
		}
		if changes, s = append(changes, earlier...), nil; len(earlier) > 0 {
			s = earlier[len(earlier)-1]
		}
	}
	for _, s := range slices.Backward(changes) {
		if e := &s.effects[0]; past.NeedsSource(e) && !past.HasSource(e) || past.Needs(e) && past.Len() == 0 && !s.standsAlone(past) {
			return kv.ErrNoValue
		}
		if err := t.replay(past, s, s.effects); err != nil {
			return err
		}
	}
	return nil
}

// loadRenamedValue is restoreRenamed from the Rename's RenamedValue. That may have been logged
// since the iterator's files were pinned, so it is read from the files as they are now.
func (t *keyIterator) loadRenamedValue(past *keyspace.Replay, s *keyChange) error {
	t.reader.Commits.Drain()
	now, err := t.reader.Pin()
	if err != nil {
		return err
	}
	defer now.Release()
	files := now.Files
	if t.reader.extend != nil {
		if files, err = t.reader.extend(files, s.time, now.End); err != nil {
			return err
		}
	}
	rename := &s.effects[0]
	later := keyIterator{ctx: t.ctx, files: files, database: rename.DB, key: rename.Key, end: now.End}
	later.slice.Start()
	var loggedAt int64
	for at := (logPosition{segment: max(later.endAt(s.time).segment-1, 0)}); ; {
		found, err := later.find(targetRenamedValue, forward, at, later.endAt(later.end))
		switch {
		case err != nil:
			return err
		case found == nil && loggedAt == 0:
			return kv.ErrNoValue
		case found == nil, loggedAt != 0 && found.time != loggedAt:
			return nil
		}
		for _, e := range found.effects {
			if !e.Completes(rename) {
				continue
			}
			loggedAt = found.time
			stands := e.InPlaceOf(rename)
			if err := past.Apply(s.time, &stands); err != nil {
				return later.files.Segments[found.segment].Damage(found.offset, err.Error())
			}
		}
		at = found.next()
	}
}

// asDamage turns the lack of a Rename's value into an error that says where the Rename is.
func (t *keyIterator) asDamage(s *keyChange, err error) error {
	if errors.Is(err, kv.ErrNoValue) {
		return t.files.Segments[s.segment].Damage(s.offset, "the value of a renamed key is missing")
	}
	return err
}

// withWholeValue returns the effects of s, with a Put in the place of a Rename.
func (t *keyIterator) withWholeValue(s *keyChange, effects []commit.Effect) ([]commit.Effect, error) {
	if effects[0].Op != commit.Rename {
		return effects, nil
	}
	one := keyspace.NewReplay(kv.ReplayOptions{})
	defer one.Close()
	err := t.restoreRenamed(one, s)
	return []commit.Effect{effects[0].AsPut(bytes.Clone(one.Entry(int(t.database), t.key).Value))}, t.asDamage(s, err)
}

// renamedValue returns the whole value of a Rename.
func (f *feedReader) renamedValue(ctx context.Context, r datadir.Rename) ([]byte, error) {
	one := keyspace.NewReplay(kv.ReplayOptions{})
	defer one.Close()
	err := f.reader.ReadRename(ctx, r, one)
	if !f.filter.Shows(f.database, r.Key, r.Time) {
		return nil, nil // the key was forgotten meanwhile, so its event will be dropped
	}
	return bytes.Clone(one.Entry(f.database, r.Key).Value), err
}

// ReadRename is a datadir.RenameReader. It uses the indexes, if the folder keeps them.
func (q *Reader) ReadRename(ctx context.Context, r datadir.Rename, into *keyspace.Replay) error {
	if !q.Options().KeepsHistory() {
		return datadir.PlayRename(ctx, r, into)
	}
	pinned := readHandle{datadir.ReadHandle{Files: r.Files, End: r.Time}, q}
	return pinned.follow(ctx, int(r.DB), r.Key, func(t *keyIterator) error {
		into.Clear()
		at := logPosition{slices.Index(t.files.Segments, r.Segment), r.Offset}
		return t.restoreRenamed(into, &keyChange{logPosition: at, time: r.Time, effects: []commit.Effect{*r.Effect}})
	})
}

// KeepRenamed logs the value of a Rename whose source is about to be erased, unless the new name's
// past has been erased too. It returns once that commit has reached the watermark.
func (q *Reader) KeepRenamed(tx *keyspace.Tx, r datadir.Rename) error {
	tx.ExcludeForgets()
	q.Commits.Drain()
	from, named := sourceOf(r.Effect, r.Time)
	if !named || q.lost(from) || q.lost(source{int(r.DB), r.Key, r.Time, from.otherRange}) {
		return nil
	}
	one := keyspace.NewReplay(kv.ReplayOptions{})
	defer one.Close()
	if err := q.ReadRename(context.Background(), r, one); errors.Is(err, kv.ErrNoValue) {
		return nil // a repair has lost it, so there is nothing to keep
	} else if err != nil {
		return err
	}
	t, err := tx.LogRenamedValue(r.Effect, one)
	if err != nil {
		return err
	}
	return q.Commits.Wait(t)
}

// KeepRenamedFrom calls KeepRenamed for each Rename from keys of tx's database that tx is about to
// forget. It holds one value in memory at a time.
func (q *Reader) KeepRenamedFrom(tx *keyspace.Tx, keys [][]byte) error {
	return q.read(context.Background(), tx.DB(), narrowRead, func(r readHandle) error {
		for _, key := range keys {
			renames, err := r.renamesFrom(tx.DB(), key)
			if err != nil {
				return err
			}
			for _, rename := range renames {
				if int(rename.DB) == tx.DB() && slices.ContainsFunc(keys, func(key []byte) bool { return bytes.Equal(key, rename.Key) }) {
					continue // the new name is forgotten with the old
				}
				if err := q.KeepRenamed(tx, rename); err != nil {
					return err
				}
			}
		}
		return nil
	})
}

// renamesFrom returns the Renames whose source is a key, even an excluded one.
func (r readHandle) renamesFrom(database int, key []byte) (renames []datadir.Rename, err error) {
	err = r.follow(context.Background(), database, key, func(t *keyIterator) error {
		t.hiddenUntil, renames = r.reader.Forgotten.Until(database, key), nil
		for at := (logPosition{}); ; {
			s, err := t.find(targetSource, forward, at, t.endAt(t.end))
			if s == nil || err != nil {
				return err
			}
			renames = append(renames, datadir.Rename{Effect: &s.effects[0], Files: r.Files, Segment: t.files.Segments[s.segment], Offset: s.offset, Time: s.time})
			at = s.next()
		}
	})
	return renames, err
}
