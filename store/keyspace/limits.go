package keyspace

import "time"

// Limits bound a store. The zero Limits has none.
type Limits struct {
	Capacity  int64 // keys, in all databases together
	MaxMemory int64 // bytes of keys, values and their bookkeeping
	Policy    Policy
	// DefaultTTL is given to a key that is created or replaced without one.
	DefaultTTL time.Duration
	// MaxTTL shortens any longer TTL when it is set. Keys without one keep none.
	MaxTTL time.Duration

	evicts bool // the policy is one that evicts
}

// A Policy chooses what to evict at a limit. The names are Redis's.
type Policy string

// The policies. An empty one is NoEviction.
const (
	NoEviction     Policy = "noeviction"
	AllKeysLRU     Policy = "allkeys-lru"
	AllKeysLFU     Policy = "allkeys-lfu"
	AllKeysRandom  Policy = "allkeys-random"
	VolatileLRU    Policy = "volatile-lru"
	VolatileLFU    Policy = "volatile-lfu"
	VolatileRandom Policy = "volatile-random"
	VolatileTTL    Policy = "volatile-ttl"
)

func (p Policy) AnyKey() bool { return p == AllKeysLRU || p == AllKeysLFU || p == AllKeysRandom }
func (p Policy) LFU() bool    { return p == AllKeysLFU || p == VolatileLFU }

func (p Policy) Volatile() bool {
	return p == VolatileLRU || p == VolatileLFU || p == VolatileRandom || p == VolatileTTL
}

// SetLimits replaces the limits, and evicts until the store is within them or
// the policy allows no more. It must not be called inside a transaction.
func (s *Store) SetLimits(limits Limits) {
	limits.evicts = limits.Policy.AnyKey() || limits.Policy.Volatile()
	s.evictor.Lock()
	s.limits.Store(&limits)
	s.evictor.pool = nil
	s.evictor.Unlock()
	if s.over(&limits) {
		s.shrink(never)
	}
}

// RefusesKeys reports whether a new key may find no key to push out. Such
// writes exclude all others, so that the count is exact.
func (l *Limits) RefusesKeys() bool { return l.Capacity > 0 && !l.Policy.AnyKey() }

func (s *Store) over(l *Limits) bool {
	return l.Capacity > 0 && s.keys.Load() > l.Capacity || l.MaxMemory > 0 && s.bytes.Load() > l.MaxMemory
}

// makeRoom runs before a write that may grow the store. As in Redis, one write
// may overshoot the memory limit and the next is refused. One that could never
// fit is refused before it evicts everything in vain.
func (s *Store) makeRoom(l *Limits, size int) error {
	if int64(size) > l.MaxMemory {
		return ErrMemoryLimit
	}
	if s.bytes.Load() <= l.MaxMemory || s.shrink(never) {
		return nil
	}
	if s.fence.Load() != nil {
		return nil // nothing could be evicted; the transaction meets the fence next
	}
	return s.checkMemory(l)
}

func (s *Store) checkMemory(l *Limits) error {
	if l.MaxMemory > 0 && s.bytes.Load() > l.MaxMemory && !l.Policy.AnyKey() {
		return ErrMemoryLimit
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
func (s *Store) Admit(req *Request) error {
	if req.Access == Read {
		return nil
	}
	if limits := s.limits.Load(); req.Access == Grow && limits.MaxMemory > 0 {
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
		var at site
		if !tx.find(&at, key) {
			absent[string(key)] = struct{}{}
		}
	}
	if len(absent) == 0 {
		return nil
	}
	for db := range Databases {
		for i := range tx.store.shards {
			tx.sweep(&tx.store.shards[i], db, sweepBatch, func([]byte) {})
		}
	}
	if tx.room() < int64(len(absent)) {
		return ErrCapacity
	}
	return nil
}

// room returns how many keys can be added, counting those that can be evicted.
func (tx *Tx) room() int64 {
	room := tx.limits.Capacity
	for i := range tx.store.shards {
		for _, sp := range tx.store.shards[i].spaces {
			if sp != nil {
				room -= sp.size.keys
			}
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
		for _, sp := range tx.store.shards[i].spaces {
			if sp != nil {
				n += int64(sp.timed)
			}
		}
	}
	return n
}
