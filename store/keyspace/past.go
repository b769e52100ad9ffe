package keyspace

import (
	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/kv"
)

// maxPastMemory bounds the keys that one read of the past may load.
const maxPastMemory = 1 << 30

// A Past is the keyspace at some earlier time, fetched as it is needed.
type Past interface {
	// Load puts one key into a replay, if it existed.
	Load(into *Replay, db int, key []byte) error
	// Scan and Len are as in Tx.
	Scan(db int, from uint64, count int, visit func(key []byte, kind kv.Kind)) (uint64, error)
	Len(db int) (int64, error)
}

type dbKey struct {
	db  int
	key string
}

// pastTx is the part of a transaction that reads a Past.
type pastTx struct {
	source Past
	replay *Replay
	loaded map[dbKey]bool
	names  int64 // about what loaded takes, which has the absent keys too
	limit  int64 // of names and the replay together
	err    error // the first; after it every key reads as absent
}

// ViewPast calls fn with a read-only transaction at view.Time, on a store of its own
// that loads each key when fn first names it. So the past is read by the same code
// as the present. If it returns an error, what fn saw must be thrown away.
func ViewPast(source Past, view kv.PastView, fn func(*Tx) error) error {
	p := &pastTx{source: source, replay: NewReplay(kv.ReplayOptions{}), loaded: make(map[dbKey]bool), limit: maxPastMemory}
	defer p.replay.Close()
	tx := &Tx{store: p.replay.store, limits: new(activeLimits), held: allShards, now: view.Time, past: p}
	tx.Select(view.DB)
	err := fn(tx)
	if p.err != nil {
		return p.err
	}
	return err
}

// LimitPast lowers the memory that the keys of a transaction from ViewPast may take.
func (tx *Tx) LimitPast(bytes int64) { tx.past.limit = min(tx.past.limit, bytes) }

func (p *pastTx) load(db int, key []byte) {
	if p.err != nil || p.loaded[dbKey{db, string(key)}] {
		return
	}
	p.loaded[dbKey{db, string(key)}] = true
	p.names += int64(len(key)) + 64
	// A replay moves records, and the caller may hold bytes of those loaded earlier.
	// So each key is replayed separately.
	one := NewReplay(kv.ReplayOptions{})
	defer one.Close()
	if p.err = p.source.Load(one, db, key); p.err != nil {
		return
	}
	if p.replay.Take(one, db, key); p.replay.Memory()+p.names > p.limit {
		p.err = kv.ErrPastTooLarge
	}
}

func (p *pastTx) scan(db int, from uint64, count int, visit func([]byte, kv.Kind)) (next uint64) {
	if p.err == nil {
		next, p.err = p.source.Scan(db, from, count, visit)
	}
	return next
}

func (p *pastTx) len(db int) (n int64) {
	if p.err == nil {
		n, p.err = p.source.Len(db)
	}
	return n
}

// Forget deletes key, and commits a request to erase its history.
func (tx *Tx) Forget(key []byte) {
	tx.mustWrite()
	tx.ExcludeForgets()
	var at location
	live := tx.find(&at, key)
	tx.markChanged(&at)
	version, _ := at.shard.removed.last(at.keyID(), &tx.store.maxRemoved)
	if live {
		version = tx.remove(&at, commit.Delete)
	}
	tx.draft.Add(&commit.Effect{Op: commit.Forget, DB: uint16(tx.db), Version: version, Created: int64(slot.RangeOf(key)) + 1, Key: key, Value: commit.ForgetValue(tx.db, key)})
}
