package forget

import (
	"sync/atomic"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

// Removals tracks which removed ranges of slots have been erased from the files. Each snapshot
// records it. The zero value has erased none. It is safe for concurrent use.
type Removals struct {
	erased, begun atomic.Int64
}

// ErasedUpTo returns the time up to which all removals have been erased.
func (r *Removals) ErasedUpTo() int64 { return r.erased.Load() }

// SetErasedUpTo changes that time.
func (r *Removals) SetErasedUpTo(t int64) { r.erased.Store(t) }

// BegunUpTo returns the time of the last removal whose erasure may have begun, or 0.
func (r *Removals) BegunUpTo() int64 { return r.begun.Load() }

// SetBegunUpTo changes that time.
func (r *Removals) SetBegunUpTo(t int64) { r.begun.Store(t) }

// Unerased returns the ranges that have been removed and are still in some file.
func (r *Removals) Unerased(set *datadir.FileSet) slot.Set {
	if set.RangeStates == nil {
		return slot.Set{}
	}
	erased := r.ErasedUpTo()
	return set.RangeStates.Where(func(s *commit.RangeState) bool { return s.RemovedAt > erased })
}
