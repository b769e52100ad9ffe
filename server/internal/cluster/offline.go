package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/sys/vfs"
	"github.com/yoredb/yore/server/internal/cluster/raftdir"
)

// A Stopped is the Raft folder of a member that is not running. Recover and Restore take it out of its
// Raft group, in the same steps:
//
//  1. Mark the placement as interrupted, so that no server starts on the folder.
//  2. Apply all of Raft's log to the data. An entry that is not known to be committed may still have
//     been acknowledged.
//  3. Have the data skip the versions that others may have handed out.
//  4. Replace Raft's state, and last of all the placement.
//
// Each step can be repeated.
type Stopped struct{ node *Node }

// A StoppedData is the data folder of a Stopped.
type StoppedData struct {
	replica.Link
	// Finish syncs and closes the data, and has it skip versions at its next start.
	Finish func() error
}

// ErrNoMember is returned for a folder that belongs to no shard.
var ErrNoMember = errors.New("the folder belongs to no node of a cluster")

// OpenStopped locks the Raft folder of a data folder until Close.
func OpenStopped(fs vfs.FS, dataDir string) (*Stopped, error) {
	switch member, err := raftdir.Holds(fs, raftPath(dataDir), placementKey); {
	case errors.Is(err, vfs.ErrLocked):
		return nil, fmt.Errorf("a node is running on %s: stop it first", dataDir)
	case err != nil:
		return nil, err
	case !member:
		return nil, ErrNoMember
	}
	n := New(Config{FS: fs, Dir: dataDir, Log: slog.New(slog.DiscardHandler)})
	err := n.loadState()
	if err == nil && n.placement.Shard == 0 {
		err = ErrNoMember
	}
	if err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return &Stopped{n}, nil
}

// Close unlocks the folder.
func (s *Stopped) Close() error { return s.node.Close() }

// snapshot returns Raft's snapshot, which is zero if there is none.
func (s *Stopped) snapshot() (at raft.SnapshotMeta, meta *shardMeta, err error) {
	store, meta := s.node.dir.Snapshots(), new(shardMeta)
	list, err := store.List()
	if err != nil || len(list) == 0 {
		return at, meta, err
	}
	_, in, err := store.Open(list[0].ID)
	if err != nil {
		return at, nil, err
	}
	return *list[0], meta, errors.Join(json.NewDecoder(in).Decode(meta), in.Close())
}

// eachEntry visits the entries that follow a snapshot, until visit returns false.
func (s *Stopped) eachEntry(after raft.SnapshotMeta, visit func(*raft.Log) bool) error {
	for index := max(after.Index, 1); ; index++ {
		var e raft.Log
		switch err := s.node.dir.GetLog(index, &e); {
		case errors.Is(err, raft.ErrLogNotFound) && index > after.Index:
			return nil
		case errors.Is(err, raft.ErrLogNotFound):
		case err != nil:
			return err
		case index == after.Index && e.Term != after.Term: // the snapshot has replaced this log
			return nil
		case index > after.Index && !visit(&e):
			return nil
		}
	}
}

// Describe says what the member holds, and changes nothing.
func (s *Stopped) Describe(data replica.Link) (*topology.Survivor, error) {
	n := s.node
	at, meta, err := s.snapshot()
	if err != nil {
		return nil, err
	}
	v := &topology.Survivor{
		ID: n.Self.ID, Shard: n.placement.Shard, Term: at.Term, Index: at.Index,
		LastCommit: time.Unix(0, data.End()), Incomplete: meta.Time > data.End(), Replaced: n.replaced(),
	}
	if epoch := n.contacts.Epochs[v.Shard]; epoch != 0 {
		v.Recovered = time.Unix(0, epoch)
	}
	err = s.eachEntry(at, func(e *raft.Log) bool {
		v.Term, v.Index = e.Term, e.Index
		kind, term, payload, err := decodeEntry(e.Data)
		var change metaChange
		switch {
		case e.Type != raft.LogCommand || err != nil || term != e.Term:
		case (kind == wholeBatch || kind == batchStart) && !data.Has(payload):
			v.Unapplied++
			if e.AppendedAt.After(v.LastCommit) {
				v.LastCommit = e.AppendedAt
			}
		case kind == metaChangeEntry && json.Unmarshal(payload, &change) == nil:
			meta = meta.withChange(&change)
		}
		return true
	})
	if err == nil && meta.Map == nil {
		err = errors.New("the node had not finished joining its shard: use the folder of another node")
	}
	if err != nil {
		return nil, err
	}
	v.Slots, v.Shards, v.Others = meta.Owned, len(meta.Map.Shards), s.others(meta)
	if job := meta.Map.Job; job != nil {
		v.Job = job.Title
	}
	return v, nil
}

func (s *Stopped) others(meta *shardMeta) (nodes []topology.Node) {
	for _, node := range meta.Members {
		if node.ID != s.node.Self.ID {
			nodes = append(nodes, s.node.lastSeen(node))
		}
	}
	return nodes
}

// errGap ends a replay at a batch that only a catch-up from another member could lead to.
var errGap = errors.New("the data lacks commits that come before Raft's log")

type logWithoutCatchUp struct{ replica.Log }

