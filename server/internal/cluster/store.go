package cluster

import (
	"context"
	"errors"
	"strconv"
	"sync"

	"github.com/hashicorp/raft"

	"github.com/yoredb/yore/server/internal/cluster/raftdir"
)

// A store is Raft's folder for one run of Raft. The first disk error ends the run, and the next
// run learns from the folder what was stored.
//
// The Raft library cannot go on after such an error. It panics if it cannot store a term or read a
// committed entry, and it forgets a truncation if the append that follows fails. So the store hides
// the two errors that would panic. That is safe because a run that has ended has no effects: the
// store writes nothing, the sender sends nothing, and the fsm applies nothing.
type store struct {
	*raftdir.Dir
	ctx  context.Context // ends with the run
	fail context.CancelCauseFunc

	termMu   sync.Mutex // Raft also stores terms outside its main loop, for heartbeats
	voteTerm uint64     // of the vote that is being stored
}

// The keys under which Raft stores its term and its vote.
const (
	termKey          = "CurrentTerm"
	voteTermKey      = "LastVoteTerm"
	voteCandidateKey = "LastVoteCand"
)

// write makes a change, unless the run has ended.
func (s *store) write(change func() error) error {
	if err := context.Cause(s.ctx); err != nil {
		return err
	}
	err := change()
	if err != nil {
		s.fail(err)
	}
	return err
}

// SetUint64 implements raft.StableStore.
func (s *store) SetUint64(key []byte, value uint64) error {
	switch string(key) {
	case termKey:
		s.raiseTerm(value)
		return nil
	case voteTermKey:
		s.voteTerm = value
		return nil
	}
	return s.write(func() error { return s.Dir.SetUint64(key, value) })
}

func (s *store) raiseTerm(term uint64) {
	s.termMu.Lock()
	defer s.termMu.Unlock()
	if stored, err := s.GetUint64([]byte(termKey)); err != nil || term > stored {
		_ = s.write(func() error { return s.Dir.SetUint64([]byte(termKey), term) }) // a failure ends the run
	}
}

// Set implements raft.StableStore. Raft sets a vote's term and then its candidate, and Set stores
// both at once. The new term alone would be a vote for the previous candidate.
func (s *store) Set(key, value []byte) error {
	values := map[string][]byte{string(key): value}
	if string(key) == voteCandidateKey {
		values[voteTermKey] = strconv.AppendUint(nil, s.voteTerm, 10)
	}
	return s.write(func() error { return s.SetAll(values) })
}

// GetLog implements raft.LogStore. Once the run has ended, every entry reads as one that does nothing.
func (s *store) GetLog(index uint64, e *raft.Log) error {
	err := s.Dir.GetLog(index, e)
	if err != nil && !errors.Is(err, raft.ErrLogNotFound) {
		s.fail(err)
	}
	if s.ctx.Err() != nil {
		*e = raft.Log{Index: index, Type: raft.LogNoop}
		return nil
	}
	return err
}

// StoreLog implements raft.LogStore.
func (s *store) StoreLog(e *raft.Log) error { return s.StoreLogs([]*raft.Log{e}) }

// StoreLogs implements raft.LogStore.
func (s *store) StoreLogs(entries []*raft.Log) error {
	return s.write(func() error { return s.Dir.StoreLogs(entries) })
}

// DeleteRange implements raft.LogStore.
func (s *store) DeleteRange(from, to uint64) error {
	return s.write(func() error { return s.Dir.DeleteRange(from, to) })
}

// Scrub returns once no file holds any byte of a deleted entry.
func (s *store) Scrub() error { return s.write(s.Dir.Scrub) }

// Snapshots returns the folder's snapshots, under the same rule as its log.
func (s *store) Snapshots() raft.SnapshotStore { return snapshotStore{s.Dir.Snapshots(), s} }

type snapshotStore struct {
	raft.SnapshotStore
	store *store
}

func (s snapshotStore) Create(version raft.SnapshotVersion, index, term uint64, members raft.Configuration, membersIndex uint64, transport raft.Transport) (raft.SnapshotSink, error) {
	sink, err := s.SnapshotStore.Create(version, index, term, members, membersIndex, transport)
	if err != nil {
		return nil, err
	}
	return snapshotSink{sink, s.store}, nil
}

// A snapshotSink reaches the disk only when it is closed.
type snapshotSink struct {
	raft.SnapshotSink
	store *store
}

func (s snapshotSink) Close() error { return s.store.write(s.SnapshotSink.Close) }
