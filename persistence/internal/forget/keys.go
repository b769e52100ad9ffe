package forget

import (
	"slices"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/snapshot"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/index"
	"github.com/yoredb/yore/persistence/internal/segment"
)

// A Key names a key in a database.
type Key struct {
	DB   int
	Name string
}

// Keys has the time up to which each of some keys is forgotten.
type Keys map[Key]int64

// Add adds more keys, and returns k. A key that both have gets the later time.
func (k Keys) Add(more Keys) Keys {
	for name, t := range more {
		k[name] = max(k[name], t)
	}
	return k
}

// Latest returns the latest of the times, or 0.
func (k Keys) Latest() (latest int64) {
	for _, t := range k {
		latest = max(latest, t)
	}
	return latest
}

// Cover reports whether what happened to a key at time t is forgotten.
func (k Keys) Cover(t int64, db int, key []byte) bool { return t <= k[Key{db, string(key)}] }

// coverEntry is Cover for a line of a snapshot. One at the very time of a Forget comes after it.
func (k Keys) coverEntry(f *datadir.File, e *kv.Entry) bool { return k.Cover(f.Time+1, e.DB, e.Key) }

// Erase is [datadir.File.Erase] for every trace of the keys, their Forget effects included. So something
// else must keep the keys until all files are erased. pace is called for each line or effect.
func (k Keys) Erase(f *datadir.File, pace func()) (*datadir.File, error) {
	return f.Erase(
		func(e *kv.Entry) bool { pace(); return k.coverEntry(f, e) },
		func(t int64, e *commit.Effect) bool { pace(); return k.Cover(t, int(e.DB), e.Key) })
}

// search returns the places that a file's index lists for the keys, under any of some hashes.
func (k Keys) search(f *datadir.File, kinds ...func(db uint16, key []byte) index.Hash) ([]datadir.Match, error) {
	var hashes []index.Hash
	for name, t := range k {
		for _, hash := range kinds {
			if f.Time < t {
				hashes = append(hashes, hash(uint16(name.DB), []byte(name.Name)))
			}
		}
	}
	if len(hashes) == 0 {
		return nil, nil
	}
	matches, err := f.SearchAll(hashes, 0, index.MaxOffset)
	return slices.CompactFunc(matches, func(a, b datadir.Match) bool { return a.Offset == b.Offset }), err
}

// AreIn reports whether Erase would change a file. It reads only the index and the places that it lists.
func (k Keys) AreIn(f *datadir.File) (found bool, err error) {
	if f.IsSnapshot {
		return k.areInSnapshot(f)
	}
	matches, err := k.search(f, f.KeyHash, f.SourceHash, f.RenamedValueHash)
	if err != nil {
		return false, err
	}
	err = f.FramesAt(matches, func(frame segment.Frame) (err error) {
		found, err = commit.Erase(slices.Clone(frame.Payload), func(e *commit.Effect) bool { return k.Cover(frame.Time, int(e.DB), e.Key) })
		if found && err == nil {
			return datadir.ErrStop
		}
		return err
	})
	return found, err
}

func (k Keys) areInSnapshot(f *datadir.File) (bool, error) {
	matches, err := k.search(f, f.KeyHash)
	if len(matches) == 0 || err != nil {
		return false, err
	}
	lines, err := f.Lines()
	if err != nil {
		return false, err
	}
	for _, match := range matches {
		line, err := lines.Line(match.Offset)
		if err != nil {
			return false, f.Locate(err)
		}
		if (line.Type == snapshot.KeyLine || line.Type == snapshot.UnfollowedLine) && k.coverEntry(f, &line.Entry) {
			return true, nil
		}
	}
	return false, nil
}

// Strand reports whether erasing the keys would take the source from a Rename at time t, and leave
// the new name.
func (k Keys) Strand(t int64, e *commit.Effect) bool {
	db, source, named := e.Source()
	return named && k.Cover(t, db, source) && !k.Cover(t, int(e.DB), e.Key)
}

// StrandAnyIn reports whether Strand holds for a Rename in a segment. It reads as little as AreIn.
func (k Keys) StrandAnyIn(f *datadir.File) (found bool, err error) {
	matches, err := k.search(f, f.SourceHash)
	if err != nil {
		return false, err
	}
	var e commit.Effect
	err = f.FramesAt(matches, func(frame segment.Frame) error {
		return f.EachEffect(frame, &e, func(*commit.Reader) error {
			if found = k.Strand(frame.Time, &e); found {
				return datadir.ErrStop
			}
			return nil
		})
	})
	return found, err
}
