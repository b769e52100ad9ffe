package keyspace

import (
	"math/bits"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/hash"
	"github.com/yoredb/yore/store/keyspace/internal/slab"
)

// A change is a live key that the open transaction has given a new version.
type change struct {
	space *space
	ref   slab.Ref // zero once the key is removed again
	db    uint16
	// patched is the weight of the effects that build on an earlier value,
	// or -1 if the commit holds a whole one.
	patched int
}

// markChanged notes that the transaction is about to change the key at a location.
// From here on, a panic makes the store rebuild its memory.
func (tx *Tx) markChanged(at *location) {
	tx.shards |= 1 << shardOf(at.hash)
	tx.markSpaceChanged(tx.store.open(at))
}

func (tx *Tx) markSpaceChanged(sp *space) {
	if !sp.changed {
		sp.changed = true
		tx.spaces = append(tx.spaces, sp)
	}
}

// nextVersion returns the version that this commit gives the key at a location.
func (tx *Tx) nextVersion(at *location) uint64 {
	var version uint64
	var current bool // this commit made that version
	if at.rec != nil {
		version, current = at.rec.Version(), at.rec.Pending()
	} else {
		var serial uint64
		version, serial = at.shard.removed.last(at.keyID(), &tx.store.maxRemoved)
		current = serial == at.shard.serial
	}
	if !current {
		version = max(version, tx.store.maxLost) + 1
	}
	tx.maxVersion = max(tx.maxVersion, version)
	return version
}

// nextMeta fills a zero Meta with the next version of the key at a location. The caller
// writes it there, and then calls revised.
func (tx *Tx) nextMeta(m *kv.Meta, at *location, kind kv.Kind, deadline int64) {
	tx.mustWrite()
	tx.markChanged(at)
	if at.rec != nil {
		at.rec.ReadMeta(m)
	} else {
		m.Used, m.Frequency = tx.now, initialFrequency
		tx.step(kv.Created, at)
	}
	m.Kind, m.Deadline, m.Version = kind, deadline, tx.nextVersion(at)
	m.Used, m.Frequency = tx.nextUse(m.Used, m.Frequency)
	if m.Updated >= 0 {
		tx.changes = append(tx.changes, change{space: at.space, db: uint16(at.db)})
		m.Updated = -int64(len(tx.changes))
	}
}

// revised notes where a write has left the record, which it may have moved.
func (tx *Tx) revised(at *location) { tx.changeOf(at.rec).ref = at.ref }

// revise gives the key at a location its next version, the deadline, and a value of
// valueLen bytes for the caller to fill and then to log. See space.write for keep.
func (tx *Tx) revise(at *location, kind kv.Kind, deadline int64, valueLen int, keep bool) []byte {
	var m kv.Meta
	tx.nextMeta(&m, at, kind, deadline)
	stored := at.space.write(&at.spaceLocation, &m, valueLen, keep)
	tx.revised(at)
	return stored
}

// reviseCell is revise with the value given, in either form.
func (tx *Tx) reviseCell(at *location, kind kv.Kind, deadline int64, packed []byte, large value.Large) {
	var m kv.Meta
	tx.nextMeta(&m, at, kind, deadline)
	at.space.writeCell(&at.spaceLocation, &m, packed, large)
	tx.revised(at)
}

// put gives the key at a location a whole value, in either form.
func (tx *Tx) put(at *location, kind kv.Kind, deadline int64, packed []byte, large value.Large) {
	tx.reviseCell(at, kind, deadline, packed, large)
	if at.rec.ValueSize() <= tx.store.largeSize {
		tx.log(at, commit.Put, tx.whole(at.space, &at.spaceLocation))
		return
	}
	tx.noteWrite(at, commit.Put, 0)
	var e commit.Effect
	describe(&e, at.rec, commit.Put, uint16(at.db))
	packed, large = at.space.contents(&at.spaceLocation)
	tx.store.addWhole(&tx.draft, &e, packed, large)
}

// whole returns the whole encoding of the value at p, valid until the next call.
func (tx *Tx) whole(sp *space, p *spaceLocation) []byte {
	packed, large := sp.contents(p)
	if large == nil {
		return packed
	}
	tx.scratch = large.AppendWhole(tx.scratch[:0])
	return tx.scratch
}

func (tx *Tx) changeOf(pending slab.Record) *change { return &tx.changes[-pending.Updated()-1] }

// log records the revision that the key at a location has just had.
func (tx *Tx) log(at *location, op commit.Op, data []byte) {
	tx.noteWrite(at, op, len(data))
	tx.addEffect(op, uint16(at.db), at.rec, data)
}

// noteWrite counts an effect of size bytes towards a restatement, and traces it.
func (tx *Tx) noteWrite(at *location, op commit.Op, size int) {
	if tx.weigh(at, op, size); op != commit.Retime {
		tx.step(kv.Written, at)
	}
}

// weigh is noteWrite without the trace.
func (tx *Tx) weigh(at *location, op commit.Op, size int) {
	if c := tx.changeOf(at.rec); !op.Builds() {
		c.patched = -1
	} else if c.patched >= 0 {
		c.patched += max(size, patchWeight)
	}
}

func (tx *Tx) addEffect(op commit.Op, db uint16, rec slab.Record, data []byte) {
	if len(data) > commit.MaxValueSize {
		panic("store: a value is too large for the log")
	}
	var e commit.Effect
	describe(&e, rec, op, db)
	e.Value = data
	tx.draft.Add(&e)
}

