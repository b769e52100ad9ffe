package keyspace

import (
	"github.com/yoredb/yore/internal/types/kv"
)

// Stats reads one shard after another, so under load the numbers are not from one
// instant. It must not be called inside a transaction; see Tx.Stats.
func (s *Store) Stats() kv.Stats { return s.stats(0) }

// Stats is Store.Stats inside a transaction. It needs Request.All.
func (tx *Tx) Stats() kv.Stats {
	tx.mustHoldAll()
	return tx.store.stats(allShards)
}

func (s *Store) stats(held shardSet) kv.Stats {
	st := kv.Stats{DBs: make([]kv.DBStats, kv.BaseDatabases)}
	deadlines := make([]float64, len(st.DBs))
	for i := range s.shards {
		s.lock(1 << i &^ held)
		sh := &s.shards[i]
		st.Hits += sh.counts.hits
		st.Misses += sh.counts.misses
		st.Expired += sh.counts.expired
		st.ExpiredFields += sh.counts.expiredFields
		st.Evicted += sh.counts.evicted
		for db, sp := range sh.spaces.all() {
			st.Keys += sp.size.keys
			st.Memory += sp.size.bytes
			if sp.size.keys > 0 {
				for db >= len(st.DBs) {
					st.DBs, deadlines = append(st.DBs, kv.DBStats{}), append(deadlines, 0)
				}
				st.DBs[db].Keys += sp.size.keys
				st.DBs[db].Expires += int64(sp.timed)
				st.DBs[db].TimedHashes += int64(sp.timedHashes)
				deadlines[db] += sp.deadlines
			}
		}
		s.unlock(1 << i &^ held)
	}
	now := float64(s.clock.Now() / nanosPerMilli)
	for db := range st.DBs {
		if d := &st.DBs[db]; d.Expires > 0 {
			d.AverageTTL = int64(min(max(deadlines[db]/float64(d.Expires)-now, 0), 1<<62))
		}
	}
	s.order.Lock()
	defer s.order.Unlock()
	st.Changes = s.changes
	return st
}
