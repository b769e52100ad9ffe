package cluster

import (
	"context"
	"fmt"
	"net"
	"strings"
	"time"

	"github.com/hashicorp/raft"
)

// A raftStream connects Raft to members by their IDs, wherever they now are. Raft does not check who
// answers. If two members swapped addresses, it could count one node's vote or acknowledgement twice.
type raftStream struct {
	raft.StreamLayer
	node *Node
	ctx  context.Context
}

func (n *Node) raftStream(ctx context.Context, p placement) raft.StreamLayer {
	name := n.group().String()
	if p.Epoch != 0 {
		name = fmt.Sprintf("%s/%d", name, p.Epoch)
	}
	return raftStream{n.network.Raft(name, p.PeerAddr), n, ctx}
}

// ServerAddr implements raft.ServerAddressProvider. It returns "id@address", for Dial.
func (s raftStream) ServerAddr(id raft.ServerID) (raft.ServerAddress, error) {
	server := raft.Server{ID: id}
	if m := s.node.member.Load(); m != nil {
		for _, known := range m.servers() {
			if known.ID == id {
				server = known
			}
		}
	}
	return raft.ServerAddress(string(id) + "@" + s.node.addressOf(server)), nil
}

// addressOf returns where a member was last found, or else where Raft's configuration has it.
func (n *Node) addressOf(server raft.Server) string {
	n.mu.Lock()
	defer n.mu.Unlock()
	if c, known := n.contacts.Nodes[string(server.ID)]; known {
		return c.Node.PeerAddr()
	}
	return string(server.Address)
}

// Dial implements raft.StreamLayer.
func (s raftStream) Dial(target raft.ServerAddress, timeout time.Duration) (net.Conn, error) {
	id, addr, _ := strings.Cut(string(target), "@")
	ctx, cancel := context.WithTimeout(s.ctx, timeout)
	defer cancel()
	answer, err := statusMethod.Call(ctx, s.node.network, addr, statusQuery{})
	if err != nil {
		return nil, err
	}
	if answer == nil || answer.Node.ID != id {
		return nil, fmt.Errorf("%s: %w", addr, errOtherNode)
	}
	return s.StreamLayer.Dial(raft.ServerAddress(addr), timeout)
}
