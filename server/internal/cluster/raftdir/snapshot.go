package raftdir

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"

	"github.com/hashicorp/raft"
)

// maxSnapshot is small because the snapshot is rewritten with the state.
const maxSnapshot = 8 << 20

// A snapshot never changes once it is in the state.
type snapshot struct {
	ID           string        `json:"id"`
	Index        uint64        `json:"index"`
	Term         uint64        `json:"term"`
	Members      []raft.Server `json:"members"`
	MembersIndex uint64        `json:"members_index"`
	Data         []byte        `json:"data"`
}

func (s *snapshot) meta() *raft.SnapshotMeta {
	members := raft.Configuration{Servers: s.Members}
	return &raft.SnapshotMeta{
		Version: 1, ID: s.ID, Index: s.Index, Term: s.Term, Size: int64(len(s.Data)),
		Configuration: members.Clone(), ConfigurationIndex: s.MembersIndex,
	}
}

// Snapshots returns a store that keeps the newest snapshot only.
func (d *Dir) Snapshots() raft.SnapshotStore { return snapshots{d} }

// SnapshotIndex returns the index of the last entry that the snapshot covers, or
// 0 if there is no snapshot.
func (d *Dir) SnapshotIndex() uint64 {
	if newest := (snapshots{d}).newest(); newest != nil {
		return newest.Index
	}
	return 0
}

// DeleteConflictingLog empties the log if its entry at the snapshot's index is of
// another term. Raft stores a leader's snapshot, restores it, and only then empties
// the log, so a stop in between leaves entries that were never committed. Raft
// must not be running.
func (d *Dir) DeleteConflictingLog() error {
	newest := snapshots{d}.newest()
	if newest == nil {
		return nil
	}
	var e raft.Log
	switch err := d.GetLog(newest.Index, &e); {
	case errors.Is(err, raft.ErrLogNotFound):
		return nil
	case err != nil || e.Term == newest.Term:
		return err
	}
	return d.DeleteRange(0, math.MaxUint64)
}

type snapshots struct{ dir *Dir }

func (s snapshots) newest() *snapshot {
	s.dir.mu.RLock()
	defer s.dir.mu.RUnlock()
	return s.dir.state.Snapshot
}

func (s snapshots) List() ([]*raft.SnapshotMeta, error) {
	if newest := s.newest(); newest != nil {
		return []*raft.SnapshotMeta{newest.meta()}, nil
	}
	return nil, nil
}

func (s snapshots) Open(id string) (*raft.SnapshotMeta, io.ReadCloser, error) {
	newest := s.newest()
	if newest == nil || newest.ID != id {
		return nil, nil, fmt.Errorf("the snapshot %s is no longer kept", id)
	}
	return newest.meta(), io.NopCloser(bytes.NewReader(newest.Data)), nil
}

func (s snapshots) Create(version raft.SnapshotVersion, index, term uint64, members raft.Configuration, membersIndex uint64, _ raft.Transport) (raft.SnapshotSink, error) {
	if version != 1 {
		return nil, fmt.Errorf("cannot keep a Raft snapshot of version %d", version)
	}
	return &sink{dir: s.dir, draft: snapshot{
		ID:    fmt.Sprintf("%d-%d-%08x", term, index, rand.Uint32()),
		Index: index, Term: term, Members: members.Clone().Servers, MembersIndex: membersIndex,
	}}, nil
}

// A sink may be closed twice, by the FSM and by Raft, and answers both alike.
type sink struct {
	dir   *Dir
	draft snapshot
	ended bool
	err   error
}

func (s *sink) ID() string { return s.draft.ID }

func (s *sink) Write(p []byte) (int, error) {
	if len(s.draft.Data)+len(p) > maxSnapshot {
		s.abandon(fmt.Errorf("a Raft snapshot may hold at most %d MB", maxSnapshot>>20))
	}
	if s.ended {
		return 0, cmp.Or(s.err, io.ErrClosedPipe)
	}
	s.draft.Data = append(s.draft.Data, p...)
	return len(p), nil
}

func (s *sink) Cancel() error {
	s.abandon(errors.New("the snapshot was cancelled"))
	return nil
}

func (s *sink) abandon(why error) {
	if !s.ended {
		s.ended, s.err = true, why
	}
}

func (s *sink) Close() error {
	if !s.ended {
		s.ended, s.err = true, s.dir.change(s.keep)
	}
	return s.err
}

func (s *sink) keep() error {
	next := s.dir.state
	// The leader's snapshot can arrive while an older one of our own is being taken.
	if kept := next.Snapshot; kept != nil && kept.Index > s.draft.Index {
		return nil
	}
	next.Snapshot = &s.draft
	return s.dir.commit(next)
}
