package cluster

import (
	"context"
	"fmt"
	"slices"

	"github.com/hashicorp/raft"

	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/server/internal/cluster/peer"
)

// This file has a node's side of joining and leaving a shard. membership.go has the leader's
// side.

type joinRequest struct {
	ID    string        `json:"id"` // of the node that is meant
	Shard int           `json:"shard"`
	Map   *topology.Map `json:"map"`
	// From is the member to copy the data from. With none, the node bootstraps the shard.
	From *topology.Node `json:"from,omitempty"`
	// Keep has a node that bootstraps the shard keep its data.
	Keep   bool            `json:"keep,omitempty"`
	Epoch  int64           `json:"epoch,omitempty"`
	Former []topology.Node `json:"former,omitempty"` // see contacts
}

type leaveRequest struct {
	group
	ID    string `json:"id"`
	Epoch int64  `json:"epoch,omitempty"`
}

const (
	joinMethod  peer.Method[joinRequest, none]  = "enter"
	leaveMethod peer.Method[leaveRequest, none] = "leave"
)

// checkCanJoin returns why a node cannot join a cluster. Joining replaces the node's data, so the
// node must be empty, or hold only an old copy from that same cluster. It must also allow the
// cluster's storage format.
func checkCanJoin(s *status, cluster string, storageFormat int) error {
	switch {
	case s.Shard != 0 && s.Cluster == cluster:
		return fmt.Errorf("%s is in shard %d of this cluster already", s.Node.Addr(), s.Shard)
	case s.Shard != 0:
		return fmt.Errorf("%s is in another cluster; if its folder is a backup, stop it and run `yore cluster restore` on the folder", s.Node.Addr())
	case !s.Pristine && s.Cluster != cluster:
		return fmt.Errorf("%s is not empty: it has keys or their history, so start it on an empty folder", s.Node.Addr())
	}
	return checkAllows(s, storageFormat)
}

func (n *Node) joinOnRequest(ctx context.Context, req joinRequest) (none, error) {
	n.placementMu.Lock()
	defer n.placementMu.Unlock()
	if req.ID != n.Self.ID {
		return none{}, errOtherNode
	}
	if n.mustBeInEpoch(group{req.Map.Cluster, req.Shard}, req.Epoch) == nil {
		return none{}, nil
	}
	self, _ := n.handleStatus(ctx, statusQuery{})
	self.Pristine = self.Pristine || req.Keep
	if err := checkCanJoin(self, req.Map.Cluster, req.Map.StorageFormat()); err != nil {
		return none{}, err
	}
	return none{}, n.joinShard(req, func() error {
		// A folder must not have a higher format than its cluster, and only clearing it lowers that.
		if req.From == nil && !req.Keep || n.Data.Format() > req.Map.StorageFormat() {
			if err := n.Data.Clear(); err != nil {
				return err
			}
		}
		if err := n.Data.RaiseFormat(req.Map.StorageFormat()); err != nil || req.From == nil {
			return err
		}
		return n.fetchCopy(ctx, *req.From, dataRequest{group: group{req.Map.Cluster, req.Shard}, Format: n.Data.Format(), Epoch: req.Epoch})
	})
}

// joinShard calls fill to set up the node's data, and then starts Raft. The placement is saved
// last, so a crash before that leaves a node that can be asked to join again. The caller holds
// n.placementMu.
func (n *Node) joinShard(req joinRequest, fill func() error) error {
	if err := n.clearPlacement(req.Map.Cluster); err != nil {
		return err
	}
	if err := fill(); err != nil {
		return err
	}
	p := placement{Shard: req.Shard, PeerAddr: n.Self.PeerAddr(), Map: req.Map, Epoch: req.Epoch}
	if req.From == nil {
		if err := raft.BootstrapCluster(n.raftConfig(), n.dir, n.dir, n.dir.Snapshots(), nil, alone(n.Self.ID, p.PeerAddr)); err != nil {
			return err
		}
	}
	if err := n.save(placementKey, p); err != nil {
		return err
	}
	n.mu.Lock()
	n.placement, n.clusterMap, n.contacts.Former = p, p.Map, slices.Clone(req.Former)
	n.mu.Unlock()
	n.Log.Info("entered a shard", "shard", p.Shard)
	n.startRaft(p)
	n.refresh()
	return nil
}

// alone returns the Raft configuration of a shard of one node.
func alone(id, peerAddr string) raft.Configuration {
	return raft.Configuration{Servers: []raft.Server{{ID: raft.ServerID(id), Address: raft.ServerAddress(peerAddr)}}}
}

// clearPlacement empties Raft's files, except for the node's identity.
func (n *Node) clearPlacement(cluster string) error {
	id := identity{ID: n.Self.ID, Cluster: cluster}
	if err := n.dir.Wipe(); err != nil {
		return err
	}
	n.mu.Lock()
	n.identity, n.placement, n.raftErr = id, placement{}, nil
	if n.contacts.Cluster != cluster {
		n.contacts = contacts{Cluster: cluster}
	}
	n.Data.SetOwned(nil)
	n.followBackup(n.placement)
	n.mu.Unlock()
	return n.save(identityKey, id)
}

func (n *Node) leaveOnRequest(_ context.Context, d leaveRequest) (none, error) {
	if d.ID != n.Self.ID || d.Epoch != n.epoch() {
		return none{}, errWrongShard
	}
	return none{}, n.leave(d.group, false)
}

// askIfRemoved asks a leader whose status omits this node whether the node has been removed. It
// calls that leader directly, since Raft names no leader to a node that has been removed.
func (n *Node) askIfRemoved(s *status) {
	if _, member := find(s.Members, n.Self.ID); !member && s.Members != nil && n.mustBeInEpoch(s.group, s.From.Epoch) == nil {
		ctx, cancel := context.WithTimeout(n.ctx, statusTimeout)
		defer cancel()
		request := envelope[topology.Node]{s.group, n.currentMap(), n.Self, n.selfInfo()}
		_, _ = checkRemovedRPC.method().Call(ctx, n.network, s.Node.PeerAddr(), request) // the next status poll asks again
	}
}

// leaveIfRetired leaves a shard that the map no longer has. All of its ranges have moved,
// so what the folder still holds of them goes too.
func (n *Node) leaveIfRetired() {
	g, m := n.group(), n.currentMap()
	if g.Shard != 0 && g.Shard <= m.LastShard && m.Shard(g.Shard) == nil {
		if err := n.leave(g, true); err != nil {
			n.Log.Error("cannot leave a shard that has been removed", "error", err)
		}
	}
}

func (n *Node) leave(g group, dropData bool) error {
	n.placementMu.Lock()
	defer n.placementMu.Unlock()
	if n.mustBeIn(g) != nil {
		return nil
	}
	n.finishBackup()
	n.stopRaft()
	if dropData {
		if err := n.Data.Clear(); err != nil {
			return err
		}
	}
	n.Log.Info("left the cluster; this node can be stopped", "shard", g.Shard)
	err := n.clearPlacement(g.Cluster)
	n.Data.Scrubbed(n.Data.Forgets())
	return err
}
