package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"sync/atomic"

	"github.com/hashicorp/raft"

	"github.com/yoredb/yore/internal/cluster/replica"
)

// A machine applies the entries that a shard agrees on. It implements raft.FSM, which
// calls it from one goroutine.
type machine struct {
	node *Node
	// ctx ends, by fail, at the first entry that cannot be applied. None is after that.
	ctx  context.Context
	fail context.CancelCauseFunc

	charter atomic.Pointer[charter] // its Time is not kept up
	time    int64
	partial []byte // the pieces so far of a large batch
	term    uint64 // of the last entry
}

var (
	errOvertaken = errors.New("another node has led since")
	errMidway    = errors.New("a large batch or a move is on its way")
)

// Apply returns an error if the entry had no effect.
func (m *machine) Apply(e *raft.Log) any {
	if err := context.Cause(m.ctx); err != nil {
		return err
	}
	if e.Term != m.term {
		m.partial, m.term = nil, e.Term
	}
	kind, term, payload, err := decodeEntry(e.Data)
	if err == nil && term != e.Term {
		return errOvertaken
	}
	if err == nil {
		err = m.apply(kind, payload)
	}
	if err != nil {
		m.fail(err)
	}
	return err
}

func (m *machine) apply(kind entryKind, payload []byte) error {
	switch kind {
	case batchStart:
		m.partial = append([]byte(nil), payload...)
	case batchMiddle:
		m.partial = append(m.partial, payload...)
	case batchEnd:
		payload = append(m.partial, payload...)
		fallthrough
	case wholeBatch:
		m.partial = nil
		return m.commit(payload)
	case cargo:
		// A replica that missed the start takes a copy when the move arrives.
		if err := m.node.Data.Receive(payload); !errors.Is(err, replica.ErrNotReceived) {
			return err
		}
	case amendmentEntry:
		var a amendment
		if err := json.Unmarshal(payload, &a); err != nil {
			return err
		}
		if m.adopt(m.charter.Load().amended(&a)); a.Unstage {
			return m.node.Data.DropPending()
		}
	}
	return nil
}

func (m *machine) commit(batch []byte) error {
	for {
		t, err := m.node.Data.Apply(m.term, batch)
		if !errors.Is(err, replica.ErrBehind) {
			m.time = t
			return err
		}
		if err := m.node.catchUp(m.ctx, t, m.charter.Load().Members); err != nil {
			return err
		}
	}
}

func (m *machine) adopt(c *charter) {
	m.charter.Store(c)
	m.node.learn(c.Map)
}

// StoreConfiguration implements raft.ConfigurationStore. Without it, no snapshot could
// be taken between a change of members and the next entry.
func (*machine) StoreConfiguration(uint64, raft.Configuration) {}

// Snapshot refuses while anything is held that only a replay of the entries would bring back.
func (m *machine) Snapshot() (raft.FSMSnapshot, error) {
	if err := context.Cause(m.ctx); err != nil {
		return nil, err
	}
	if m.partial != nil || m.node.Data.HasPending() {
		return nil, errMidway
	}
	s := &snapshot{*m.charter.Load(), m.node.Data}
	s.charter.Format, s.charter.Time = charterFormat, m.time
	return s, nil
}

type snapshot struct {
	charter charter
	data    replica.Log
}

func (s *snapshot) Persist(sink raft.SnapshotSink) error {
	if err := s.data.Sync(); err != nil {
		return err
	}
	return json.NewEncoder(sink).Encode(&s.charter)
}

func (*snapshot) Release() {}

// Restore returns when the data has reached the snapshot's time, by way of other members.
// If the process ends before that, the next start calls it again.
func (m *machine) Restore(from io.ReadCloser) error {
	c := new(charter)
	err := json.NewDecoder(from).Decode(c)
	if err == nil && c.Format != charterFormat {
		err = fmt.Errorf("a snapshot of Raft's has format %d, and this version knows only %d", c.Format, charterFormat)
	}
	if err == nil {
		m.node.learn(c.Map)
		err = m.node.catchUp(m.ctx, c.Time, c.Members)
	}
	if err != nil {
		m.fail(err)
		return err
	}
	m.time, m.partial = c.Time, nil
	m.adopt(c)
	return nil
}
