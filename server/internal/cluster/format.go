package cluster

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/internal/codec/format"
)

// A cluster has one storage format, because commits and files pass between all of its shards. It
// is raised in three steps:
//
//  1. The coordinator's leader hears from every node that the node allows the new format.
//  2. It commits a formatEntry in its own shard, which is the decision, and then puts it in the map.
//  3. The leader of each other shard learns of it, and commits a formatEntry there.
//
// A member raises its folder when it applies the entry, and only then writes anything new.
//
// A node may go back to an earlier release just after it has answered. So safety does not rest on
// step 1: that release stops at a formatEntry and at a Raft snapshot from after one, and data that
// bypasses Raft is sent only to a folder that has been raised (formatGuard).

const allowedFormatRPC leaderRPC[none, int] = "allowed-format"

// raiseFormatWhenReady takes steps 1 and 2, if this shard is or becomes the coordinator.
func (r *LeaderTerm) raiseFormatWhenReady() {
	for r.meta.Load().Map.StorageFormat() < format.Latest && sleep(r.ctx, watchInterval) {
		if err := r.tryRaiseFormat(); err != nil {
			r.node.Log.Debug("cannot raise the storage format yet", "error", err)
		}
	}
}

func (r *LeaderTerm) tryRaiseFormat() error {
	m := r.meta.Load().Map
	// A running job is left to finish, since a raise would interrupt its move.
	if m.Coordinator != r.placement.Shard || m.Job != nil {
		return nil
	}
	to := r.node.clusterFormat() // above the map's if an earlier leader stopped halfway through step 2
	if to == m.StorageFormat() {
		var err error
		if to, err = r.allowedByCluster(m); err != nil || to <= m.StorageFormat() {
			return err
		}
	}
	r.mapMu.Lock()
	defer r.mapMu.Unlock()
	if r.meta.Load().Map.Version != m.Version {
		return nil // it may have nodes that were not asked
	}
	if err := r.raiseShard(to); err != nil {
		return err
	}
	r.node.Log.Info("raised the cluster's storage format", "format", to)
	return r.publishMap(r.draftMap())
}

// allowedByCluster returns the highest format that every node allows.
func (r *LeaderTerm) allowedByCluster(m *topology.Map) (int, error) {
	// The states that are polled anyway show most reasons to wait, at no cost.
	allowed := format.Latest
	for _, state := range r.node.Report().States {
		allowed = min(allowed, state.AllowedFormat())
	}
	for _, shard := range m.Shards {
		if allowed <= m.StorageFormat() {
			break
		}
		ctx, cancel := context.WithTimeout(r.ctx, 2*statusTimeout)
		theirs, err := allowedFormatRPC.call(ctx, r.node, shard.ID, none{})
		cancel()
		if err != nil {
			return 0, err
		}
		allowed = min(allowed, theirs)
	}
	return allowed, nil
}

// allowedByShard returns the highest format that every member of this shard allows.
func (r *LeaderTerm) allowedByShard(none) (int, error) {
	if !r.membersMu.TryLock() {
		return 0, errors.New("the shard's members are changing")
	}
	members := r.meta.Load().Members
	r.membersMu.Unlock()
	return r.node.allowedBy(r.ctx, members)
}

// allowedBy asks some nodes, and returns the highest format that they all allow.
func (n *Node) allowedBy(ctx context.Context, nodes []topology.Node) (int, error) {
	allowed := n.host.AllowedFormat()
	for _, node := range nodes {
		if node.ID == n.Self.ID {
			continue
		}
		s, err := n.fetchStatus(ctx, node)
		if err != nil {
			return 0, fmt.Errorf("cannot reach %s: %w", node.Addr(), err)
		}
		allowed = min(allowed, s.State.AllowedFormat())
	}
	return allowed, nil
}

// clusterFormat returns the highest format that the node knows its cluster to have decided on. The
// map alone would not do: an earlier release drops the format from a map that it passes on.
func (n *Node) clusterFormat() int {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.knownFormat()
}

// knownFormat is clusterFormat for a caller that holds n.mu. n.clusterMap must be set.
func (n *Node) knownFormat() int {
	known := max(n.clusterMap.StorageFormat(), n.Data.Format())
	for _, s := range n.statuses {
		if s.Cluster == n.clusterMap.Cluster && s.Shard != 0 {
			known = max(known, s.State.Format)
		}
	}
	return known
}

// raiseShard has the shard agree on a format, unless its own is that high already.
func (r *LeaderTerm) raiseShard(to int) error {
	if to <= r.meta.Load().storageFormat() {
		return nil
	}
	return r.propose(formatEntry, binary.AppendUvarint(nil, uint64(to)))
}

// applyFormat applies a formatEntry.
func (m *fsm) applyFormat(payload []byte) error {
	to, size := binary.Uvarint(payload)
	switch {
	case size <= 0:
		return errors.New("an entry of Raft's log names no storage format")
	case to > format.Latest:
		return &format.Newer{Found: to, Known: format.Latest}
	}
	if err := m.node.Data.RaiseFormat(int(to)); err != nil {
		return err
	}
	raised := *m.meta.Load()
	raised.Format = max(raised.Format, int(to))
	m.setMeta(&raised)
	return nil
}

// checkAllows returns why a node cannot be in a cluster that uses a format.
func checkAllows(s *status, inUse int) error {
	if s.State.AllowedFormat() >= inUse {
		return nil
	}
	return fmt.Errorf("the cluster needs storage format %d, and %s %s", inUse, s.Node.Addr(), s.State.FormatLimit())
}

// A formatGuard sends data to another node for as long as that node's folder has a format at least
// as high as this one's. It checks at every write, because this folder may be raised meanwhile.
type formatGuard struct {
	node   *Node
	theirs int // 0 from a release that knows only format 1
	out    io.Writer
}

func (g formatGuard) Write(p []byte) (int, error) {
	if ours, theirs := g.node.Data.Format(), max(g.theirs, format.V1); ours > theirs {
		return 0, fmt.Errorf("its data has storage format %d, and the node that asks is at format %d: upgrade that node, unless it is about to be raised", ours, theirs)
	}
	return g.out.Write(p)
}
