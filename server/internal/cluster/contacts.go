package cluster

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/cluster/topology"
)

// A node is known by its ID, and its address may change from one start to the next. Raft cannot
// agree on new addresses until a majority can reach each other, so each node also keeps its own
// list of where it last found the others. Only a node itself says where it is.

const (
	contactsKey = "contacts"
	// searchInterval is how often a node tries every address that it has for nodes that it misses.
	searchInterval = time.Second
	// firstContactTimeout is how long a node that starts waits for the others before it starts Raft.
	firstContactTimeout = 300 * time.Millisecond
)

// contacts is what a node knows of the others apart from Raft. It is kept in Raft's stable store.
type contacts struct {
	Cluster string             `json:"cluster"`
	Nodes   map[string]contact `json:"nodes,omitempty"`  // by ID
	Epochs  epochs             `json:"epochs,omitempty"` // replaced, never edited
	// Former lists the members that a recovery of this shard has replaced.
	Former []topology.Node `json:"former,omitempty"`
}

type contact struct {
	Node  topology.Node `json:"node"`
	Shard int           `json:"shard"`
}

func (c *contacts) set(node topology.Node, shard int) {
	if c.Nodes == nil {
		c.Nodes = make(map[string]contact)
	}
	c.Nodes[node.ID] = contact{node, shard}
}

// A peerInfo describes the node that sends a request or a status. The first release sends none.
type peerInfo struct {
	group
	Node   topology.Node `json:"node"`
	Epoch  int64         `json:"epoch,omitempty"`
	Epochs epochs        `json:"epochs,omitempty"`
	// The rest is sent only in a cluster that has had a recovery; see settle.go.
	Owned     slot.Set `json:"owned,omitzero"`
	LastShard int      `json:"last_shard,omitempty"`
	Unsettled bool     `json:"unsettled,omitempty"`
}

func (n *Node) selfInfo() *peerInfo {
	n.mu.Lock()
	defer n.mu.Unlock()
	s := &peerInfo{group: group{n.identity.Cluster, n.placement.Shard}, Node: n.Self, Epoch: n.placement.Epoch, Epochs: n.contacts.Epochs}
	if c := n.shardMeta(); c != nil && len(s.Epochs) > 0 && n.clusterMap != nil {
		s.Owned, s.LastShard, s.Unsettled = c.Owned, n.clusterMap.LastShard, c.Unsettled
	}
	return s
}

// notePeer records the sender of a request. It returns errReplaced if the request must be refused.
func (n *Node) notePeer(s *peerInfo) error {
	if s == nil {
		return nil
	}
	defer n.refresh()
	n.mu.Lock()
	defer n.mu.Unlock()
	if s.Shard == 0 || s.Cluster != n.contacts.Cluster {
		return nil
	}
	n.learnEpochs(s.Epochs)
	if s.Epoch < n.contacts.Epochs[s.Shard] {
		return errReplaced
	}
	// While a node answers at one address, whatever has its ID at another is a copy of its folder.
	if n.statuses[s.Node.ID] == nil && s.Node.ID != n.Self.ID {
		n.contacts.set(s.Node, s.Shard)
	}
	return nil
}

