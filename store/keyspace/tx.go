package keyspace

import (
	"fmt"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/kv"
)

// A Tx is one transaction: it sees the store at one time, with no other
// changes in between, and what it changes is one commit.
//
// Bytes that its methods return belong to the store. They are valid until that
// key is next changed or the transaction ends. A Tx is for one goroutine, and
// may be run again and again.
type Tx struct {
	// Owner is passed to observers, who may want to know whose commit they see.
	Owner any
	// NoWait makes Run return ErrFenced rather than wait behind a fence.
	NoWait bool
	// Verbatim is for repeating another server's writes, with the results that they had there. The
	// store's limits do not apply, a key whose deadline has passed is still there, and such a deadline
	// is stored like any other.
	Verbatim bool
	// NoTouch leaves the recency and frequency of the keys that it uses as they are.
	NoTouch bool

	store  *Store
	limits *activeLimits
	held   shardSet
	db     int
	access kv.Access
	client string
	now    int64
	seen   int64

	forgetting bool // it holds Store.forgetting
	committed  bool
	abandoned  bool
	writes     bool // it has begun to write, as a dry run never does
	observed   bool
	tracing    bool
	steps      []kv.Step
	event      kv.Event // storage for announce
	past       *pastTx  // set by ViewPast
	link       *link    // set by Advance

	draft      commit.Draft
	maxVersion uint64
	moved      *commit.Effect // the draft's ImportSlots or RemoveSlots, if any
	shards     shardSet       // those changed
	spaces     []*space       // those changed
	changes    []change
	renamed    []uint64 // the commit.KeyID of each key that has a Rename
	leases     leases
	scratch    []byte
}

var noLimits = new(activeLimits)

// NewTx returns a transaction that is not running.
func (s *Store) NewTx() *Tx { return &Tx{store: s} }

// Run calls fn with the request's keys locked, and commits what it changed.
//
// As in Redis there is no rollback: changes made before fn returns an error
// are committed. If fn panics nothing is committed, and the store rebuilds
// its memory from the journal if it must.
func (tx *Tx) Run(req *kv.Request, fn func(*Tx) error) error {
	if uint(req.DB) >= kv.BaseDatabases {
		if err := tx.store.CheckDatabase(req.DB); err != nil {
			return err
		}
	}
	s := tx.store
	limits := s.limits.Load()
	if tx.Verbatim {
		limits = noLimits
	}
	tx.seen, tx.committed = 0, false
	set := allShards
	if !req.All && (req.Access != kv.Grow || !limits.RefusesKeys()) {
		set = 0
		for _, key := range req.Keys {
			set |= 1 << shardOf(hashOf(key))
		}
		for _, key := range req.Others {
			set |= 1 << shardOf(hashOf(key))
		}
	}
	if req.Access == kv.Grow && limits.MaxMemory > 0 {
		if err := s.makeRoom(limits, req.Size); err != nil {
			return err
		}
	}
	err := tx.run(set, limits, req, fn)
	if req.Access != kv.Read && s.over(limits) {
		s.shrink(tx.now)
	}
	return err
}

func (tx *Tx) run(set shardSet, limits *activeLimits, req *kv.Request, fn func(*Tx) error) error {
	s := tx.store
	if err := s.acquire(set, tx.NoWait); err != nil {
		return err
	}
	tx.held, tx.limits, tx.client, tx.now = set, limits, req.Client, s.clock.Now()
	if limits.evicts {
		tx.now = s.clock.Next() // above every earlier use: see nextUse
	}
	tx.observed = s.holds.Load() > 0
	defer tx.release()
	for i := range set.each() {
		tx.seen = max(tx.seen, s.shards[i].lastCommit)
	}
	if tx.link != nil {
		if err := tx.checkLink(); err != nil {
			return err
		}
	}
	// A refused request may still have removed expired keys, to look for room.
	err := tx.Begin(req)
	if err == nil {
		err = fn(tx)
		tx.End()
	}
	if tx.shards != 0 && !tx.abandoned {
		tx.commit()
	}
	return err
}

// Abandon has the transaction commit nothing. If it has changed anything, the
// store rebuilds its memory from the journal, which is slow: this is for
// failures that cannot be ruled out beforehand.
func (tx *Tx) Abandon() { tx.abandoned = true }

