package peer

import (
	"context"
	"net"
	"net/http"
	"time"

	"github.com/hashicorp/raft"
)

// The body of a request for raftPath is the group's name.
const raftPath = "/raft"

// Raft returns the connections of one Raft group, whose other members know this
// node as advertise. It takes the place of any earlier layer of that group.
// Closing it closes its connections and leaves the network running.
func (n *Network) Raft(group, advertise string) raft.StreamLayer {
	l := &raftLayer{network: n, group: group, addr: address(advertise), incoming: make(chan net.Conn)}
	l.ctx, l.cancel = context.WithCancel(n.ctx)
	n.mu.Lock()
	defer n.mu.Unlock()
	if old := n.layers[group]; old != nil {
		old.cancel()
	}
	n.layers[group] = l
	return l
}

func (n *Network) acceptRaft(w http.ResponseWriter, _ *http.Request, group []byte) {
	n.mu.Lock()
	l := n.layers[string(group)]
	n.mu.Unlock()
	if l == nil {
		http.Error(w, "it is not a member of this Raft group", http.StatusNotFound)
		return
	}
	select {
	case l.incoming <- hijack(l.ctx, w):
	case <-l.ctx.Done():
	}
}

type raftLayer struct {
	network  *Network
	group    string
	addr     address
	incoming chan net.Conn
	ctx      context.Context
	cancel   context.CancelFunc
}

func (l *raftLayer) Addr() net.Addr { return l.addr }

func (l *raftLayer) Accept() (net.Conn, error) {
	select {
	case conn := <-l.incoming:
		return conn, nil
	case <-l.ctx.Done():
		return nil, net.ErrClosed
	}
}

func (l *raftLayer) Dial(addr raft.ServerAddress, timeout time.Duration) (net.Conn, error) {
	if timeout <= 0 {
		timeout = handshakeTimeout
	}
	ctx, cancel := context.WithTimeout(l.ctx, timeout)
	defer cancel()
	conn, err := l.network.upgrade(ctx, string(addr), raftPath, []byte(l.group))
	if err != nil {
		return nil, atNode(string(addr), err)
	}
	return bind(l.ctx, conn), nil
}

func (l *raftLayer) Close() error {
	n := l.network
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.layers[l.group] == l {
		delete(n.layers, l.group)
	}
	l.cancel()
	return nil
}

// An address may hold a host's name, which a net.TCPAddr cannot.
type address string

func (address) Network() string  { return "tcp" }
func (a address) String() string { return string(a) }
