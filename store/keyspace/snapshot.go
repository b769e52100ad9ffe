package keyspace

import (
	"errors"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/store/keyspace/internal/index"
	"github.com/yoredb/yore/store/keyspace/internal/slab"
)

// One hold of a lock copies snapshotBatch index slots at a time, until it has reached either limit.
const (
	snapshotBatch     = 64
	snapshotHoldSlots = 512
	snapshotHoldBytes = 128 << 10
)

// errSnapshotAborted ends a snapshot whose store was rebuilt or closed meanwhile.
var errSnapshotAborted = errors.New("the store was rebuilt or closed during the snapshot")

// A SnapshotReader reads the store as it was at one time, while writers go on.
//
// It walks each index in order. A writer about to change a record that the walk
// has not reached, and that is still as it was, first sets a copy aside. The walk
// takes those copies and skips records that are newer than its time. A flushed
// space is not copied: it stays alive until the walk is through with it.
//
// A large value is not copied either. It is viewed, and read after the lock has been
// released, while writers save only the parts of it that they change.
type SnapshotReader struct {
	// Time is at or above every commit that the snapshot holds and below all others.
	Time        int64
	Versions    commit.Versions
	Libraries   kv.Libraries
	RangeStates *commit.RangeStates
	Upstream    commit.UpstreamState
	// Changes is Stats.Changes at that time.
	Changes int64

	store      *Store
	generation uint64
	spaces     [shardCount][]*space // not yet read to the end
}

// spaceSnapshot is a SnapshotReader's progress in one space. The shard's lock guards it.
type spaceSnapshot struct {
	time     int64
	db       int
	next     index.Cursor
	copies   slab.Copies
	imported slot.Set // ranges imported after time; their keys keep older times, and must be left out
}

// OpenSnapshot starts a snapshot; only one may be open at a time. While nothing can
// commit, it calls cut with a new time. cut returns the snapshot's time: the one that
// it was given, or an earlier one that is not before the last commit.
func (s *Store) OpenSnapshot(cut func(t int64) (int64, error)) (*SnapshotReader, error) {
	if err := s.acquire(allShards, false); err != nil {
		return nil, err
	}
	defer s.unlock(allShards)
	s.order.Lock()
	defer s.order.Unlock()
	t, err := cut(s.clock.Next())
	if err != nil {
		return nil, err
	}
	c := &SnapshotReader{Time: t, Libraries: *s.libraries, RangeStates: s.rangeStates, Changes: s.changes, store: s, generation: s.generation}
	c.Upstream = s.upstream.Clone()
	c.Versions = commit.Versions{MaxRemoved: s.maxRemoved.Load(), MaxLost: s.maxLost}
	for i := range s.shards {
		sh := &s.shards[i]
		c.Versions.Removed = sh.removed.appendTo(c.Versions.Removed)
		for db, sp := range sh.spaces.all() {
			sp.snapshot = &spaceSnapshot{time: c.Time, db: db}
			c.spaces[i] = append(c.spaces[i], sp)
		}
	}
	return c, nil
}

// copyForSnapshot must be called before the record at p is changed or removed.
func copyForSnapshot(sp *space, p *spaceLocation) {
	if c := sp.snapshot; c != nil && p.rec != nil && index.Cursor(p.pos) >= c.next {
		c.copy(sp, p.ref)
	}
}

// copy sets a record aside if it has not changed since the snapshot's time.
func (c *spaceSnapshot) copy(sp *space, r slab.Ref) {
	rec := sp.slabs.Record(r)
	if rec.Pending() || rec.Updated() > c.time || !c.imported.Empty() && c.imported.HasKey(rec.Key()) {
		return
	}
	c.copies.Add(&sp.slabs, r)
}

// Each visits every key once, in no order, with no lock held. An entry's bytes
// and its Long are valid only during the call. It goes round the shards, so that the
// copies that writers set aside in each do not pile up.
func (c *SnapshotReader) Each(visit func(*kv.Entry) error) error {
	var copies slab.Copies
	defer copies.Reset()
	var e kv.Entry
	for busy := true; busy; {
		busy = false
		for i := range c.spaces {
			if len(c.spaces[i]) == 0 {
				continue
			}
			busy = true
			db, err := c.step(i, &copies)
			if err != nil {
				return err
			}
			if err := copies.Each(db, &e, visit); err != nil {
				return err
			}
			copies.Reset()
		}
	}
	return nil
}

// step walks a little further in one shard and takes that space's copies.
func (c *SnapshotReader) step(shard int, copies *slab.Copies) (db int, err error) {
	s := c.store
	s.lock(1 << shard)
	defer s.shards[shard].mu.Unlock()
	if s.invalid.Load() || s.generation != c.generation {
		return 0, errSnapshotAborted
	}
	sp := c.spaces[shard][0]
	sc := sp.snapshot
	for slots, held := 0, sc.copies.Size(); sc.next != index.End && slots < snapshotHoldSlots && sc.copies.Size()-held < snapshotHoldBytes; slots += snapshotBatch {
		// The records are scattered in memory. Prefetching them all first overlaps the cache misses.
		sp.index.Walk(sc.next, snapshotBatch, func(_ index.Position, r slab.Ref) { sp.slabs.Record(r).Prefetch() })
		sc.next = sp.index.Walk(sc.next, snapshotBatch, func(_ index.Position, r slab.Ref) { sc.copy(sp, r) })
	}
	*copies, sc.copies = sc.copies, *copies
	if sc.next == index.End {
		c.spaces[shard] = c.spaces[shard][1:]
		sp.snapshot = nil
		sp.releaseIfUnused()
	}
	return sc.db, nil
}

// Close ends the snapshot.
func (c *SnapshotReader) Close() {
	for i, spaces := range c.spaces {
		c.store.lock(1 << i)
		for _, sp := range spaces {
			sp.snapshot.copies.Reset()
			sp.snapshot = nil
			sp.releaseIfUnused()
		}
		c.spaces[i] = nil
		c.store.shards[i].mu.Unlock()
	}
}
