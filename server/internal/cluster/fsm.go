package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"sync/atomic"

	"github.com/hashicorp/raft"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/sys/heap"
)

// An fsm applies the entries that a shard has committed. It implements raft.FSM, and Raft calls
// it from one goroutine.
type fsm struct {
	node *Node
	// The first entry that cannot be applied calls fail, which ends ctx. No later entry is
	// applied.
	ctx  context.Context
	fail context.CancelCauseFunc

	meta    atomic.Pointer[shardMeta] // its Time is set only in snapshots; see time
	time    int64
	partial [][]byte // the pieces so far of a large batch
	term    uint64   // of the last entry

	applying atomic.Int64 // the size of the batch that is being applied, or 0
}

var (
	errStaleTerm  = errors.New("another node has led since")
	errInProgress = errors.New("a large batch or a move is on its way")
)

// Apply returns an error if the entry had no effect.
func (m *fsm) Apply(e *raft.Log) any {
	if err := context.Cause(m.ctx); err != nil {
		return err
	}
	if e.Term != m.term {
		m.partial, m.term = nil, e.Term
	}
	kind, term, payload, err := decodeEntry(e.Data)
	if err == nil && term != e.Term {
		return errStaleTerm
	}
	if err == nil {
		err = m.apply(kind, payload)
	}
	if err != nil {
		m.fail(err)
	}
	return err
}

func (m *fsm) apply(kind entryKind, payload []byte) error {
	switch kind {
	case batchStart:
		m.partial = [][]byte{payload}
	case batchMiddle:
		m.addPiece(payload)
	case batchEnd:
		m.addPiece(payload)
		pieces := m.partial
		m.partial = nil
		return m.commit(pieces...)
	case wholeBatch:
		m.partial = nil
		return m.commit(payload)
	case migrationEntry:
		// A replica that missed the first piece fetches a full copy when the import is committed.
		if err := m.node.Data.Receive(payload); !errors.Is(err, replica.ErrNotReceived) {
			return err
		}
	case formatEntry:
		return m.applyFormat(payload)
	case metaChangeEntry:
		var a metaChange
		if err := json.Unmarshal(payload, &a); err != nil {
			return err
		}
		m.setMeta(m.meta.Load().withChange(&a))
		if a.DropPending {
			return m.node.Data.DropPending()
		}
	}
	return nil
}

// addPiece keeps a piece of a large batch, unless a catch-up has already brought that batch.
func (m *fsm) addPiece(piece []byte) {
	heap.NoteReplay()
	if len(m.partial) == 0 || !m.node.Data.Has(m.partial[0]) {
		m.partial = append(m.partial, piece)
	}
}

func (m *fsm) commit(pieces ...[]byte) error {
	defer m.applying.Store(0)
	for _, piece := range pieces {
		m.applying.Add(int64(len(piece)))
	}
	for {
		t, err := m.node.Data.Apply(m.term, pieces...)
		if !errors.Is(err, replica.ErrBehind) {
			m.time = t
			return err
		}
		if err := m.node.catchUp(m.ctx, t, m.meta.Load().Members); err != nil {
			return err
		}
	}
}

func (m *fsm) setMeta(c *shardMeta) {
	c.noteSlots(m.time)
	m.meta.Store(c)
	m.node.observeMap(c.Map)
}

// StoreConfiguration implements raft.ConfigurationStore. Without it, no snapshot could
// be taken between a change of members and the next entry.
func (*fsm) StoreConfiguration(uint64, raft.Configuration) {}

// Snapshot fails while a partial batch or a pending import exists, because only a replay of the
// entries could rebuild those.
func (m *fsm) Snapshot() (raft.FSMSnapshot, error) {
	if err := context.Cause(m.ctx); err != nil {
		return nil, err
	}
	if m.partial != nil || m.node.Data.HasPending() {
		return nil, errInProgress
	}
	s := &snapshot{*m.meta.Load(), m.node.Data}
	s.meta.Format, s.meta.Time = s.meta.storageFormat(), m.time
	return s, nil
}

type snapshot struct {
	meta shardMeta
	data replica.Log
}

func (s *snapshot) Persist(sink raft.SnapshotSink) error {
	if err := s.data.Sync(); err != nil {
		return err
	}
	return json.NewEncoder(sink).Encode(&s.meta)
}

func (*snapshot) Release() {}

// Restore returns when the data has reached the snapshot's time, fetching what is missing from
// other members. If the process ends before that, the next start calls Restore again.
func (m *fsm) Restore(from io.ReadCloser) error {
	c := new(shardMeta)
	err := json.NewDecoder(from).Decode(c)
	if err == nil {
		err = m.node.Data.RaiseFormat(c.Format) // which refuses one that this version does not know
	}
	if err == nil {
		m.node.observeMap(c.Map)
		err = m.node.catchUp(m.ctx, c.Time, c.Members)
	}
	if err != nil {
		m.fail(err)
		return err
	}
	m.time, m.partial = c.Time, nil
	m.setMeta(c)
	return nil
}
