package migration

import (
	"errors"
	"fmt"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/store/keyspace"
)

var errMalformedPiece = errors.New("a piece of a shipment is malformed")

// Receive implements replica.Migrator.
func (m *Migrator) Receive(piece []byte) error {
	in := varintReader{rest: piece}
	move, stream, serial := int64(in.next()), in.next(), in.next()
	if in.bad || move <= 0 {
		return errMalformedPiece
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	switch pi := m.pending; {
	case m.Closing():
		return kv.ErrClosed
	case move <= m.lastImported():
		return nil
	case serial == 0:
		if err := m.dropPending(); err != nil {
			return err
		}
		m.lastReceived = move
		m.pending = newPendingImport(m.Dir, m.SegmentSize, move, stream)
	case pi == nil || pi.slotImport.Stream != stream || pi.serial != serial || pi.complete:
		return replica.ErrNotReceived
	}
	if err := m.pending.take(in.rest); err != nil {
		m.closePending()
		return fmt.Errorf("cannot stage move %d: %w", move, err)
	}
	return nil
}

// lastImported returns the last move whose files must be kept, because its import is in memory,
// even if that commit has yet to reach the watermark.
func (m *Migrator) lastImported() int64 {
	_, _ = m.Tracker.Refresh() // Import and every read report its error
	last := m.Catalog.Peek().LastMove
	if states := m.Store.RangeStates(); states != nil {
		_, inMemory := states.Latest()
		last = max(last, inMemory)
	}
	return last
}

// HasPending implements replica.Migrator.
func (m *Migrator) HasPending() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return !m.Imported(m.lastReceived)
}

// DropPending implements replica.Migrator.
func (m *Migrator) DropPending() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.dropPending()
}

// dropPending needs m.mu.
func (m *Migrator) dropPending() error {
	m.closePending()
	last := m.lastImported()
	if m.lastReceived <= last {
		return nil
	}
	if err := m.Dir.RemoveImportsAfter(last); err != nil {
		return err
	}
	m.lastReceived = 0
	return nil
}

// closePending frees the pending import's memory, and leaves its files. It needs m.mu.
func (m *Migrator) closePending() {
	if m.pending != nil {
		m.pending.close()
		m.pending = nil
	}
}

// completeImport returns the import of a move that has been received to its end, or nil.
func (m *Migrator) completeImport(move int64) (*commit.SlotImport, kv.Libraries) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if pi := m.pending; pi != nil && pi.complete && pi.slotImport.Move == move {
		return &pi.slotImport, pi.libraries
	}
	return nil, nil
}

// LoadImport passes to take the keys of an import: from memory if the pending import still has
// them, and otherwise from its files.
func (m *Migrator) LoadImport(si *commit.SlotImport, take func(*keyspace.Replay)) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	pi := m.pending
	if pi == nil || !pi.complete || pi.slotImport.Stream != si.Stream || pi.parts == nil {
		return m.Dir.PlayImport(si, take)
	}
	for _, part := range pi.parts {
		take(part.present)
	}
	pi.close()
	return nil
}
