package persistence

import (
	"bytes"
	"cmp"
	"errors"
	"math"
	"sync"
	"sync/atomic"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/store/keyspace"
)

var (
	errMovedSinceSave = errors.New("slots have moved to or from this shard since the last save, so it cannot be loaded")
	errMovedMeanwhile = errors.New("slots moved to or from this shard during the rewind, which changed nothing; run it again")
	errMoveUnderWay   = errors.New("a move of slots is being committed; ask again")
)

// A mover is a DB as those who move ranges of slots see it.
type mover struct{ db *DB }

var _ replica.Migrator = mover{}

// moves is a DB's part in moves that are under way.
type moves struct {
	settling sync.Mutex   // see settleMoves
	erased   atomic.Int64 // departures up to this time are gone from the files

	shipments sync.Map // of *shipment: the time after which it has yet to read the log
	bookmarks bookmarks

	// mu comes after the store's locks, and before settling.
	mu      sync.Mutex
	staging *staging
	staged  int64 // the last move that may have files in the folder
}

// hold returns a time that the horizon must stay before.
func (m *moves) hold() int64 {
	hold := int64(math.MaxInt64)
	for _, t := range m.shipments.Range {
		hold = min(hold, t.(int64)+1)
	}
	return hold
}

// unerased returns the ranges that have departed and are still in some file.
func (db *DB) unerased(v *view) slot.Set {
	if v.places == nil {
		return slot.Set{}
	}
	erased := db.moves.erased.Load()
	return v.places.Where(func(p *commit.RangeState) bool { return p.RemovedAt > erased })
}

// Arrived implements replica.Mover.
func (m mover) Imported(move int64) bool {
	_, _ = m.db.settleMoves() // Arrive and every read report it
	return move <= m.db.catalog.peek().lastMove
}

// Arrive implements replica.Mover.
func (m mover) Import(move int64) error {
	db := m.db
	db.clock.Tick()
	tx := db.store.NewTx()
	err := tx.Run(&kv.Request{Command: "arrive", Access: kv.Write, All: true}, func(tx *keyspace.Tx) error {
		if _, last := tx.RangeStates().Latest(); move <= last {
			return nil
		}
		arrival, libraries := db.moves.ready(move)
		if arrival == nil {
			return replica.ErrNotReceived
		}
		db.clock.Resume(arrival.Until)
		if err := tx.ImportSlots(arrival); err != nil {
			return err
		}
		for name, code := range libraries {
			if _, has := (*tx.Libraries())[name]; !has {
				tx.SetLibrary(name, code)
			}
		}
		return nil
	})
	return m.conclude(tx.Seen(), err)
}

// conclude takes a move's commit through the gate and into the catalog.
func (m mover) conclude(t int64, err error) error {
	if err := cmp.Or(m.db.Wait(t), err); err != nil {
		return err
	}
	_, err = m.db.settleMoves()
	return err
}

// Import gives the store the keys of an arrival: those that were staged if they are
// still in memory, or else those in its files.
func (j journal) Import(a *commit.SlotImport, take func(*keyspace.Replay)) error {
	m := &j.db.moves
	m.mu.Lock()
	defer m.mu.Unlock()
	st := m.staging
	if st == nil || !st.complete || st.arrival.Stream != a.Stream || st.parts == nil {
		return j.db.folder.playArrival(a, take)
	}
	for _, part := range st.parts {
		take(part.present)
	}
	st.close()
	return nil
}

// Depart implements replica.Mover.
func (m mover) Remove(ranges slot.Set) error {
	db := m.db
	if err := m.conclude(db.log.drain(), nil); err != nil {
		return err
	}
	if places := db.catalog.peek().places; places != nil {
		ranges = ranges.Minus(places.Where((*commit.RangeState).Removed))
	}
	if ranges.Empty() {
		return nil
	}
	db.clock.Tick()
	return m.conclude(db.store.RemoveSlots(ranges))
}

// Census implements replica.Mover.
func (m mover) KeyCounts() (keys [slot.Ranges]int64, err error) {
	err = m.walk(func(e *kv.Entry) { keys[slot.RangeOf(e.Key)]++ })
	return keys, err
}

// KeysInSlot implements replica.Mover.
func (m mover) KeysInSlot(n, limit int) (keys [][]byte, count int64, err error) {
	err = m.walk(func(e *kv.Entry) {
		if e.DB != 0 || slot.Of(e.Key) != n {
			return
		}
		if count++; len(keys) < limit {
			keys = append(keys, bytes.Clone(e.Key))
		}
	})
	return keys, count, err
}

// walk returns when all that it showed has passed the gate.
func (m mover) walk(visit func(*kv.Entry)) error {
	m.db.clock.Tick()
	seen, err := m.db.store.Walk(visit, nil)
	return cmp.Or(err, m.db.Wait(seen))
}
