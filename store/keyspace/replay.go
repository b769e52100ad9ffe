package keyspace

import (
	"cmp"
	"fmt"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/hash"
	"github.com/yoredb/yore/internal/value/kinds"
)

// A Replay fills a store from a snapshot and effects. Recovery and reads of the
// past both use it, so they cannot disagree. It reads no clock, expires nothing
// and evicts nothing: all of that is in the effects.
type Replay struct {
	// Detail says which values are kept from now on.
	Detail kv.Detail

	cell       value.Cell
	store      *Store
	maxVersion uint64
	window     window

	observed, applied bool // see Store.Follow
}

// MaxVersion returns the highest version that has been replayed.
func (r *Replay) MaxVersion() uint64 { return r.maxVersion }

// RestoreVersions adds what is known of removed and lost versions.
func (r *Replay) RestoreVersions(v commit.Versions) {
	s := r.store
	raise(&s.maxRemoved, v.MaxRemoved)
	s.maxLost = max(s.maxLost, v.MaxLost)
	r.maxVersion = max(r.maxVersion, v.MaxRemoved, v.MaxLost)
	for _, removed := range v.Removed {
		s.shards[shardOf(removed.ID)].removed.add(removed.ID, removed.Version, 0, &s.maxRemoved)
		r.maxVersion = max(r.maxVersion, removed.Version)
	}
}

// Load sets a key exactly as the entry has it. A Long value must be a kv.StoredValue.
func (r *Replay) Load(e *kv.Entry) error {
	at := r.locate(e.DB, e.Key)
	if !r.keeps(&at) {
		return nil
	}
	switch {
	case r.Detail == kv.NoValues:
		span, err := kv.FieldSpan(e)
		r.putOmitted(&at, &e.Meta, span)
		return err
	case r.omitsValue(e.Kind):
		r.putOmitted(&at, &e.Meta, hash.Span{})
		return nil
	case e.Long != nil:
		return r.putStored(&at, &e.Meta, e.Long.(kv.StoredValue))
	}
	return r.put(&at, &e.Meta, e.Value)
}

// putStored reads a value from its file straight into the place where it will stay.
func (r *Replay) putStored(at *location, m *kv.Meta, stored kv.StoredValue) error {
	if m.Kind != kv.String {
		large, err := stored.Collection()
		if err != nil {
			return err
		}
		r.store.open(at).writeLarge(&at.spaceLocation, m, large)
		r.finishPut(at, m)
		return nil
	}
	n, err := kv.StringLen(stored)
	if err != nil {
		return err
	}
	err = stored.Fill(r.store.open(at).write(&at.spaceLocation, m, n, false))
	r.finishPut(at, m)
	return err
}

func (r *Replay) finishPut(at *location, m *kv.Meta) {
	r.maxVersion = max(r.maxVersion, m.Version)
	r.store.finishChanges(at.space)
	r.narrow()
}

func (r *Replay) put(at *location, m *kv.Meta, whole []byte) error {
	if err := kv.CheckValue(m.Kind, whole); err != nil {
		return err
	}
	packed, large := unpack(m.Kind, whole)
	r.store.open(at).writeCell(&at.spaceLocation, m, packed, large)
	r.finishPut(at, m)
	return nil
}

func (r *Replay) keeps(at *location) bool { return r.window.has(uint64(shardOf(at.hash))) }

func (r *Replay) omitsValue(kind kv.Kind) bool {
	return r.Detail == kv.NoValues || r.Detail == kv.StringValues && kind != kv.String
}

// Needs reports whether applying an effect needs the key's earlier state.
func (r *Replay) Needs(e *commit.Effect) bool { return e.Op.Builds() && !r.omitsValue(kv.Kind(e.Kind)) }

