package keyspace

import (
	"math/rand/v2"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/store/keyspace/internal/index"
	"github.com/yoredb/yore/store/keyspace/internal/slab"
)

// Len returns the number of keys in the database, including expired ones that
// have not been swept yet. It needs Request.All.
func (tx *Tx) Len() int64 {
	tx.mustHoldAll()
	if tx.past != nil {
		return tx.past.len(tx.db)
	}
	var n int64
	for i := range tx.store.shards {
		if sp := tx.store.shards[i].spaces.get(tx.db); sp != nil {
			n += sp.size.keys
		}
	}
	return n
}

// Scan visits about count keys from a cursor on, and returns the next cursor,
// which is below 2^38. A walk starts and ends with 0, and visits exactly once
// every key that exists throughout. visit must not change the store. Scan
// needs Request.All.
func (tx *Tx) Scan(from uint64, count int, visit func(key []byte, kind kv.Kind)) uint64 {
	tx.mustHoldAll()
	count = max(count, 1) // or the first cursor would come back, and read as the last
	if tx.past != nil {
		return tx.past.scan(tx.db, from, count, visit)
	}
	shard, at := from>>32, index.Cursor(uint32(from))
	for ; shard < shardCount; shard, at = shard+1, 0 {
		sp := tx.store.shards[shard].spaces.get(tx.db)
		if sp == nil || sp.size.keys == 0 {
			continue
		}
		for at < index.End {
			if count <= 0 {
				return shard<<32 | uint64(at)
			}
			at = sp.index.Walk(at, max(count, index.MinSlots), func(_ index.Position, r slab.Ref) {
				count--
				if rec := sp.slabs.Record(r); !sp.expiredAt(r, rec, tx.now) {
					visit(rec.Key(), rec.Kind())
				}
			})
		}
	}
	return 0
}

// RandomKey returns some key of the database. It needs Request.All.
func (tx *Tx) RandomKey() (key []byte, found bool) {
	seen := 0
	choose := func(candidate []byte, _ kv.Kind) {
		if seen++; rand.IntN(seen) == 0 {
			key = append(key[:0], candidate...)
		}
	}
	// Choose among the few keys after a random cursor, wrapping round once.
	const few = 32
	at, wrapped := rand.Uint64N(shardCount<<32), false
	for seen < few {
		if at = tx.Scan(at, few, choose); at == 0 {
			if wrapped {
				break
			}
			wrapped = true
		}
	}
	return key, seen > 0
}

var walkRequest = kv.Request{Command: "walk"}

// Walk visits every live key of all databases, with one shard locked at a time. After
// each shard it calls between, if that is not nil, with no lock held. An entry has no
// Value, and its bytes are valid only during the call. Walk returns the latest Tx.Seen.
func (s *Store) Walk(visit func(*kv.Entry), between func() error) (seen int64, err error) {
	tx := s.NewTx()
	var e kv.Entry
	for i := range s.shards {
		err := tx.run(1<<i, s.limits.Load(), &walkRequest, func(tx *Tx) error {
			for db, sp := range s.shards[i].spaces.all() {
				sp.slabs.Each(func(r slab.Ref, rec slab.Record) {
					if e = (kv.Entry{Meta: rec.Meta(), DB: db, Key: rec.Key()}); !sp.expiredAt(r, rec, tx.now) {
						visit(&e)
					}
				})
			}
			return nil
		})
		if err == nil && between != nil {
			err = between()
		}
		if seen = max(seen, tx.seen); err != nil {
			return seen, err
		}
	}
	return seen, nil
}
