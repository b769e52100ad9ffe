package keyspace

import (
	"bytes"
	"hash/maphash"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/store/keyspace/internal/index"
	"github.com/yoredb/yore/store/keyspace/internal/slab"
)

// indexCost is what a key's index slot counts towards memory use: eight bytes
// in a table that is half full.
const indexCost = 16

// never is later than every time and every deadline.
const never = slab.Never

// memoryOf returns what a key counts for against Limits.MaxMemory.
func memoryOf(rec slab.Record) int64 {
	if rec.Unpacked() {
		return int64(len(rec) + indexCost + rec.ValueSize())
	}
	return int64(len(rec) + indexCost)
}

// A space is one database's share of one shard. It keeps records and knows
// nothing of versions, commits or the time of day. Its shard's lock guards it.
type space struct {
	index index.Index
	slabs slab.Slabs
	seed  maphash.Seed

	size        size
	reported    size    // how much of size the store's totals include
	timed       int     // records with a deadline
	timedHashes int     // records with a deadline on some field
	deadlines   float64 // the sum of the records' own deadlines
	due         int64   // no record has an earlier deadline
	maxVersion  uint64  // no record has had a higher version

	sweep    sweepState
	snapshot *spaceSnapshot // set while a snapshot has yet to read all of it
	changed  bool           // listed in the open transaction
	detached bool           // flushed: no longer part of its shard
}

type size struct{ keys, bytes int64 }

func newSpace(seed maphash.Seed) *space {
	return &space{index: index.New(), seed: seed, due: never}
}

// A spaceLocation is where a key is, or would be, in a space.
type spaceLocation struct {
	key []byte
	pos index.Position
	ref slab.Ref    // zero if the key is absent
	rec slab.Record // nil if the key is absent
}

// find fills in p for key. The space may be nil.
func (sp *space) find(p *spaceLocation, seed maphash.Seed, key []byte) {
	p.key, p.pos, p.ref, p.rec = key, index.PositionOf(seed, key), 0, nil
	if sp == nil {
		return
	}
	p.ref = sp.index.Find(p.pos, func(r slab.Ref) bool {
		rec := sp.slabs.Record(r)
		if !bytes.Equal(rec.Key(), key) {
			return false
		}
		p.rec = rec
		return true
	})
}

// locate returns the location of a live record.
func (sp *space) locate(r slab.Ref) spaceLocation {
	rec := sp.slabs.Record(r)
	return spaceLocation{key: rec.Key(), pos: index.PositionOf(sp.seed, rec.Key()), ref: r, rec: rec}
}

// write gives the key at p the Meta m and a value of valueLen bytes, and
// returns that value for the caller to fill. With keep, the value starts as
// the old one, padded with zeros, and slab.Slabs.Preserve must precede a write to it.
// p follows the record if it moves.
func (sp *space) write(p *spaceLocation, m *kv.Meta, valueLen int, keep bool) []byte {
	copyForSnapshot(sp, p)
	old := p.rec
	var kept []byte
	if old != nil {
		sp.count(old, -1)
		if keep {
			kept = old.Value()
		}
	}
	size, flags := slab.Layout(len(p.key), valueLen, m)
	switch {
	case old != nil && old.Fits(size, flags) && (keep || !sp.slabs.Viewed(p.ref)):
		old.SetValueLen(valueLen)
	case len(kept) > 0 && sp.slabs.Extend(p.ref, size):
		p.rec = sp.slabs.Record(p.ref)
		p.rec.SetValueLen(valueLen)
	default:
		if size > slab.MaxSlotSize && len(kept) > 0 && valueLen > len(kept) {
			size += valueLen / 4 // a value that grew will grow again
		}
		sp.move(p, sp.slabs.AllocForKey(len(p.key), size))
		p.rec.Format(flags, p.key, valueLen)
		copy(p.rec.Value(), kept)
		// A new large slot is zeros already, and takes no memory until it is written.
		keep = keep && size <= slab.MaxSlotSize
	}
	sp.finishWrite(p, m)
	stored := p.rec.Value()
	if keep && len(kept) < valueLen {
		clear(stored[len(kept):])
	}
	return stored
}

// writeLarge is write for a collection that is not packed. It is called again
// after each change, to count the collection's new size.
func (sp *space) writeLarge(p *spaceLocation, m *kv.Meta, large value.Large) {
	copyForSnapshot(sp, p)
	if p.rec != nil {
		sp.count(p.rec, -1)
	}
	if p.rec == nil || !p.rec.Unpacked() {
		sp.move(p, sp.slabs.AllocUnpacked(p.key, large))
	}
	sp.slabs.SetUnpacked(p.ref, large)
	if sp.finishWrite(p, m); m.Kind == kv.Hash || p.rec.TimedFields() {
		sp.noteFields(p)
	}
}

// writeCell is write or writeLarge, by the form that the value has.
func (sp *space) writeCell(p *spaceLocation, m *kv.Meta, packed []byte, large value.Large) {
	if large != nil {
		sp.writeLarge(p, m, large)
		return
	}
	// The runtime cannot interrupt a copy, and stops every goroutine while a collection waits for one to end.
	const step = 1 << 20
	stored := sp.write(p, m, len(packed), false)
	for len(packed) > step {
		stored, packed = stored[copy(stored, packed[:step]):], packed[step:]
	}
	if copy(stored, packed); m.Kind == kv.Hash {
		sp.noteFields(p)
	}
}

