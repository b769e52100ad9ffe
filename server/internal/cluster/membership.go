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
	addNodeDuty    duty[topology.Node, none] = "add-node"
	removeNodeDuty duty[topology.Node, none] = "remove-node"
	failoverDuty   duty[succession, none]    = "failover"
	strayDuty      duty[topology.Node, none] = "stray"
)

// addNode has a node copy the data, then follow, and only then vote.
func (r *LeaderTerm) addNode(node topology.Node) (none, error) {
	r.admin.Lock()
	defer r.admin.Unlock()
	n := r.node
	if r.votes(node.ID) {
		return none{}, nil
	}
	if err := n.vet(r.ctx, node, n.group()); err != nil {
		return none{}, err
	}
	for _, old := range r.charter.Load().Members {
		if old.PeerAddr() == node.PeerAddr() && old.ID != node.ID { // it has lost its folder
			if err := r.expel(old); err != nil {
				return none{}, err
			}
		}
	}
	inv := invitation{ID: node.ID, Shard: r.place.Shard, Map: n.currentMap(), From: &n.Self}
	if _, err := enterMethod.Call(r.ctx, n.network, node.PeerAddr(), inv); err != nil {
		return none{}, fmt.Errorf("%s cannot join: %w", node.Addr(), err)
	}
	if err := r.amend(amendment{Members: append(r.membersBut(node.ID), node)}); err != nil {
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

// vet returns why a node cannot be a member of a group.
func (n *Node) vet(ctx context.Context, node topology.Node, g group) error {
	s, err := n.look(ctx, node)
	if err != nil {
		return fmt.Errorf("cannot reach the cluster port of %s, at %s: %w", node.Addr(), node.PeerAddr(), err)
	}
	if s.Shard != 0 && s.group == g {
		return nil
	}
	return admissible(s, g.Cluster)
}

// awaitFollower returns when a node has all that this one has now.
func (r *LeaderTerm) awaitFollower(ctx context.Context, node topology.Node) error {
	for index := r.raft.AppliedIndex(); ; {
		s, err := r.node.look(ctx, node)
		switch {
		case err != nil:
			return fmt.Errorf("cannot reach %s: %w", node.Addr(), err)
		case s.State.Role == topology.Failed:
			return fmt.Errorf("%s has stopped replicating: %s", node.Addr(), s.State.Trouble)
		case s.group != r.node.group():
			return fmt.Errorf("%s has left the shard", node.Addr())
		case s.State.Applied >= index:
			return nil
		case !pause(ctx, glance):
			return context.Cause(ctx)
		}
	}
}

func (r *LeaderTerm) membersBut(id string) []topology.Node {
	return slices.DeleteFunc(slices.Clone(r.charter.Load().Members), func(n topology.Node) bool { return n.ID == id })
}

func (r *LeaderTerm) removeNode(node topology.Node) (none, error) {
	r.admin.Lock()
	defer r.admin.Unlock()
	if err := r.survives(node); err != nil {
		return none{}, err
	}
	if node.ID == r.node.Self.ID {
		if err := r.failover(r.node.ctx, ""); err != nil {
			return none{}, err
		}
		return none{}, errNotLeading // so that the successor is asked
	}
	if err := r.expel(node); err != nil {
		return none{}, err
	}
	if err := r.dismiss(node); err != nil {
		r.node.Log.Warn("a node that was removed could not be told so", "node", node.Addr(), "error", err)
	}
	return none{}, nil
}

func (r *LeaderTerm) dismiss(node topology.Node) error {
	ctx, cancel := context.WithTimeout(r.ctx, 10*time.Second)
	defer cancel()
	_, err := leaveMethod.Call(ctx, r.node.network, node.PeerAddr(), dismissal{r.node.group(), node.ID})
	return err
}

// dismissStray answers a node that does not find itself among the members. It may have been
// removed while it was down, or be about to be added, and only the leader can tell which.
func (r *LeaderTerm) dismissStray(node topology.Node) (none, error) {
	if !r.admin.TryLock() {
		return none{}, nil
	}
	defer r.admin.Unlock()
	if _, member := r.charter.Load().member(node.ID); member {
		return none{}, nil
	}
	if err := r.Confirm(); err != nil {
		return none{}, err
	}
	return none{}, r.dismiss(node)
}

// survives returns an error unless a majority of the shard would be up without a node.
func (r *LeaderTerm) survives(without topology.Node) error {
	rest, up := 0, 0
	for _, other := range r.membersBut(without.ID) {
		if !r.votes(other.ID) {
			continue
		}
		rest++
		if s, err := r.node.look(r.ctx, other); err == nil && s.State.Role != topology.Failed && s.group == r.node.group() {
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

func (r *LeaderTerm) expel(node topology.Node) error {
	if err := await(r.ctx, r.raft.RemoveServer(raft.ServerID(node.ID), 0, 0)); err != nil {
		return err
	}
	r.node.Log.Info("removed a node", "node", node.Addr())
	return r.amend(amendment{Members: r.membersBut(node.ID)})
}

// A succession names the node that is to lead, or the one that is not.
type succession struct {
	To   string `json:"to,omitempty"`
	From string `json:"from,omitempty"`
}

func (r *LeaderTerm) failoverOnRequest(s succession) (none, error) {
	if self := r.node.Self.ID; s.To == self || s.To == "" && s.From != self {
		return none{}, nil
	}
	ctx, cancel := context.WithTimeout(r.node.ctx, leaderPatience)
	defer cancel()
	if err := r.failover(ctx, s.To); err != nil {
		return none{}, err
	}
	return none{}, errNotLeading // so that the answer comes from the successor, once it leads
}

// failover hands the lead to a voter, or with no ID to the first that keeps up.
func (r *LeaderTerm) failover(ctx context.Context, to string) error {
	err := errors.New("no other node of the shard can lead")
	for _, node := range r.membersBut(r.node.Self.ID) {
		if to != "" && node.ID != to || !r.votes(node.ID) {
			continue
		}
		if err = r.awaitFollower(ctx, node); err == nil {
			return r.handOver(ctx, raft.Server{ID: raft.ServerID(node.ID), Address: raft.ServerAddress(node.PeerAddr())})
		}
	}
	return err
}

// updateMembers records the ports that members have changed.
func (r *LeaderTerm) updateMembers() error {
	if !r.admin.TryLock() {
		return nil
	}
	defer r.admin.Unlock()
	n, known := r.node, r.charter.Load().Members
	members := slices.Clone(known)
	n.mu.Lock()
	for i, old := range members {
		if old.ID == n.Self.ID {
			members[i] = n.Self
		} else if s := n.heard[old.ID]; s != nil && s.Node.PeerAddr() == old.PeerAddr() {
			members[i] = s.Node
		}
	}
	n.mu.Unlock()
	if slices.Equal(members, known) {
		return nil
	}
	return r.amend(amendment{Members: members})
}
