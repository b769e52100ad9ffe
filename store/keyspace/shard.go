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

// A shard is a 64th of every database, behind one lock.
type shard struct {
	mu         sync.Mutex
	lastCommit int64  // the time of the latest commit that changed it
	serial     uint64 // differs from one commit to the next; never 0
	counts     counts
	spaces     [kv.Databases]*space // nil until used
	graves     graves
	_          [24]byte // fills the last cache line
}

type counts struct{ hits, misses, expired, evicted int64 }

// hashOf picks a key's shard and names its grave, so it is the same in every
// process. Within a shard, keys are placed by a seeded hash: the worst that
// chosen keys can do is to share a lock.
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

// lockMutexes is not enough to own the shards: see Tx.Fence.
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

// A site is a key's place in the whole store.
type site struct {
	place
	shard *shard
	space *space // nil until the shard holds a key of this database
	db    int
	hash  uint64
}

func (at *site) graveID() uint64 { return commit.KeyID(at.hash, at.db) }

// find fills in at. The caller holds the lock of the hash's shard.
func (s *Store) find(at *site, db int, key []byte, hash uint64) {
	at.shard, at.db, at.hash = &s.shards[shardOf(hash)], db, hash
	at.space = at.shard.spaces[db]
	at.space.find(&at.place, s.seed, key)
}

// siteOf returns the site of a live record.
func (sh *shard) siteOf(db int, r slab.Ref) site {
	sp := sh.spaces[db]
	p := sp.placeOf(r)
	return site{place: p, shard: sh, space: sp, db: db, hash: hashOf(p.key)}
}

// open makes sure that the site has a space to write to.
func (s *Store) open(at *site) *space {
	if at.space == nil {
		at.space = newSpace(s.seed)
		at.shard.spaces[at.db] = at.space
	}
	return at.space
}

// bury removes the key at a site and remembers its last version.
func (s *Store) bury(at *site, version, dug uint64) {
	at.space.remove(&at.place)
	at.shard.graves.bury(at.graveID(), version, dug, &s.floor)
}

// flush detaches a shard's share of a database at time t, which is above every
// earlier commit's, and returns it, or nil if there is none. Each live key gets a
// tombstone above spent: in a grave of its own if there are few, and otherwise
// all at once in the floor.
func (s *Store) flush(sh *shard, db int, t int64, spent uint64) *space {
	sp := sh.spaces[db]
	if sp == nil {
		return nil
	}
	sh.spaces[db], sp.detached = nil, true
	if sp.size.keys > gravesPerShard/2 {
		raise(&s.floor, max(sp.maxVersion, spent)+1)
		sh.graves.level(&s.floor)
		return sp
	}
	sp.index.Each(func(_ index.Position, r slab.Ref) {
		rec := sp.slabs.Record(r)
		version, dug := rec.Version(), sh.serial
		switch {
		case rec.Pending() || rec.Updated() == t:
			// This commit, live or replayed, has given it its version already.
		case kv.Passed(rec.Deadline(), t):
			dug = 0
		default:
			version = max(version, spent) + 1
		}
		sh.graves.bury(commit.KeyID(hashOf(rec.Key()), db), version, dug, &s.floor)
	})
	return sp
}

// settle ends a round of changes to a space: it reuses freed slots and brings
// the store's totals up to date.
func (s *Store) settle(sp *space) {
	sp.reclaim()
	now := sp.size
	if sp.detached {
		now = size{}
	}
	if now != sp.reported {
		s.keys.Add(now.keys - sp.reported.keys)
		s.bytes.Add(now.bytes - sp.reported.bytes)
		sp.reported = now
	}
	sp.changed = false
	sp.releaseIfUnused()
}