// Abandoned reports whether Abandon was called in the running transaction.
func (tx *Tx) Abandoned() bool { return tx.abandoned }

// Format returns the storage format in use. See [Store.Format].
func (tx *Tx) Format() int { return tx.store.Format() }

// Changed reports whether the transaction has anything to commit so far.
func (tx *Tx) Changed() bool { return tx.shards != 0 }

// Begin starts a further request inside a running transaction that already
// holds its keys, so that one commit can hold several commands. It returns an
// error if the request must be refused. A request that may Grow needs a
// transaction that was run with Grow or All.
func (tx *Tx) Begin(req *kv.Request) error {
	tx.End()
	tx.db, tx.access = req.DB, req.Access
	tx.draft.Attribute(req.Command, tx.client)
	if req.Access == kv.Read || req.Admitted {
		return nil
	}
	if err := tx.store.journal.Admit(req.Size); err != nil {
		return err
	}
	if req.Access == kv.Grow && tx.limits.RefusesKeys() {
		return tx.admitKeys(req.Keys)
	}
	return nil
}

// release unlocks. Changes that are still uncommitted here were abandoned or cut
// short by a panic, and nobody may see them.
func (tx *Tx) release() {
	if tx.leases.lent != 0 {
		tx.leases.reset()
	}
	if tx.shards != 0 {
		tx.store.Invalidate()
		for _, sp := range tx.spaces {
			sp.releaseIfUnused()
		}
		tx.reset()
	}
	if tx.tracing {
		tx.tracing, tx.steps = false, recycle(tx.steps)
	}
	if tx.forgetting {
		tx.forgetting = false
		tx.store.forgetting.Unlock()
	}
	held := tx.held
	tx.held, tx.abandoned, tx.writes = 0, false, false
	tx.store.unlock(held)
}

// Seen returns the time of the latest commit that the last Run made or may have
// read. The caller must not show its results until the journal's commit watermark
// has reached that time.
func (tx *Tx) Seen() int64 { return tx.seen }

// Committed reports whether the last Run made a commit.
func (tx *Tx) Committed() bool { return tx.committed }

// Now returns the transaction's time.
func (tx *Tx) Now() int64 { return tx.now }

// DB returns the database that keys are looked up in.
func (tx *Tx) DB() int { return tx.db }

// Select switches to another database. It panics if there is none of that number.
func (tx *Tx) Select(db int) {
	if db < 0 || db >= kv.MaxDatabases {
		panic(fmt.Sprintf("store: there is no database %d", db))
	}
	tx.db = db
}

// find looks a key up. An expired key is removed on the way, unless there is no
// room to record that; it reads as absent either way.
func (tx *Tx) find(at *location, key []byte) bool {
	hash := hashOf(key)
	if tx.held&(1<<shardOf(hash)) == 0 {
		panic("store: a transaction used a key that it did not declare")
	}
	if tx.past != nil {
		tx.past.load(tx.db, key)
	}
	tx.store.find(at, tx.db, key, hash)
	if at.rec == nil {
		return false
	}
	if !at.space.expiredAt(at.ref, at.rec, tx.ExpiryTime()) {
		return true
	}
	if tx.mayReclaim(key) {
		tx.expire(at)
	}
	return false
}

// lookup is find on behalf of a client: a read counts as a hit or a miss.
func (tx *Tx) lookup(at *location, key []byte) bool {
	found := tx.find(at, key)
	if !found {
		tx.step(kv.Missed, at)
	}
	if tx.access == kv.Read {
		if found {
			at.shard.counts.hits++
		} else {
			at.shard.counts.misses++
		}
	}
	return found
}

// use is lookup that also makes the key the most recently used.
func (tx *Tx) use(at *location, key []byte) bool {
	if !tx.lookup(at, key) {
		return false
	}
	used, frequency := tx.nextUse(at.rec.Used(), at.rec.Frequency())
	at.rec.SetUse(used, frequency)
	return true
}

func (tx *Tx) mustHoldAll() {
	if tx.held != allShards {
		panic("store: a transaction walked a database without Request.All")
	}
}

func (tx *Tx) mustWrite() {
	if tx.access == kv.Read {
		panic("store: a read-only transaction tried to write")
	}
	tx.writes = true
}
