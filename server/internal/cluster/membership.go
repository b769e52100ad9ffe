package cluster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/yoredb/yore/internal/cluster/topology"
)

const (
	addNodeRPC      leaderRPC[topology.Node, none]  = "add-node"
	removeNodeRPC   leaderRPC[topology.Node, none]  = "remove-node"
	failoverRPC     leaderRPC[leaderTransfer, none] = "failover"
	checkRemovedRPC leaderRPC[topology.Node, none]  = "stray"
)

// addNode has a node copy the data, adds it as a non-voter, and makes it a voter once it has
// caught up.
func (r *LeaderTerm) addNode(node topology.Node) (none, error) {
	r.membersMu.Lock()
	defer r.membersMu.Unlock()
	n := r.node
	if r.votes(node.ID) {
		return none{}, nil
	}
	if err := n.checkCandidate(r.ctx, node, n.group(), n.clusterFormat()); err != nil {
		return none{}, err
	}
	for _, old := range r.meta.Load().Members {
		if old.PeerAddr() == node.PeerAddr() && old.ID != node.ID { // it has lost its folder
			if err := r.removeMember(old); err != nil {
				return none{}, err
			}
		}
	}
	req := joinRequest{ID: node.ID, Shard: r.placement.Shard, Map: n.currentMap().Clone(), From: &n.Self, Epoch: r.placement.Epoch}
	n.mu.Lock()
	req.Former = n.contacts.Former
	n.mu.Unlock()
	req.Map.Format = n.clusterFormat()
	if _, err := joinMethod.Call(r.ctx, n.network, node.PeerAddr(), req); err != nil {
		return none{}, fmt.Errorf("%s cannot join: %w", node.Addr(), err)
	}
	if err := r.changeMeta(metaChange{Members: append(r.membersExcept(node.ID), node)}); err != nil {
		return none{}, err
	}
	id, addr := raft.ServerID(node.ID), raft.ServerAddress(node.PeerAddr())
	if err := await(r.ctx, r.raft.AddNonvoter(id, addr, 0, 0)); err != nil {
		return none{}, err
	}
	if err := r.awaitFollower(r.ctx, node); err != nil {
		return none{}, err
	}
	if err := await(r.ctx, r.raft.AddVoter(id, addr, 0, 0)); err != nil {
		return none{}, err
	}
	n.Log.Info("added a node", "node", node.Addr())
	return none{}, r.awaitFollower(r.ctx, node)
}

// checkCandidate returns why a node cannot be a member of a group that uses a storage format.
func (n *Node) checkCandidate(ctx context.Context, node topology.Node, g group, storageFormat int) error {
	s, err := n.fetchStatus(ctx, node)
	switch {
	case errors.Is(err, errReplaced):
		return fmt.Errorf("%s cannot join: %w", node.Addr(), err)
	case err != nil:
		return fmt.Errorf("cannot reach the cluster port of %s, at %s: %w", node.Addr(), node.PeerAddr(), err)
	case s.State.MaxFormat == 0 && len(n.epochs()) > 0:
		return fmt.Errorf("%s runs a release that cannot join a cluster after a recovery: upgrade it", node.Addr())
	case s.Shard != 0 && s.group == g:
		return checkAllows(s, storageFormat)
	}
	return checkCanJoin(s, g.Cluster, storageFormat)
}

// awaitFollower returns when a node has applied every entry that this one has applied now.
func (r *LeaderTerm) awaitFollower(ctx context.Context, node topology.Node) error {
	var progress stallDetector
	for index := r.raft.AppliedIndex(); ; {
		s, err := r.node.fetchStatus(ctx, node)
		switch {
		case err != nil:
			return fmt.Errorf("cannot reach %s: %w", node.Addr(), err)
		case s.State.Role == topology.Failed:
			return fmt.Errorf("%s has stopped replicating: %s", node.Addr(), s.State.Error)
		case s.group != r.node.group():
			return fmt.Errorf("%s has left the shard", node.Addr())
		case s.State.Applied >= index:
			return nil
		case progress.stalled(s.State, time.Now()):
			return fmt.Errorf("%s has made no progress in catching up for %v: see its log, then try again", node.Addr(), maxStall)
		case !sleep(ctx, checkInterval):
			return context.Cause(ctx)
		}
	}
}

func (r *LeaderTerm) membersExcept(id string) []topology.Node {
	return slices.DeleteFunc(slices.Clone(r.meta.Load().Members), func(n topology.Node) bool { return n.ID == id })
}