// describe makes a zero Effect one on a record's key, still without its Value.
func describe(e *commit.Effect, rec slab.Record, op commit.Op, db uint16) {
	e.Op, e.DB, e.Kind, e.Key = op, db, uint8(rec.Kind()), rec.Key()
	e.Version, e.Deadline = rec.Version(), rec.Deadline()
	if !op.Builds() {
		e.Created = rec.Created()
	}
}

// remove takes out the live key at a location, by a Delete, Expire or Evict, and
// returns its last version.
func (tx *Tx) remove(at *location, op commit.Op) uint64 { return tx.removeNoting(at, op, nil) }

// removeNoting is remove with a note: that of an undo, or for an Expire the patch that says
// that the key has gone with its last field.
func (tx *Tx) removeNoting(at *location, op commit.Op, note []byte) uint64 {
	tx.markChanged(at)
	version, serial := at.rec.Version(), uint64(0)
	if op == commit.Delete {
		version, serial = tx.nextVersion(at), at.shard.serial
		tx.step(kv.Deleted, at)
	}
	if at.rec.Pending() {
		tx.changeOf(at.rec).ref, serial = 0, at.shard.serial
	}
	e := commit.Effect{Op: op, DB: uint16(at.db), Kind: uint8(at.rec.Kind()), Version: version, Key: at.key, Value: note}
	if op == commit.Expire {
		if e.Deadline = at.rec.Deadline(); note != nil {
			e.Deadline = hash.SpanAfter(note).End()
		}
	}
	tx.draft.Add(&e)
	tx.store.removeKey(at, version, serial)
	return version
}

// commit hands the changes to the journal and stamps them with their time.
//
// That time is above tx.now, and well above it only if others committed while
// this transaction ran. Effects carry outcomes, so the gap changes no replay.
func (tx *Tx) commit() {
	s := tx.store
	tx.restate()
	t := tx.publish()
	for _, c := range tx.changes {
		if c.ref != 0 {
			c.space.slabs.Record(c.ref).SetCommitted(t)
		}
	}
	for i := range tx.shards.each() {
		s.shards[i].lastCommit = t
		s.shards[i].serial++
	}
	for _, sp := range tx.spaces {
		s.finishChanges(sp)
	}
	if tx.moved != nil {
		s.setRangeStates(s.rangeStates.After(t, tx.moved))
	}
	tx.seen, tx.committed = t, true
	if tx.observed {
		tx.announce(t)
	}
	tx.reset()
}

// publish gives a commit its time and its place in the journal.
func (tx *Tx) publish() int64 {
	s := tx.store
	s.order.Lock()
	defer s.order.Unlock()
	t := s.clock.Next()
	if tx.draft.Len() > 0 {
		s.changes++
	}
	if tx.link != nil || s.upstream.role == replica || s.upstream.Following() {
		tx.logUpstream(t)
	}
	s.journal.Append(t, tx.maxVersion, &tx.draft)
	if s.tap != nil {
		s.tap.Committed(t, &tx.draft)
	}
	s.lastCommit = t
	return t
}

func (tx *Tx) reset() {
	tx.draft.Reset()
	tx.changes, tx.spaces = recycle(tx.changes), recycle(tx.spaces)
	tx.shards, tx.maxVersion, tx.moved, tx.renamed = 0, 0, nil, nil
	if tx.link != nil {
		tx.link.effects = recycle(tx.link.effects)
	}
	if cap(tx.scratch) > 4<<10 {
		tx.scratch = nil
	}
}

const (
	// patchWeight is the least that a patch is taken to weigh: reading one
	// back costs about as much as reading this many bytes of a whole value.
	patchWeight = 256
	// A value of up to smallValueSize is quick to log, and is expected to be quick to read
	// back. Each of its patches may cost a reader a compressed block, so they weigh more.
	smallValueSize   = 16 << 10
	smallPatchWeight = 512
	// restateRatio is how many times patches outweigh a value before it is
	// logged whole again.
	restateRatio = 4
	// minRestateEvery spares small values from being restated all the time.
	minRestateEvery = 16
	// maxRestateSize keeps the pause of a restatement to a few milliseconds. The past
	// of a larger value is read from the snapshot before, and the patches since.
	maxRestateSize = 4 << 20
)

// restate logs the whole value of keys that have been patched long enough.
// Reading the past then takes time in proportion to the size of a value, not to
// its age, and a patch costs the log a quarter more on average.
//
// It keeps no count. A 1 MB value with small patches is restated whenever its
// version is a multiple of 4 MB / 256 = 16,384. Periods are powers of two, so
// they line up as the value grows and shrinks.
func (tx *Tx) restate() {
	for _, c := range tx.changes {
		if c.patched <= 0 || c.ref == 0 || c.space.detached {
			continue
		}
		p := spaceLocation{ref: c.ref, rec: c.space.slabs.Record(c.ref)}
		size, weight := p.rec.ValueSize(), c.patched
		if size <= smallValueSize {
			weight = max(weight, smallPatchWeight)
		}
		every := uint64(max(restateRatio*size/weight, minRestateEvery))
		if p.rec.Version()&(1<<bits.Len64(every-1)-1) == 0 && size <= maxRestateSize {
			tx.addEffect(commit.Restate, c.db, p.rec, tx.whole(c.space, &p))
		}
	}
}

// recycle empties a scratch list, and lets go of it if one large transaction
// has made it long.
func recycle[T any](list []T) []T {
	if cap(list) > 1024 {
		return nil
	}
	clear(list)
	return list[:0]
}