// Apply makes one effect of the commit at time t.
func (r *Replay) Apply(t int64, e *commit.Effect) error {
	s := r.store
	r.applied = true
	if r.observed {
		s.announce(&kv.Event{}, e)
	}
	if e.Op == commit.Flush {
		s.flushEach(e.DB, t, e.Version, func(sp *space) {
			r.maxVersion = max(r.maxVersion, max(sp.maxVersion, e.Version)+1)
			s.finishChanges(sp)
		})
		for i := range s.shards {
			s.shards[i].serial++ // no later commit shares these tombstones
		}
		return nil
	}
	r.maxVersion = max(r.maxVersion, e.Version)
	if e.Op == commit.RenamedValue {
		return nil
	}
	if e.Op == commit.Upstream {
		r.ApplyUpstream(t, *e)
		return nil
	}
	if e.Op == commit.Library {
		r.SetLibrary(string(e.Key), string(e.Value))
		return nil
	}
	if e.Op.Moves() {
		return r.applyMove(t, e)
	}
	if e.Op == commit.Forgotten {
		r.RestoreVersions(commit.Versions{Removed: []commit.RemovedVersion{e.RemovedVersion()}})
		return nil
	}
	at := r.locate(int(e.DB), e.Key)
	if !r.keeps(&at) {
		return nil
	}
	if e.Op.Removes() {
		r.remove(&at, e.Version)
		return nil
	}
	m := kv.Meta{Frequency: initialFrequency}
	if at.rec != nil {
		m = at.rec.Meta()
	}
	if r.Needs(e) && (at.rec == nil || m.Kind != kv.Kind(e.Kind)) {
		return fmt.Errorf("%w: version %d", kv.ErrNoValue, e.Version)
	}
	m.Kind, m.Version, m.Deadline, m.Updated, m.Used = kv.Kind(e.Kind), e.Version, e.Deadline, t, t
	var err error
	switch {
	case r.NeedsSource(e):
		m.Created = cmp.Or(e.Created, t)
		return r.rename(&at, &m, e)
	case !r.Needs(e):
		if !e.IsPiece() {
			m.Created = cmp.Or(e.Created, t)
		}
		if !r.omitsValue(m.Kind) {
			return r.put(&at, &m, e.Value)
		}
		span := kv.FieldSpanAfter(e)
		if e.Op == commit.Retime && at.rec != nil {
			span = at.space.fieldSpan(at.ref, at.rec)
		}
		r.putOmitted(&at, &m, span)
		return nil
	case e.Op == commit.Retime:
		at.space.writeMeta(&at.spaceLocation, &m)
	case m.Kind == kv.String:
		err = patchString(at.space, &at.spaceLocation, &m, e.Value)
	default:
		err = r.patch(&at, &m, e.Value)
	}
	s.finishChanges(at.space)
	r.narrow()
	return err
}

// patch applies a patch to the collection at a location.
func (r *Replay) patch(at *location, m *kv.Meta, patch []byte) error {
	c := &r.cell
	c.Reset(at.space.contents(&at.spaceLocation))
	defer c.Reset(nil, nil)
	if c.Large != nil {
		at.space.writeLarge(&at.spaceLocation, m, c.Large) // a snapshot must have it before it changes in place
	}
	if err := kinds.Type(m.Kind).Apply(c, patch); err != nil {
		return err
	}
	if c.Empty() {
		return value.ErrMalformed // that is logged as a delete
	}
	at.space.writeCell(&at.spaceLocation, m, c.Packed, c.Large)
	return nil
}

func (r *Replay) remove(at *location, version uint64) {
	if at.rec == nil {
		at.shard.removed.add(at.keyID(), version, 0, &r.store.maxRemoved)
		return
	}
	r.store.removeKey(at, version, 0)
	r.store.finishChanges(at.space)
}

// Touch gives a key the recency that an entry has, if that is later.
func (r *Replay) Touch(e *kv.Entry) {
	if at := r.locate(e.DB, e.Key); at.rec != nil && e.Used >= at.rec.Used() {
		at.rec.SetUse(e.Used, e.Frequency)
	}
}
