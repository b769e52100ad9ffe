package migration

import (
	"bytes"
	"cmp"
	"math"
	"sync"
	"sync/atomic"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/sys/clock"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/forget"
	"github.com/yoredb/yore/store/keyspace"
)

// Commits is what a Migrator needs of the log, replicated or not.
type Commits interface {
	Watermark() int64
	// Wait returns when the watermark has reached the commit at t, or the commit is discarded.
	Wait(t int64) error
	// Drain waits for every commit so far, and returns the watermark.
	Drain() int64
}

// Config is all that a Migrator depends on.
type Config struct {
	Clock       *clock.Clock
	Store       *keyspace.Store
	Commits     Commits
	Dir         *datadir.Dir
	Catalog     *datadir.Catalog
	Tracker     *Tracker
	Forgotten   *forget.Set
	Removals    *forget.Removals
	Renames     Renames
	SegmentSize int64
	Options     func() *storage.Options
	Closing     func() bool
}

// A Migrator is one shard member's part in moves of slots. It is safe for concurrent use.
type Migrator struct {
	Config
	streams sync.Map // from each open *Stream to the time after which it has yet to read the log
	owned   atomic.Pointer[slot.Set]

	mu           sync.Mutex
	pending      *pendingImport // nil if there is none
	lastReceived int64          // the last move that may have files in the folder
}

var _ replica.Migrator = (*Migrator)(nil)

// New returns a Migrator with no move under way.
func New(c Config) *Migrator { return &Migrator{Config: c} }

// Recover is the last step of recovery. It notes the files of pending imports, and adds those of
// committed imports to the catalog.
func (m *Migrator) Recover(inv *datadir.Inventory) error {
	m.mu.Lock()
	for _, o := range inv.Origins() {
		m.lastReceived = max(m.lastReceived, o.Move)
	}
	m.mu.Unlock()
	if m.Tracker.Replicated {
		owned, err := m.Catalog.Peek().Newest().Owned()
		if err != nil {
			return err
		}
		m.SetOwned(owned)
	}
	if m.Store.RangeStates() == commit.Unmoved {
		return nil
	}
	_, erased, err := m.Catalog.Peek().Newest().RangeStates()
	if err != nil {
		return err
	}
	m.Removals.SetErasedUpTo(erased)
	m.Removals.SetBegunUpTo(m.Store.RangeStates().LastRemoval())
	m.Tracker.mu.Lock()
	defer m.Tracker.mu.Unlock()
	_, err = m.Tracker.refreshLocked()
	return err
}

// Reset drops all that is known of the folder, which is being closed or replaced.
func (m *Migrator) Reset() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.Tracker.mu.Lock() // waits for a Refresh that began earlier
	defer m.Tracker.mu.Unlock()
	m.closePending()
	m.lastReceived = 0
	m.Removals.SetErasedUpTo(0)
	m.Removals.SetBegunUpTo(0)
}

// TrimLimit returns a time that the horizon must stay before, so that open streams can finish.
func (m *Migrator) TrimLimit() int64 {
	limit := int64(math.MaxInt64)
	for _, t := range m.streams.Range {
		limit = min(limit, t.(int64)+1)
	}
	return limit
}

// Exporting reports whether a Stream is open.
func (m *Migrator) Exporting() bool { return m.TrimLimit() != math.MaxInt64 }

// Imported implements replica.Migrator.
func (m *Migrator) Imported(move int64) bool {
	_, _ = m.Tracker.Refresh() // Import and every read report its error
	return move <= m.Catalog.Peek().LastMove
}

// Import implements replica.Migrator.
func (m *Migrator) Import(move int64) error {
	m.Clock.Tick()
	tx := m.Store.NewTx()
	err := tx.Run(&kv.Request{Command: "arrive", Access: kv.Write, All: true}, func(tx *keyspace.Tx) error {
		if _, last := tx.Slots().RangeStates().Latest(); move <= last {
			return nil
		}
		slotImport, libraries := m.completeImport(move)
		if slotImport == nil {
			return replica.ErrNotReceived
		}
		m.Clock.Resume(slotImport.Until)
		if err := tx.Slots().Import(slotImport); err != nil {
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

// conclude waits for the commit at t, which imports or removes slots, and updates the catalog.
func (m *Migrator) conclude(t int64, err error) error {
	if err := cmp.Or(m.Commits.Wait(t), err); err != nil {
		return err
	}
	_, err = m.Tracker.Refresh()
	return err
}

// Remove implements replica.Migrator.
func (m *Migrator) Remove(ranges slot.Set) error {
	if err := m.conclude(m.Commits.Drain(), nil); err != nil {
		return err
	}
	if states := m.Catalog.Peek().RangeStates; states != nil {
		ranges = ranges.Minus(states.Where((*commit.RangeState).Removed))
	}
	if ranges.Empty() {
		return nil
	}
	m.Clock.Tick()
	return m.conclude(m.Store.RemoveSlots(ranges))
}

// KeyCounts implements replica.Migrator.
func (m *Migrator) KeyCounts() (keys [slot.Ranges]int64, err error) {
	err = m.walk(func(e *kv.Entry) { keys[slot.RangeOf(e.Key)]++ })
	return keys, err
}

// KeysInSlot implements replica.Migrator.
func (m *Migrator) KeysInSlot(n, limit int) (keys [][]byte, count int64, err error) {
	err = m.walk(func(e *kv.Entry) {
		if e.DB != 0 || slot.Of(e.Key) != n {
			return
		}
		count++
		if len(keys) < limit {
			keys = append(keys, bytes.Clone(e.Key))
		}
	})
	return keys, count, err
}

// walk passes every live key to visit, and then waits for the commits that visit has seen.
func (m *Migrator) walk(visit func(*kv.Entry)) error {
	m.Clock.Tick()
	seen, err := m.Store.Walk(visit, nil)
	return cmp.Or(err, m.Commits.Wait(seen))
}