func (r *LeaderTerm) removeNode(node topology.Node) (none, error) {
	r.membersMu.Lock()
	defer r.membersMu.Unlock()
	if err := r.checkMajorityWithout(node); err != nil {
		return none{}, err
	}
	if node.ID == r.node.Self.ID {
		if err := r.failover(r.node.ctx, ""); err != nil {
			return none{}, err
		}
		return none{}, errNotLeading // so that the caller asks the new leader
	}
	if err := r.removeMember(node); err != nil {
		return none{}, err
	}
	if err := r.requestLeave(node); err != nil {
		r.node.Log.Warn("a node that was removed could not be told so", "node", node.Addr(), "error", err)
	}
	return none{}, nil
}

func (r *LeaderTerm) requestLeave(node topology.Node) error {
	ctx, cancel := context.WithTimeout(r.ctx, 10*time.Second)
	defer cancel()
	_, err := leaveMethod.Call(ctx, r.node.network, node.PeerAddr(), leaveRequest{r.node.group(), node.ID, r.placement.Epoch})
	return err
}

// leaveIfRemoved answers a node that does not find itself among the members. It may have been
// removed while it was down, or be about to be added, and only the leader can tell which.
func (r *LeaderTerm) leaveIfRemoved(node topology.Node) (none, error) {
	if !r.membersMu.TryLock() {
		return none{}, nil
	}
	defer r.membersMu.Unlock()
	if _, member := r.meta.Load().member(node.ID); member {
		return none{}, nil
	}
	if err := r.Confirm(); err != nil {
		return none{}, err
	}
	return none{}, r.requestLeave(node)
}

// checkMajorityWithout returns an error unless a majority of the shard would be up without a node.
func (r *LeaderTerm) checkMajorityWithout(without topology.Node) error {
	rest, up := 0, 0
	for _, other := range r.membersExcept(without.ID) {
		if !r.votes(other.ID) {
			continue
		}
		rest++
		if s, err := r.node.fetchStatus(r.ctx, other); err == nil && s.State.Role != topology.Failed && s.group == r.node.group() {
			up++
		}
	}
	switch {
	case rest == 0:
		return fmt.Errorf("%s is the last node of its shard: add another first, or remove the shard with `yore cluster scale --remove`", without.Addr())
	case up <= rest/2:
		return fmt.Errorf("without %s only %d of the shard's %d nodes would be up, which is no majority", without.Addr(), up, rest)
	}
	return nil
}

func (r *LeaderTerm) removeMember(node topology.Node) error {
	if err := await(r.ctx, r.raft.RemoveServer(raft.ServerID(node.ID), 0, 0)); err != nil {
		return err
	}
	r.node.Log.Info("removed a node", "node", node.Addr())
	return r.changeMeta(metaChange{Members: r.membersExcept(node.ID)})
}

// A leaderTransfer names either the node that is to lead (To), or the node that is to stop
// leading (From).
type leaderTransfer struct {
	To   string `json:"to,omitempty"`
	From string `json:"from,omitempty"`
}

func (r *LeaderTerm) failoverOnRequest(s leaderTransfer) (none, error) {
	if self := r.node.Self.ID; s.To == self || s.To == "" && s.From != self {
		return none{}, nil
	}
	ctx, cancel := context.WithTimeout(r.node.ctx, maxLeaderWait)
	defer cancel()
	if err := r.failover(ctx, s.To); err != nil {
		return none{}, err
	}
	return none{}, errNotLeading // so that the answer comes from the new leader
}

// updateMembers records the addresses that members have changed.
func (r *LeaderTerm) updateMembers() error {
	if !r.membersMu.TryLock() {
		return nil
	}
	defer r.membersMu.Unlock()
	n, known := r.node, r.meta.Load().Members
	members := slices.Clone(known)
	n.mu.Lock()
	for i, old := range members {
		if old.ID == n.Self.ID {
			members[i] = n.Self
		} else if s := n.statuses[old.ID]; s != nil && s.group == (group{n.identity.Cluster, r.placement.Shard}) {
			members[i] = s.Node
		}
	}
	n.mu.Unlock()
	if slices.Equal(members, known) {
		return r.updateRaftAddresses(members)
	}
	return r.changeMeta(metaChange{Members: members})
}

// updateRaftAddresses gives Raft's configuration the members' addresses. Raft allows no address
// twice, so a member that has taken another's address goes by its ID until that one is free.
func (r *LeaderTerm) updateRaftAddresses(members []topology.Node) error {
	for _, server := range r.servers() {
		node, known := find(members, string(server.ID))
		addr := raft.ServerAddress(node.PeerAddr())
		if slices.ContainsFunc(r.servers(), func(s raft.Server) bool { return s.Address == addr && s.ID != server.ID }) {
			addr = raft.ServerAddress(server.ID)
		}
		if known && addr != server.Address {
			// For a voter, this changes only the address.
			if err := await(r.ctx, r.raft.AddNonvoter(server.ID, addr, 0, 0)); err != nil {
				return err
			}
		}
	}
	return nil
}
