package cluster

import (
	"context"
	"errors"
	"fmt"

	"github.com/hashicorp/raft"

	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/server/internal/cluster/peer"
)

// This file is how a node comes to be in a shard, and stops being so. membership.go has
// the leader's side.

type invitation struct {
	ID    string        `json:"id"` // of the node that is meant
	Shard int           `json:"shard"`
	Map   *topology.Map `json:"map"`
	// From is the member to copy the data from. With none, the node founds the shard.
	From *topology.Node `json:"from,omitempty"`
}

type dismissal struct {
	group
	ID string `json:"id"`
}

const (
	enterMethod peer.Method[invitation, none] = "enter"
	leaveMethod peer.Method[dismissal, none]  = "leave"
)

// admissible returns why a node cannot take a place in a cluster, at the cost of its data.
// Data that came from that same cluster is only an old copy.
func admissible(s *status, cluster string) error {
	switch {
	case s.Shard != 0 && s.Cluster == cluster:
		return fmt.Errorf("%s is in shard %d of this cluster already", s.Node.Addr(), s.Shard)
	case s.Shard != 0:
		return fmt.Errorf("%s is in another cluster", s.Node.Addr())
	case !s.Pristine && s.Cluster != cluster:
		return fmt.Errorf("%s is not empty: it has keys or their history, so start it on an empty folder", s.Node.Addr())
	}
	return nil
}

func (n *Node) enter(ctx context.Context, inv invitation) (none, error) {
	n.moving.Lock()
	defer n.moving.Unlock()
	if inv.ID != n.Self.ID {
		return none{}, errors.New("another node answers at that address")
	}
	if n.mustBeIn(group{inv.Map.Cluster, inv.Shard}) == nil {
		return none{}, nil
	}
	self, _ := n.tellStatus(ctx, statusQuery{})
	if err := admissible(self, inv.Map.Cluster); err != nil {
		return none{}, err
	}
	return none{}, n.settle(inv, func() error {
		if inv.From == nil {
			return n.Data.Clear()
		}
		return n.fetchCopy(ctx, *inv.From, want{group: group{inv.Map.Cluster, inv.Shard}})
	})
}

// settle gives the node a place, with the data that fill leaves. It needs n.moving. Until
// the place is saved, which comes last, a crash leaves a node that can be invited again.
func (n *Node) settle(inv invitation, fill func() error) error {
	if err := n.forgetPlace(inv.Map.Cluster); err != nil {
		return err
	}
	if err := fill(); err != nil {
		return err
	}
	p := place{inv.Shard, n.Self.PeerAddr(), inv.Map}
	if inv.From == nil {
		alone := raft.Configuration{Servers: []raft.Server{{ID: raft.ServerID(n.Self.ID), Address: raft.ServerAddress(p.PeerAddr)}}}
		if err := raft.BootstrapCluster(n.raftConfig(), n.dir, n.dir, n.dir.Snapshots(), nil, alone); err != nil {
			return err
		}
	}
	if err := n.save(placeKey, p); err != nil {
		return err
	}
	n.mu.Lock()
	n.place, n.atlas = p, p.Map
	n.mu.Unlock()
	n.Log.Info("entered a shard", "shard", p.Shard)
	n.takeUp(p)
	n.refresh()
	return nil
}

// forgetPlace empties Raft's files, but for the node's identity.
func (n *Node) forgetPlace(cluster string) error {
	id := identity{n.Self.ID, cluster}
	if err := n.dir.Wipe(); err != nil {
		return err
	}
	n.mu.Lock()
	n.identity, n.place, n.trouble = id, place{}, nil
	n.mu.Unlock()
	return n.save(identityKey, id)
}

func (n *Node) leaveOnRequest(_ context.Context, d dismissal) (none, error) {
	if d.ID != n.Self.ID {
		return none{}, errStranger
	}
	return none{}, n.leave(d.group, false)
}

// askIfStray has the node's leader dismiss it, if that leader's status leaves it out. It asks
// that very node, since Raft names no leader to one that has been removed.
func (n *Node) askIfStray(s *status) {
	if _, member := find(s.Members, n.Self.ID); !member && s.Members != nil && n.mustBeIn(s.group) == nil {
		ctx, cancel := context.WithTimeout(n.ctx, statusTimeout)
		defer cancel()
		plea := errand[topology.Node]{s.group, n.currentMap(), n.Self}
		_, _ = strayDuty.method().Call(ctx, n.network, s.Node.PeerAddr(), plea) // the next look asks again
	}
}

// leaveIfRetired leaves a shard that the map no longer has. All of its ranges have moved,
// so what the folder still holds of them goes too.
func (n *Node) leaveIfRetired() {
	g, m := n.group(), n.currentMap()
	if g.Shard != 0 && m.Shard(g.Shard) == nil {
		if err := n.leave(g, true); err != nil {
			n.Log.Error("cannot leave a shard that has been removed", "error", err)
		}
	}
}

func (n *Node) leave(g group, dropData bool) error {
	n.moving.Lock()
	defer n.moving.Unlock()
	if n.mustBeIn(g) != nil {
		return nil
	}
	n.resign()
	if dropData {
		if err := n.Data.Clear(); err != nil {
			return err
		}
	}
	n.Log.Info("left the cluster; this node can be stopped", "shard", g.Shard)
	err := n.forgetPlace(g.Cluster)
	n.Data.Scrubbed(n.Data.Forgets())
	return err
}
