package keyspace

import (
	"iter"
	"math/bits"
	"sync"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/store/keyspace/internal/index"
	"github.com/yoredb/yore/store/keyspace/internal/slab"
)

const (
	shardBits  = 6
	shardCount = 1 << shardBits
)

// A shard is a 64th of every database, behind one lock. Its size is a whole number of cache lines.
type shard struct {
	mu         sync.Mutex
	lastCommit int64  // the time of the latest commit that changed it
	serial     uint64 // differs from one commit to the next; never 0
	counts     counts
	spaces     spaceTable
	removed    removedVersions
}

type counts struct{ hits, misses, expired, expiredFields, evicted int64 }

// hashOf picks a key's shard and identifies it in removedVersions, so it is the same
// in every process. Within a shard, keys are placed by a seeded hash. So keys that a
// client chooses to collide can share a lock, but cannot slow the index.
func hashOf(key []byte) uint64 { return commit.KeyHash(key) }

func shardOf(hash uint64) int { return int(hash >> (64 - shardBits)) }

// A shardSet has a bit for each shard.
type shardSet uint64

const allShards = ^shardSet(0)

// each yields the shards in rising order, which is the order to lock them in.
func (set shardSet) each() iter.Seq[int] {
	return func(yield func(int) bool) {
		for ; set != 0; set &= set - 1 {
			if !yield(bits.TrailingZeros64(uint64(set))) {
				return
			}
		}
	}
}

// lockMutexes takes the mutexes and ignores any fence. Most callers want lock.
func (s *Store) lockMutexes(set shardSet) {
	for i := range set.each() {
		s.shards[i].mu.Lock()
	}
}

func (s *Store) unlock(set shardSet) {
	for i := range set.each() {
		s.shards[i].mu.Unlock()
	}
}

// A location is where a key is, or would be, in the whole store.
type location struct {
	spaceLocation
	shard *shard
	space *space // nil until the shard holds a key of this database
	db    int
	hash  uint64
}

func (at *location) keyID() uint64 { return commit.KeyID(at.hash, at.db) }

// find fills in at. The caller holds the lock of the hash's shard.
func (s *Store) find(at *location, db int, key []byte, hash uint64) {
	at.shard, at.db, at.hash = &s.shards[shardOf(hash)], db, hash
	at.space = at.shard.spaces.get(db)
	at.space.find(&at.spaceLocation, s.seed, key)
}

// locate returns the location of a live record.
func (sh *shard) locate(db int, r slab.Ref) location {
	sp := sh.spaces.get(db)
	p := sp.locate(r)
	return location{spaceLocation: p, shard: sh, space: sp, db: db, hash: hashOf(p.key)}
}

// open makes sure that the location has a space to write to.
func (s *Store) open(at *location) *space {
	if at.space == nil {
		at.space = newSpace(s.seed)
		at.shard.spaces.set(at.db, at.space)
	}
	return at.space
}

// removeKey removes the key at a location and remembers its last version. See
// removedEntry for serial.
func (s *Store) removeKey(at *location, version, serial uint64) {
	at.space.remove(&at.spaceLocation)
	at.shard.removed.add(at.keyID(), version, serial, &s.maxRemoved)
}

// flush detaches a shard's part of a database and returns it, or nil if there is none.
// t is above the time of every earlier commit. Each live key gets a tombstone version
// above maxLost. A few keys are remembered one by one; many only raise maxRemoved.
func (s *Store) flush(sh *shard, db int, t int64, maxLost uint64) *space {
	sp := sh.spaces.get(db)
	if sp == nil {
		return nil
	}
	sh.spaces.set(db, nil)
	sp.detached = true
	if sp.size.keys > removedPerShard/2 {
		raise(&s.maxRemoved, max(sp.maxVersion, maxLost)+1)
		sh.removed.collapse(&s.maxRemoved)
		return sp
	}
	sp.index.Each(func(_ index.Position, r slab.Ref) {
		rec := sp.slabs.Record(r)
		version, serial := rec.Version(), sh.serial
		switch {
		case rec.Pending() || rec.Updated() == t:
			// This commit, live or replayed, has given it its version already.
		case kv.Passed(rec.Deadline(), t):
			serial = 0
		default:
			version = max(version, maxLost) + 1
		}
		sh.removed.add(commit.KeyID(hashOf(rec.Key()), db), version, serial, &s.maxRemoved)
	})
	return sp
}

// finishChanges ends a round of changes to a space: it reuses freed slots and brings
// the store's totals up to date.
func (s *Store) finishChanges(sp *space) {
	sp.reclaim()
	now := sp.size
	if sp.detached {
		now = size{}
	}
	if now.keys != sp.reported.keys {
		s.keys.Add(now.keys - sp.reported.keys)
	}
	if now.bytes != sp.reported.bytes {
		s.bytes.Add(now.bytes - sp.reported.bytes)
	}
	sp.reported, sp.changed = now, false
	sp.releaseIfUnused()
}
