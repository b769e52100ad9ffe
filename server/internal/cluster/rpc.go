package cluster

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/server/internal/cluster/peer"
)

// A group identifies a shard across clusters. Requests carry one, so that a node which has taken
// over another node's address is not mistaken for it.
type group struct {
	Cluster string `json:"cluster"`
	Shard   int    `json:"shard"`
}

func (g group) String() string { return fmt.Sprintf("%s/%d", g.Cluster, g.Shard) }

func (n *Node) group() group {
	n.mu.Lock()
	defer n.mu.Unlock()
	return group{n.identity.Cluster, n.placement.Shard}
}

var (
	errWrongShard = errors.New("this node is not in that shard")
	errOtherNode  = errors.New("another node answers at that address")
)

func (n *Node) mustBeIn(g group) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if g.Shard == 0 || g != (group{n.identity.Cluster, n.placement.Shard}) || n.replaced() {
		return errWrongShard
	}
	return nil
}

// none is an empty request or reply.
type none struct{}

const publishMessage peer.MessageKind = "publish"

// handleRequests lists all that one node may ask of another.
func (n *Node) handleRequests() {
	statusMethod.Handle(n.network, n.handleStatus)
	termMethod.Handle(n.network, n.handleTerm)
	floorMethod.Handle(n.network, n.handleFloor)
	joinMethod.Handle(n.network, n.joinOnRequest)
	contentsMethod.Handle(n.network, n.describeContents)
	leaveMethod.Handle(n.network, n.leaveOnRequest)
	logStream.Handle(n.network, n.send(func(ctx context.Context, q dataRequest, w io.Writer) error { return n.Data.SendLog(ctx, q.After, w) }))
	copyStream.Handle(n.network, n.send(func(ctx context.Context, _ dataRequest, w io.Writer) error { return n.Data.SendCopy(ctx, w) }))
	roundStream.Handle(n.network, n.sendRoundOnRequest)
	publishMessage.Handle(n.network, n.host.OnPublish)

	addNodeRPC.handle(n, (*LeaderTerm).addNode)
	removeNodeRPC.handle(n, (*LeaderTerm).removeNode)
	checkRemovedRPC.handle(n, (*LeaderTerm).leaveIfRemoved)
	failoverRPC.handle(n, (*LeaderTerm).failoverOnRequest)
	orderRPC.handle(n, (*LeaderTerm).acceptOrder)
	keyCountsRPC.handle(n, (*LeaderTerm).countKeysOnRequest)
	allowedFormatRPC.handle(n, (*LeaderTerm).allowedByShard)
	saveRPC.handle(n, func(*LeaderTerm, none) (none, error) { return none{}, n.host.Save() })
	shareMapRPC.handle(n, func(*LeaderTerm, none) (none, error) { return none{}, nil })
	receiveRPC.handle(n, (*LeaderTerm).receive)
	releaseRPC.handle(n, (*LeaderTerm).release)
	withdrawRPC.handle(n, (*LeaderTerm).withdraw)
	claimRPC.handle(n, (*LeaderTerm).claim)
	fixSlotsRPC.handle(n, (*LeaderTerm).fixSlots)
}

// Publish passes a message to the Host of every other node that can be reached.
func (n *Node) Publish(message []byte) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.clusterMap == nil || n.replaced() {
		return
	}
	for _, shard := range n.clusterMap.Shards {
		for _, other := range n.membersOf(shard.ID) {
			if other.ID != n.Self.ID {
				publishMessage.Send(n.network, other.PeerAddr(), message)
			}
		}
	}
}

// A leaderRPC is a request to whichever node leads a shard. It is idempotent, and it keeps
// running if the caller disconnects. Afterwards both sides have the newer of their two cluster
// maps.
type leaderRPC[Q, A any] string

// An envelope wraps a request to a leader, or its reply, with the sender's cluster map.
type envelope[Q any] struct {
	group
	Map  *topology.Map `json:"map"`
	Body Q             `json:"body"`
	From *peerInfo     `json:"from,omitempty"` // only in a request
}

func (d leaderRPC[Q, A]) method() peer.Method[envelope[Q], envelope[A]] {
	return peer.Method[envelope[Q], envelope[A]](d)
}

func (d leaderRPC[Q, A]) handle(n *Node, do func(*LeaderTerm, Q) (A, error)) {
	d.method().Handle(n.network, func(_ context.Context, q envelope[Q]) (a envelope[A], err error) {
		r, err := n.leaderTermFor(q.group, q.Map, q.From)
		if err != nil {
			return a, err
		}
		if a.Body, err = do(r, q.Body); err != nil && r.ctx.Err() != nil {
			err = errNotLeading
		}
		a.Map = n.currentMap()
		return a, err
	})
}

// leaderTermFor returns the node's LeaderTerm if the node leads that group. It first has the
// shard commit a cluster map at least as new as m.
func (n *Node) leaderTermFor(g group, m *topology.Map, from *peerInfo) (*LeaderTerm, error) {
	if err := n.notePeer(from); err != nil {
		return nil, err
	}
	r := n.RoutingState().LeaderTerm
	if r == nil || n.mustBeIn(g) != nil {
		return nil, errNotLeading
	}
	n.observeMap(m)
	return r, r.adoptMap()
}

// maxLeaderWait is how long a shard may be without a leader before a request to it fails.
const maxLeaderWait = 15 * time.Second

func (d leaderRPC[Q, A]) call(ctx context.Context, n *Node, shard int, body Q) (A, error) {
	var a envelope[A]
	err := n.withLeader(ctx, shard, func(ctx context.Context, addr string, m *topology.Map) (err error) {
		a, err = d.method().Call(ctx, n.network, addr, envelope[Q]{group{m.Cluster, shard}, m, body, n.selfInfo()})
		return err
	})
	n.observeMap(a.Map)
	return a.Body, err
}

// withLeader calls try until it has reached the leader of a shard. The context that it
// passes ends if another node turns out to lead.
func (n *Node) withLeader(ctx context.Context, shard int, try func(ctx context.Context, addr string, m *topology.Map) error) error {
	err := errors.New("none of its nodes is known to lead")
	for waited := time.Duration(0); waited < maxLeaderWait; waited += 2 * checkInterval {
		if leader, ok := n.leader(shard); ok {
			attempt, cancel := context.WithCancel(ctx)
			go func() {
				defer cancel()
				for sleep(attempt, watchInterval) {
					if now, ok := n.leader(shard); ok && now.ID != leader.ID {
						return
					}
				}
			}()
			err = try(attempt, leader.PeerAddr(), n.currentMap())
			cancel()
			if _, answered := errors.AsType[*peer.RemoteError](err); err == nil || answered && !isRemoteError(err, errNotLeading) {
				return err
			}
		}
		if !sleep(ctx, 2*checkInterval) {
			return context.Cause(ctx)
		}
	}
	return fmt.Errorf("cannot reach a leader of shard %d: %w", shard, err)
}

func (n *Node) leader(shard int) (topology.Node, bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.leaderOf(shard)
}

// isRemoteError reports whether another node answered with a certain error.
func isRemoteError(err, with error) bool {
	remote, ok := errors.AsType[*peer.RemoteError](err)
	return ok && remote.Text == with.Error()
}
