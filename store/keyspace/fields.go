package keyspace

import (
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/hash"
	"github.com/yoredb/yore/store/keyspace/internal/slab"
)

// The fields of a hash expire as keys do. Tx.ExpiryTime says which are overdue, and a lent cell
// hides those. Where Tx.mayReclaim allows, they are removed by the next command that opens the hash
// or by a sweep, a batch at a time. Each batch is a patch, and gives the key a version. Once every
// field is overdue, the key expires in one step.

// reclaimBatch is the most fields that one patch reclaims. It is more than a packed hash has.
const reclaimBatch = 1024

// CheckFieldDeadlines returns an error if the storage format cannot hold a deadline on a field.
func (tx *Tx) CheckFieldDeadlines() error {
	if tx.store.Format() < format.V2 {
		return kv.ErrFieldDeadlines
	}
	return nil
}

// fieldSpan sums up the field deadlines of a record.
func (sp *space) fieldSpan(r slab.Ref, rec slab.Record) hash.Span {
	if !rec.TimedFields() {
		return hash.Span{}
	}
	return hash.SpanOf(sp.contents(&spaceLocation{ref: r, rec: rec}))
}

// expiredAt reports whether a record's key is gone by time t, by its own deadline or with its last field.
func (sp *space) expiredAt(r slab.Ref, rec slab.Record, t int64) bool {
	return kv.Passed(rec.Deadline(), t) || rec.TimedFields() && kv.Passed(sp.fieldSpan(r, rec).End(), t)
}

// noteFields must follow each write of a hash, once its value is in place.
func (sp *space) noteFields(p *spaceLocation) {
	span := hash.SpanOf(sp.contents(p))
	if span.Timed() != p.rec.TimedFields() {
		sp.count(p.rec, -1)
		p.rec.SetTimedFields(span.Timed())
		sp.count(p.rec, +1)
	}
	sp.noteDeadline(p.ref, span.First)
}

// noteDeadlines tells the sweep of all deadlines of a record that has a new place.
func (sp *space) noteDeadlines(r slab.Ref, rec slab.Record) {
	sp.noteDeadline(r, rec.Deadline())
	sp.noteDeadline(r, sp.fieldSpan(r, rec).First)
}

// hasOverdueFields reports whether reclaimFields has anything to remove from the key at a location.
func (tx *Tx) hasOverdueFields(at *location) bool {
	return kv.Passed(at.space.fieldSpan(at.ref, at.rec).First, tx.ExpiryTime())
}

// reclaimFields removes a batch of overdue fields from a hash that has others too, and returns how many.
// That is no use of the key, and even a read may do it.
func (tx *Tx) reclaimFields(at *location) int {
	return tx.expireFields(at, func(h hash.Hash) int { return h.Reclaim(reclaimBatch) })
}

// expireFields is reclaimFields for the fields that remove takes out.
func (tx *Tx) expireFields(at *location, remove func(hash.Hash) int) int {
	access, used, frequency := tx.access, at.rec.Used(), at.rec.Frequency()
	tx.access = kv.Write
	defer func() { tx.access = access }()

	cell := value.Cell{Now: tx.ExpiryTime() / nanosPerMilli}
	if cell.Packed, cell.Large = at.space.contents(&at.spaceLocation); cell.Large != nil {
		tx.reviseCell(at, kv.Hash, at.rec.Deadline(), nil, cell.Large) // see lease.WillChange
	}
	n := remove(hash.Of(&cell))
	tx.reviseCell(at, kv.Hash, at.rec.Deadline(), cell.Packed, cell.Large)
	at.rec.SetUse(used, frequency)

	var e commit.Effect
	describe(&e, at.rec, commit.Patch, uint16(at.db))
	e.Value = hash.Of(&cell).AppendReclaimPatch(nil)
	tx.weigh(at, commit.Patch, len(e.Value))
	tx.draft.AddAutomatic(kv.FieldExpiry, &e)
	tx.step(kv.FieldsExpired, at)
	at.shard.counts.expiredFields += int64(n)
	return n
}

// expireAllFields removes a hash whose fields are all overdue.
func (tx *Tx) expireAllFields(at *location) {
	var cell value.Cell
	cell.Reset(at.space.contents(&at.spaceLocation))
	at.shard.counts.expiredFields += int64(hash.Of(&cell).Len())
	tx.step(kv.AllFieldsExpired, at)
	tx.removeNoting(at, commit.Expire, hash.Of(&cell).AppendReclaimPatch(nil))
}

// withoutOverdue returns the value of a record, less any overdue fields. Where there are none, it is no copy.
func (tx *Tx) withoutOverdue(sp *space, p *spaceLocation) (packed []byte, large value.Large) {
	if !kv.Passed(sp.fieldSpan(p.ref, p.rec).First, tx.ExpiryTime()) {
		return sp.contents(p)
	}
	return unpack(kv.Hash, tx.liveWhole(sp, p.ref))
}

// liveWhole returns the whole encoding of a record, less any overdue fields.
func (tx *Tx) liveWhole(sp *space, r slab.Ref) []byte {
	e := sp.entry(0, r)
	kv.DropOverdue(&e, tx.ExpiryTime())
	return e.Value
}

// putOmitted sets a key whose value the replay leaves out. With NoValues, a hash with field
// deadlines keeps their span, which says when the key ends.
func (r *Replay) putOmitted(at *location, m *kv.Meta, span hash.Span) {
	var header []byte
	if r.Detail == kv.NoValues && span.Timed() {
		header = span.AppendHeader(nil)
	}
	r.store.open(at).writeCell(&at.spaceLocation, m, header, nil)
	r.finishPut(at, m)
}

// Has reports whether a key is there at time t: it has not expired, and nor has its last field.
func (r *Replay) Has(db int, key []byte, t int64) bool {
	at := r.locate(db, key)
	return at.rec != nil && !at.space.expiredAt(at.ref, at.rec, t)
}
