package migration

import (
	"encoding/binary"
	"math/rand/v2"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/format"
)

// Owned implements replica.Migrator.
func (m *Migrator) Owned() *slot.Set { return m.owned.Load() }

// SetOwned implements replica.Migrator.
func (m *Migrator) SetOwned(ranges *slot.Set) { m.owned.Store(ranges) }

// OwnedAt returns the ranges that a snapshot with these states is to record as its shard's, or nil
// for no record. It leaves out the ranges that have moved since the snapshot began.
func (m *Migrator) OwnedAt(states *commit.RangeStates) *slot.Set {
	owned, now := m.Owned(), m.RangeStates()
	if owned == nil || now == nil || m.Dir.Format() < format.V2 {
		return nil
	}
	var unchanged slot.Set
	for r := range owned.Each() {
		if states[r] == now[r] {
			unchanged = unchanged.With(r)
		}
	}
	return &unchanged
}

// RangeStates implements replica.Migrator.
func (m *Migrator) RangeStates() *commit.RangeStates { return m.Store.RangeStates() }

// EmptyStream implements replica.Migrator.
func (m *Migrator) EmptyStream(move int64, ranges slot.Set) []byte {
	now := uint64(m.Clock.Tick())
	var s Stream
	s.add(partRecord, 0, nil, ranges[0], ranges[1])
	s.add(snapshotRecord, 0, nil, now-1, 0, 0, bit(false), bit(true))
	s.add(trailerRecord, 0, nil)
	s.add(endRecord, 0, nil, now, 0, 0)
	var piece []byte
	for _, number := range []uint64{uint64(move), rand.Uint64(), 0} {
		piece = binary.AppendUvarint(piece, number)
	}
	return append(piece, s.stream...)
}
