package migration

import (
	"sync"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/store/keyspace"
)

// TrackerConfig is all that a Tracker depends on.
type TrackerConfig struct {
	Store   *keyspace.Store
	Dir     *datadir.Dir
	Catalog *datadir.Catalog
	// Watermark returns the time of the last commit that may be acknowledged.
	Watermark  func() int64
	Replicated bool
}

// A Tracker copies the state of each range of slots from the store to the catalog, and adds the
// files of new imports there. It is safe for concurrent use.
type Tracker struct {
	TrackerConfig
	mu sync.Mutex // held while the catalog is brought up to date
}

// NewTracker returns a Tracker.
func NewTracker(c TrackerConfig) *Tracker { return &Tracker{TrackerConfig: c} }

// Pin holds the files up to the watermark, including those of every import before it.
func (t *Tracker) Pin() (datadir.ReadHandle, error) {
	watermark := t.Watermark()
	if _, err := t.Refresh(); err != nil {
		return datadir.ReadHandle{}, err
	}
	return t.Catalog.Pin(watermark)
}

// Refresh brings the catalog up to date, unless the store's last import or removal has yet to
// reach the watermark. It reports whether the catalog now matches the store.
//
// A discarded move never gets into the catalog: by the time that the watermark passes it, the
// store has been rebuilt, or is invalid and reports no range states.
func (t *Tracker) Refresh() (current bool, err error) {
	if states := t.Store.RangeStates(); states == commit.Unmoved || states == t.Catalog.Peek().RangeStates {
		return states != nil, nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.Catalog.Frozen() {
		return false, nil
	}
	return t.refreshLocked()
}

// AwaitMoves is Refresh for callers that must know of every move in the log. A follower writes
// a move to its log just before it applies the move to memory, so this waits for that.
func (t *Tracker) AwaitMoves() (current bool, err error) {
	if t.Replicated {
		t.Store.Quiesce()
	}
	return t.Refresh()
}

func (t *Tracker) refreshLocked() (current bool, err error) {
	watermark := t.Watermark()
	states, set := t.Store.RangeStates(), t.Catalog.Peek()
	if states == nil || states == commit.Unmoved || states == set.RangeStates {
		return states != nil, nil
	}
	movedAt, move := states.Latest()
	if movedAt > max(watermark, set.Newest().Time) {
		return false, nil
	}
	var found []*datadir.ImportedHistory
	var leftovers []*datadir.File
	if move > set.LastMove {
		inv, err := t.Dir.Inventory()
		if err != nil {
			return false, err
		}
		if found, leftovers, err = t.Dir.FindImported(inv, set, states); err != nil {
			return false, err
		}
	}
	t.Catalog.Edit(func(next *datadir.FileSet) {
		next.Imported = append(next.Imported, found...)
		next.SetRangeStates(states)
	})
	if len(leftovers) > 0 {
		t.Catalog.RemoveLater(leftovers)
	}
	return true, nil
}
