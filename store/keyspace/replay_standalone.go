package keyspace

import (
	"sync"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/store/keyspace/internal/index"
	"github.com/yoredb/yore/store/keyspace/internal/slab"
)

// A standalone Replay fills a store of its own, from which the past is read.
// Nothing else can see that store, so nothing is locked.

var standaloneStores = sync.Pool{New: func() any { return newStore() }}

// NewReplay returns a replay into an empty store of its own. It must be closed.
func NewReplay(opts kv.ReplayOptions) *Replay {
	return &Replay{Detail: opts.Detail, store: standaloneStores.Get().(*Store)}
}

// Close frees a replay that NewReplay returned.
func (r *Replay) Close() {
	r.store.empty()
	r.store.maxLost = 0
	standaloneStores.Put(r.store)
	r.store = nil
}

// Clear takes every key out.
func (r *Replay) Clear() { r.store.empty() }

func (r *Replay) locate(db int, key []byte) (at location) {
	r.store.find(&at, db, key, hashOf(key))
	return at
}

// Entry returns a key as the replay has it, expired or not. Its bytes are valid
// until the replay next changes.
func (r *Replay) Entry(db int, key []byte) kv.Entry {
	if at := r.locate(db, key); at.rec != nil {
		return at.space.entry(db, at.ref)
	}
	return kv.Entry{}
}

// entry returns a record with its whole value.
func (sp *space) entry(db int, r slab.Ref) kv.Entry {
	e := sp.slabs.Record(r).Entry(db)
	if large := sp.slabs.Unpacked(r); large != nil {
		e.Value = large.AppendWhole(nil)
	}
	return e
}

// Meta is Entry without the value.
func (r *Replay) Meta(db int, key []byte) kv.Meta {
	if at := r.locate(db, key); at.rec != nil {
		return at.rec.Meta()
	}
	return kv.Meta{}
}

// Contents is Entry with the value in the form that it has. packed is valid until the replay next
// changes. The caller may keep large, if it then drops the key or closes the replay.
func (r *Replay) Contents(db int, key []byte) (m kv.Meta, packed []byte, large value.Large) {
	if at := r.locate(db, key); at.rec != nil {
		m = at.rec.Meta()
		packed, large = at.space.contents(&at.spaceLocation)
	}
	return m, packed, large
}

// Drop takes a key out.
func (r *Replay) Drop(db int, key []byte) {
	if at := r.locate(db, key); at.rec != nil {
		at.space.remove(&at.spaceLocation)
		r.store.finishChanges(at.space)
	}
}

// Take moves a key here from another replay, which must then only be closed. If the
// key is new here, no other moves.
func (r *Replay) Take(other *Replay, db int, key []byte) {
	from := other.locate(db, key)
	if from.rec == nil {
		r.Drop(db, key)
		return
	}
	to, m := r.locate(db, key), from.rec.Meta()
	r.moveValue(&from, &to, &m)
	other.store.finishChanges(from.space)
	r.maxVersion = max(r.maxVersion, m.Version)
	r.narrow()
}

// Len returns the number of keys in all databases.
func (r *Replay) Len() int64 { return r.store.keys.Load() }

// Memory returns what they would count for against Limits.MaxMemory.
func (r *Replay) Memory() int64 { return r.store.bytes.Load() }

// Each visits every key, expired or not. visit must not change the replay.
func (r *Replay) Each(visit func(*kv.Entry) error) (err error) {
	for i := range r.store.shards {
		for db, sp := range r.store.shards[i].spaces.all() {
			sp.index.Each(func(_ index.Position, at slab.Ref) {
				if err == nil {
					e := sp.entry(db, at)
					err = visit(&e)
				}
			})
		}
	}
	return err
}

// A window is the run of shards that a replay keeps. A keyspace too large to hold
// at once is read in several replays, each starting where the last one ended.
type window struct {
	first, end uint64 // an end of 0 keeps all
	memory     int64
}

// KeepFrom has the replay keep only the keys from a Scan cursor on, and as few of
// them as it takes to stay within memory, down to a 64th of the keyspace.
func (r *Replay) KeepFrom(cursor uint64, memory int64) {
	r.window = window{min(cursor>>32, shardCount-1), shardCount, memory}
}

// Holds reports whether the replay has kept the keys at a cursor.
func (r *Replay) Holds(cursor uint64) bool { return r.window.has(cursor >> 32) }

// NextCursor returns the cursor of the first key that is not kept, or 0 if there is none.
func (r *Replay) NextCursor() uint64 { return r.window.end % shardCount << 32 }

func (w *window) has(shard uint64) bool { return w.end == 0 || w.first <= shard && shard < w.end }

// narrow gives up the window's last shards until the rest fit.
func (r *Replay) narrow() {
	for w := &r.window; w.end > w.first+1 && r.Memory() > w.memory; {
		r.dropLastShard()
	}
}

func (r *Replay) dropLastShard() {
	r.window.end--
	sh := &r.store.shards[r.window.end]
	for db, sp := range sh.spaces.all() {
		sh.spaces.set(db, nil)
		sp.detached = true
		r.store.finishChanges(sp)
	}
}

// Scan is Tx.Scan at time t. It stops where the kept keys end.
func (r *Replay) Scan(db int, t int64, from uint64, count int, visit func(key []byte, kind kv.Kind)) uint64 {
	tx := Tx{store: r.store, held: allShards, db: db, now: t}
	if next := tx.Scan(from, count, visit); next != 0 {
		return next
	}
	return r.NextCursor()
}

// NewSibling returns an empty replay with the same Detail and window as this one, to be
// filled and then passed to Absorb.
func (r *Replay) NewSibling() *Replay {
	other := NewReplay(kv.ReplayOptions{Detail: r.Detail})
	other.window = r.window
	return other
}

// Absorb moves all keys here from another replay, which must then only be closed.
func (r *Replay) Absorb(other *Replay) {
	s := r.store
	for other.window.end != 0 && r.window.end > other.window.end {
		r.dropLastShard()
	}
	for i := range s.shards {
		for db, from := range other.store.shards[i].spaces.all() {
			if !r.window.has(uint64(i)) {
				continue
			}
			r.maxVersion = max(r.maxVersion, from.maxVersion)
			to := s.shards[i].spaces.get(db)
			if to == nil {
				to, from.reported = from, size{}
				s.shards[i].spaces.set(db, from)
				other.store.shards[i].spaces.set(db, nil)
			} else {
				to.merge(from)
			}
			s.finishChanges(to)
		}
	}
	r.narrow()
}
