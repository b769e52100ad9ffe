package keyspace

import (
	"github.com/yoredb/yore/internal/types/kv"
)

// activeLimits are the limits in force.
type activeLimits struct {
	kv.Limits
	evicts bool // Policy.Evicts, which every transaction asks
}

// SetLimits replaces the limits, and evicts until the store is within them or
// the policy allows no more. It must not be called inside a transaction.
func (s *Store) SetLimits(l kv.Limits) {
	limits := activeLimits{l, l.Policy.Evicts()}
	s.evictor.Lock()
	s.limits.Store(&limits)
	s.evictor.pool = nil
	s.evictor.Unlock()
	if s.over(&limits) {
		s.shrink(never)
	}
}

// over reports whether keys must be evicted.
func (s *Store) over(l *activeLimits) bool {
	return (l.Capacity > 0 && s.keys.Load() > l.Capacity || l.MaxMemory > 0 && s.bytes.Load() > l.MaxMemory) && !s.passive.Load()
}

// makeRoom runs before a write that may grow the store. As in Redis, one write
// may overshoot the memory limit and the next is refused. One that could never
// fit is refused before it evicts everything in vain.
func (s *Store) makeRoom(l *activeLimits, size int) error {
	if int64(size) > l.MaxMemory {
		return kv.ErrMemoryLimit
	}
	if s.bytes.Load() <= l.MaxMemory || s.shrink(never) {
		return nil
	}
	if s.fence.Load() != nil {
		return nil // nothing could be evicted; the transaction meets the fence next
	}
	return s.checkMemory(l)
}

func (s *Store) checkMemory(l *activeLimits) error {
	if l.MaxMemory > 0 && s.bytes.Load() > l.MaxMemory && !l.Policy.AnyKey() {
		return kv.ErrMemoryLimit
	}
	return nil
}

// CheckMemory returns ErrMemoryLimit if the store is too full to grow. It is for
// a transaction that could not say beforehand whether it would, and was run with All.
func (tx *Tx) CheckMemory() error {
	err := tx.store.checkMemory(tx.limits)
	// The write that passed the limit may have yet to evict.
	if err != nil && tx.limits.Policy.Volatile() && tx.timedKeys() > 0 {
		return nil
	}
	return err
}

// Admit says whether memory and the journal have room for a request now, and may
// evict to make some. It must not be called inside a transaction.
func (s *Store) Admit(req *kv.Request) error {
	if req.Access == kv.Read {
		return nil
	}
	if limits := s.limits.Load(); req.Access == kv.Grow && limits.MaxMemory > 0 {
		if err := s.makeRoom(limits, req.Size); err != nil {
			return err
		}
	}
	return s.journal.Admit(req.Size)
}

// admitKeys refuses keys that would take the store past its capacity for good.
func (tx *Tx) admitKeys(keys [][]byte) error {
	tx.mustHoldAll()
	room := tx.room()
	if room >= int64(len(keys)) {
		return nil
	}
	absent := make(map[string]struct{})
	for _, key := range keys {
		var at location
		if !tx.find(&at, key) {
			absent[string(key)] = struct{}{}
		}
	}
	if len(absent) == 0 {
		return nil
	}
	for i := range tx.store.shards {
		for db := range tx.store.shards[i].spaces.all() {
			sweeper{tx, &tx.store.shards[i], db}.run(sweepBatch, func([]byte) {})
		}
	}
	if tx.room() < int64(len(absent)) {
		return kv.ErrCapacity
	}
	return nil
}

// room returns how many keys can be added, counting those that can be evicted.
func (tx *Tx) room() int64 {
	room := tx.limits.Capacity
	for i := range tx.store.shards {
		for _, sp := range tx.store.shards[i].spaces.all() {
			room -= sp.size.keys
		}
	}
	if tx.limits.Policy.Volatile() {
		room += tx.timedKeys()
	}
	return room
}

// timedKeys counts the keys that have a deadline.
func (tx *Tx) timedKeys() (n int64) {
	tx.mustHoldAll()
	for i := range tx.store.shards {
		for _, sp := range tx.store.shards[i].spaces.all() {
			n += int64(sp.timed)
		}
	}
	return n
}