func (l logWithoutCatchUp) Apply(term uint64, pieces ...[]byte) (int64, error) {
	t, err := l.Log.Apply(term, pieces...)
	if errors.Is(err, replica.ErrBehind) {
		err = errGap
	}
	return t, err
}

// replay takes steps 1 to 3, and returns the metadata that fits the data.
func (s *Stopped) replay(command string, data StoppedData) (*shardMeta, error) {
	n := s.node
	at, start, err := s.snapshot()
	if err != nil {
		return nil, err
	}
	n.placement.Interrupted = command
	if err := errors.Join(n.save(placementKey, n.placement), data.RaiseFormat(start.Format)); err != nil {
		return nil, err
	}
	n.Data = replica.Link{Log: logWithoutCatchUp{data.Log}, Migrator: data.Migrator}
	m := &fsm{node: n, time: start.Time}
	m.ctx, m.fail = context.WithCancelCause(n.ctx)
	defer m.fail(nil)
	m.meta.Store(start)
	err = s.eachEntry(at, func(e *raft.Log) bool {
		if e.Type == raft.LogCommand {
			m.Apply(e) // a failure ends m.ctx
		}
		return m.ctx.Err() == nil
	})
	if cause := context.Cause(m.ctx); !errors.Is(cause, errGap) {
		err = errors.Join(err, cause)
	}
	if err != nil {
		return nil, err
	}
	meta := *m.meta.Load()
	if meta.Map == nil {
		meta.Map = n.placement.Map
	}
	meta.Owned = s.rangesInData(&meta, data)
	meta.Format, meta.Time = max(meta.Format, data.Format()), data.End()
	meta.noteSlots(meta.Time)
	return &meta, errors.Join(data.DropPending(), data.Finish())
}

// rangesInData returns the ranges that the data holds. After a catch-up the data may be ahead of
// Raft's log, and during one it is behind.
func (s *Stopped) rangesInData(meta *shardMeta, data StoppedData) slot.Set {
	owned, states := meta.Owned, data.RangeStates()
	if p := s.node.placement; meta.Time > data.End() {
		owned = p.Map.Shard(p.Shard).Ranges
	}
	owned = owned.Union(states.Where((*commit.RangeState).Imported)).Minus(states.Where((*commit.RangeState).Removed))
	if meta.Leaving != nil { // their removal may have begun
		owned = owned.Minus(meta.Leaving.Ranges.Minus(meta.Owned))
	}
	return owned
}

// Recover makes the node the only member of its shard, in a new epoch. v is what Describe returned.
func (s *Stopped) Recover(v *topology.Survivor, data StoppedData, now int64) error {
	n := s.node
	meta, err := s.replay("recover", data)
	if err != nil {
		return err
	}
	p, c := n.placement, &n.contacts
	p.Epoch, p.Interrupted = max(now, p.Epoch+1, c.Epochs[p.Shard]+1), ""
	c.Epochs = c.Epochs.with(p.Shard, p.Epoch)
	for _, node := range v.Others {
		if !slices.Contains(c.Former, node) {
			c.Former = append(c.Former, node)
		}
	}

	self, _ := meta.member(n.Self.ID)
	self.ID = n.Self.ID // its leader fills in the rest
	meta.Members, meta.Unsettled = []topology.Node{self}, true
	if err := n.save(contactsKey, c); err != nil {
		return err
	}
	if err := s.startAlone(v, meta); err != nil {
		return err
	}
	return n.save(placementKey, p)
}

// startAlone replaces Raft's log with a snapshot in which the node is the only voter.
func (s *Stopped) startAlone(v *topology.Survivor, meta *shardMeta) error {
	n := s.node
	term, err := n.dir.GetUint64([]byte(termKey))
	if err != nil && !errors.Is(err, raftdir.ErrNotFound) {
		return err
	}
	last, err := n.dir.LastIndex()
	if err != nil {
		return err
	}
	term, index := max(term, v.Term)+1, max(last, v.Index)+1
	if err := n.dir.SetUint64([]byte(termKey), term); err != nil {
		return err
	}
	sink, err := n.dir.Snapshots().Create(1, index, term, alone(n.Self.ID, n.placement.PeerAddr), index, nil)
	if err != nil {
		return err
	}
	if err := json.NewEncoder(sink).Encode(meta); err != nil {
		return errors.Join(err, sink.Cancel())
	}
	if err := sink.Close(); err != nil {
		return err
	}
	return s.deleteLog()
}

func (s *Stopped) deleteLog() error {
	if err := s.node.dir.DeleteRange(0, math.MaxUint64); err != nil {
		return err
	}
	return s.node.dir.Scrub()
}

// Restore makes the folder that of a new node in no cluster, which remembers its ranges.
func (s *Stopped) Restore(data StoppedData) error {
	n := s.node
	meta, err := s.replay("restore", data)
	if err != nil {
		return err
	}
	if n.identity.Backup == nil { // or else an interrupted run has saved it, and may have deleted the log
		if err := n.save(identityKey, identity{ID: randomID(), Backup: &backup{n.identity.Cluster, meta.Owned}}); err != nil {
			return err
		}
	}
	if err := errors.Join(n.save(contactsKey, contacts{}), s.deleteLog()); err != nil {
		return err
	}
	return n.save(placementKey, placement{})
}