// A handover moves a value from one key to another, in two steps. First the new key is written with
// packed and large. Then, once the old key has been removed, finish is called.
type handover struct {
	packed []byte
	large  value.Large
	// A huge string is not copied. It is empty in the first step, and changes owner in the second.
	from *space
	huge slab.Ref
}

// handOver starts to move the value at p to a key.
func (sp *space) handOver(p *spaceLocation, key []byte) (h handover) {
	if sp.slabs.CanGive(p.ref, key) {
		return handover{from: sp, huge: p.ref}
	}
	h.packed, h.large = sp.contents(p)
	return h
}

// finish completes the value of the new key. It must come before either space is reclaimed.
func (h *handover) finish(to *space, p *spaceLocation) {
	if h.huge == 0 {
		return
	}
	m := p.rec.Meta()
	to.count(p.rec, -1)
	to.move(p, to.slabs.TakeValue(p.key, &h.from.slabs, h.huge))
	to.finishWrite(p, &m)
}

// writeMeta changes only the Meta of the key at p.
func (sp *space) writeMeta(p *spaceLocation, m *kv.Meta) {
	if packed, large := sp.contents(p); large != nil {
		sp.writeLarge(p, m, large)
	} else if sp.write(p, m, len(packed), true); m.Kind == kv.Hash {
		sp.noteFields(p)
	}
}

// finishWrite gives a formatted record its Meta, and counts it.
func (sp *space) finishWrite(p *spaceLocation, m *kv.Meta) {
	p.rec.SetMeta(m)
	sp.count(p.rec, +1)
	sp.noteDeadline(p.ref, m.Deadline)
	sp.maxVersion = max(sp.maxVersion, m.Version)
}

// contents returns the value at p, in the one form or the other.
func (sp *space) contents(p *spaceLocation) (packed []byte, large value.Large) {
	if p.rec.Unpacked() {
		return nil, sp.slabs.Unpacked(p.ref)
	}
	return p.rec.Value(), nil
}

// move points the key at p to a new slot. The old one stays readable until
// reclaim.
func (sp *space) move(p *spaceLocation, r slab.Ref) {
	if p.ref == 0 {
		sp.index.Insert(p.pos, r)
	} else {
		sp.index.Replace(p.pos, p.ref, r)
		sp.free(p.ref, r)
	}
	p.ref, p.rec = r, sp.slabs.Record(r)
}

// remove takes out the key at p. Its record stays readable until space.reclaim.
func (sp *space) remove(p *spaceLocation) {
	copyForSnapshot(sp, p)
	sp.count(p.rec, -1)
	sp.index.Remove(p.pos, p.ref)
	sp.free(p.ref, 0)
	p.ref, p.rec = 0, nil
}

// free marks a record dead, and prefetches the index slot that reclaim will change. unwritten is a
// slot that has yet to be formatted, or zero.
func (sp *space) free(r, unwritten slab.Ref) {
	sp.slabs.Free(r)
	if filler := sp.slabs.Filler(); filler != 0 && filler != unwritten {
		sp.index.Prefetch(index.PositionOf(sp.seed, sp.slabs.Record(filler).Key()))
	}
}

// count adds a record to the space's totals, or with sign -1 takes it out.
func (sp *space) count(rec slab.Record, sign int64) {
	sp.size.keys += sign
	sp.size.bytes += sign * memoryOf(rec)
	if rec.TimedFields() {
		sp.timedHashes += int(sign)
	}
	if deadline := rec.Deadline(); deadline != 0 {
		sp.timed += int(sign)
		sp.deadlines += float64(sign * deadline)
		if sp.timed == 0 {
			sp.deadlines = 0 // drop the rounding errors
		}
	}
}

func (sp *space) noteDeadline(r slab.Ref, deadline int64) {
	if deadline != 0 {
		deadline = min(deadline, never-1)
		sp.slabs.NoteDeadline(r, deadline)
		sp.due = min(sp.due, deadline)
		sp.sweep.due = min(sp.sweep.due, deadline)
	}
}

// reclaim reuses the slots of dead records. That moves records, so every Ref, Record
// and location in the space becomes invalid.
func (sp *space) reclaim() {
	if !sp.slabs.HasDead() {
		return
	}
	sp.slabs.Reclaim(func(from, to slab.Ref) {
		p := sp.locate(to)
		sp.index.Replace(p.pos, from, to)
		sp.noteDeadlines(to, p.rec)
	})
}

// releaseIfUnused frees a space that neither its shard nor a snapshot needs.
func (sp *space) releaseIfUnused() {
	if sp.detached && sp.snapshot == nil {
		sp.index.Release()
		sp.slabs.Release()
	}
}

// merge takes all of another space's records. That space must then only be released.
func (sp *space) merge(other *space) {
	sp.maxVersion = max(sp.maxVersion, other.maxVersion)
	sp.slabs.Merge(&other.slabs, sp.addRecord)
}

// addRecord indexes and counts a record that is in the slabs, in place of any with its key.
func (sp *space) addRecord(r slab.Ref) {
	rec := sp.slabs.Record(r)
	var p spaceLocation
	if sp.find(&p, sp.seed, rec.Key()); p.rec != nil {
		sp.remove(&p)
	}
	sp.index.Insert(p.pos, r)
	sp.count(rec, +1)
	sp.noteDeadlines(r, rec)
}
