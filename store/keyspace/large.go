package keyspace

import (
	"bytes"
	"slices"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value"
)

// This file logs large values: in pieces, or as a reference to the key that they are renamed from.

// defaultLargeSize is the memory above which a value is large. One of this size is logged whole
// in about a millisecond.
const defaultLargeSize = 1 << 20

// addWhole adds a value to a draft as the effect e, followed by pieces if the value is large.
func (s *Store) addWhole(d *commit.Draft, e *commit.Effect, packed []byte, large value.Large) {
	pieces := func(yield func([]byte) bool) { yield(packed) }
	switch {
	case large != nil:
		view := large.View()
		defer view.Close()
		pieces = view.Pieces
	case kv.Kind(e.Kind) == kv.String:
		pieces = stringPieces(packed, min(value.PieceSize, s.largeSize))
	}
	piece := *e
	if e.Op == commit.Put {
		piece.Op = commit.Patch
	}
	piece.Created, piece.Value = commit.MiddlePiece, nil
	// Each piece is held back until the next one shows that it is not the last.
	var held []byte
	n := 0
	for data := range pieces {
		switch n++; n {
		case 1:
			e.Value = data
			d.Add(e)
			continue
		case 2:
		default:
			piece.Value = held
			d.Add(&piece)
		}
		held = append(held[:0], data...)
	}
	if n > 1 {
		piece.Created, piece.Value = commit.LastPiece, held
		d.Add(&piece)
	}
}

// stringPieces yields an empty string and then patches of a size, from the end backwards, so that
// a replay allocates the string once.
func stringPieces(whole []byte, size int) func(yield func([]byte) bool) {
	return func(yield func([]byte) bool) {
		var patch []byte
		for end := len(whole); yield(patch) && end > 0; end -= size {
			start := max(end-size, 0)
			patch = kv.AppendStringPatch(patch[:0], int64(start), whole[start:end])
		}
	}
}

// canRefer reports whether a move of a value may be logged as a Rename.
func (tx *Tx) canRefer(from, to *location) bool {
	s := tx.store
	if from.rec.ValueSize() <= s.largeSize || s.Format() < format.V2 {
		return false
	}
	// Readers that keep no values learn of field deadlines from each effect, and a Rename has none.
	if from.rec.TimedFields() {
		return false
	}
	// Each range of slots takes its past along when it moves, so a reference must stay inside one.
	// The move sends the value whole.
	if s.clustered || s.rangeStates != commit.Unmoved {
		if slot.RangeOf(from.key) != slot.RangeOf(to.key) || from.rec.ValueSize() > maxCopySize {
			return false
		}
	}
	// A RenamedValue finds its Rename by key and version, so a commit has only one for each key.
	return !slices.Contains(tx.renamed, to.keyID())
}

// refer moves the value of the key at from to the key at to, and logs only the old name.
func (tx *Tx) refer(from, to *location) {
	h := from.space.handOver(&from.spaceLocation, to.key)
	tx.reviseCell(to, from.rec.Kind(), from.rec.Deadline(), h.packed, h.large)
	tx.renamed = append(tx.renamed, to.keyID())
	tx.scratch = commit.AppendSource(tx.scratch[:0], from.db, from.key)
	tx.log(to, commit.Rename, tx.scratch)
	tx.remove(from, commit.Delete)
	h.finish(to.space, &to.spaceLocation)
	tx.revised(to)
}

// ExcludeForgets keeps other transactions from forgetting any key until this one has ended.
func (tx *Tx) ExcludeForgets() {
	if !tx.forgetting {
		tx.store.forgetting.Lock()
		tx.forgetting = true
	}
}

// LogRenamedValue logs the value that a Rename took, which from holds under the new name, so that
// the source's past can be erased. That changes no key, so it is a commit of its own, made at once.
// LogRenamedValue returns the commit's time.
//
// The caller must call ExcludeForgets before it checks that the new name is not forgotten.
func (tx *Tx) LogRenamedValue(rename *commit.Effect, from *Replay) (int64, error) {
	s, at := tx.store, from.locate(int(rename.DB), rename.Key)
	if at.rec == nil {
		return 0, kv.ErrNoValue
	}
	var draft commit.Draft
	packed, large := at.space.contents(&at.spaceLocation)
	s.addWhole(&draft, &commit.Effect{Op: commit.RenamedValue, DB: rename.DB, Kind: rename.Kind, Version: rename.Version, Key: rename.Key}, packed, large)
	s.order.Lock()
	defer s.order.Unlock()
	if err := s.journal.Admit(draft.Size()); err != nil {
		return 0, err
	}
	s.lastCommit = s.clock.Next()
	s.journal.Append(s.lastCommit, 0, &draft)
	return s.lastCommit, nil
}

// NeedsSource reports whether the effect is a Rename whose value the replay keeps.
func (r *Replay) NeedsSource(e *commit.Effect) bool {
	return e.Op == commit.Rename && !r.omitsValue(kv.Kind(e.Kind)) && r.window.has(uint64(shardOf(hashOf(e.Key))))
}

// HasSource reports whether the replay holds the key whose value a Rename takes.
func (r *Replay) HasSource(e *commit.Effect) bool {
	db, key, named := e.Source()
	if !named {
		return false
	}
	from := r.locate(db, key)
	return from.rec != nil && from.rec.Kind() == kv.Kind(e.Kind)
}

// rename moves the value of a Rename's source to the key at a location.
func (r *Replay) rename(at *location, m *kv.Meta, e *commit.Effect) error {
	if !r.HasSource(e) {
		r.Drop(at.db, at.key) // or later patches would build on the value that was replaced
		return kv.ErrNoValue
	}
	db, key, _ := e.Source()
	if db == at.db && bytes.Equal(key, at.key) {
		return value.ErrMalformed // a key is never renamed to itself
	}
	from := r.locate(db, key)
	r.moveValue(&from, at, m) // the Delete that follows records the source's version
	r.store.finishChanges(from.space)
	r.narrow()
	return nil
}

// moveValue gives the key at to a Meta and the value of the key at from, which it removes. That key
// may be in another replay, and the caller finishes the changes to its space.
func (r *Replay) moveValue(from, to *location, m *kv.Meta) {
	h := from.space.handOver(&from.spaceLocation, to.key)
	r.store.open(to).writeCell(&to.spaceLocation, m, h.packed, h.large)
	from.space.remove(&from.spaceLocation)
	h.finish(to.space, &to.spaceLocation)
	r.store.finishChanges(to.space)
}