// noteStatus is notePeer for the answer of a node that has been asked by its ID.
func (n *Node) noteStatus(s *status) error {
	if s.From == nil {
		s.From = &peerInfo{group: s.group, Node: s.Node}
	}
	if err := n.notePeer(s.From); err != nil {
		return err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.contacts.set(s.Node, s.Shard)
	return nil
}

// lastSeen returns a node with the address at which it was last found.
func (n *Node) lastSeen(node topology.Node) topology.Node {
	n.mu.Lock()
	defer n.mu.Unlock()
	if c, ok := n.contacts.Nodes[node.ID]; ok {
		return c.Node
	}
	return node
}

// exchangeStatus exchanges statuses with some nodes, and returns when all have answered or failed to.
func (n *Node) exchangeStatus(ctx context.Context, nodes []topology.Node) {
	var all sync.WaitGroup
	for _, node := range nodes {
		if node.ID == n.Self.ID {
			continue
		}
		all.Go(func() {
			// A failure at one address must not erase the status that came from another.
			if _, err := n.askStatus(ctx, node); err == nil {
				_, _ = n.fetchStatus(ctx, node) // if this fails, the next search tries again
			}
		})
	}
	all.Wait()
}

// missing returns every address worth trying for the nodes that this one cannot find.
func (n *Node) missing() []topology.Node {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.placement.Shard == 0 {
		return nil
	}
	nodes := make(map[topology.Node]bool)
	for _, shard := range n.clusterMap.Shards {
		if _, led := n.leaderOf(shard.ID); !led || shard.ID == n.placement.Shard {
			for _, node := range slices.Concat(shard.Nodes, n.membersOf(shard.ID)) {
				nodes[node] = true
			}
		}
	}
	for _, c := range n.contacts.Nodes {
		if _, led := n.leaderOf(c.Shard); !led && c.Shard != 0 {
			nodes[c.Node] = true
		}
	}
	for _, node := range n.contacts.Former {
		nodes[node] = true
	}
	maps.DeleteFunc(nodes, func(node topology.Node, _ bool) bool { return n.statuses[node.ID] != nil })
	return slices.Collect(maps.Keys(nodes))
}

func (n *Node) searchUntilClosed() {
	for sleep(n.ctx, searchInterval) {
		n.exchangeStatus(n.ctx, n.missing())
	}
}

// keepContacts saves the contacts whenever they change, and acts on news of a recovery.
func (n *Node) keepContacts() {
	var saved contacts
	for ; n.ctx.Err() == nil; sleep(n.ctx, watchInterval) {
		now, member := n.currentContacts()
		changed := now.Cluster != saved.Cluster || !maps.Equal(now.Nodes, saved.Nodes) || !maps.Equal(now.Epochs, saved.Epochs)
		if member && changed && n.save(contactsKey, now) == nil { // a disk that fails is reported by Raft
			saved = now
		} else if !member {
			saved = contacts{}
		}
		n.stopIfReplaced()
	}
}

// currentContacts brings the contacts in line with the shards' members, and returns a copy.
func (n *Node) currentContacts() (_ contacts, member bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.placement.Shard == 0 {
		return contacts{}, false
	}
	members := make(map[string]bool)
	for _, shard := range n.clusterMap.Shards {
		for _, node := range n.membersOf(shard.ID) {
			members[node.ID] = true
			if _, known := n.contacts.Nodes[node.ID]; !known && node.ID != n.Self.ID {
				n.contacts.set(node, shard.ID)
			}
		}
	}
	maps.DeleteFunc(n.contacts.Nodes, func(id string, c contact) bool {
		_, led := n.leaderOf(c.Shard)
		retired := c.Shard <= n.clusterMap.LastShard && n.clusterMap.Shard(c.Shard) == nil
		return !members[id] && (led || retired)
	})
	now := n.contacts
	now.Nodes = maps.Clone(now.Nodes)
	return now, true
}

// adoptAddress records that the node has a new address. It fails if the node still runs at the old one.
func (n *Node) adoptAddress() error {
	old := n.placement.PeerAddr
	ctx, cancel := context.WithTimeout(n.ctx, time.Second)
	defer cancel()
	if s, err := statusMethod.Call(ctx, n.network, old, statusQuery{}); err == nil && s != nil && s.Node.ID == n.Self.ID {
		return fmt.Errorf("%s is a copy of the folder of the node that runs at %s: to form another cluster from it, run `yore cluster restore` on it first",
			n.Dir, s.Node.Addr())
	}
	n.Log.Info("this node has a new address; if every other node has one too, run `yore cluster reconnect`", "old", old, "new", n.Self.PeerAddr())
	n.mu.Lock()
	n.placement.PeerAddr = n.Self.PeerAddr()
	n.mu.Unlock()
	return n.save(placementKey, n.placement)
}
