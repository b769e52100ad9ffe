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

// A group names a shard, so that a node which has come to have another's address is not
// taken for it.
type group struct {
	Cluster string `json:"cluster"`
	Shard   int    `json:"shard"`
}

func (g group) String() string { return fmt.Sprintf("%s/%d", g.Cluster, g.Shard) }

func (n *Node) group() group {
	n.mu.Lock()
	defer n.mu.Unlock()
	return group{n.identity.Cluster, n.place.Shard}
}

var errStranger = errors.New("this node is not in that shard")

func (n *Node) mustBeIn(g group) error {
	if g.Shard == 0 || g != n.group() {
		return errStranger
	}
	return nil
}

// none is a question or answer that says nothing.
type none struct{}

const publishPost peer.Post = "publish"

// handleRequests lists all that one node may ask of another.
func (n *Node) handleRequests() {
	statusMethod.Handle(n.network, n.tellStatus)
	termMethod.Handle(n.network, n.tellTerm)
	enterMethod.Handle(n.network, n.enter)
	leaveMethod.Handle(n.network, n.leaveOnRequest)
	logStream.Handle(n.network, n.send(func(ctx context.Context, q want, w io.Writer) error { return n.Data.SendLog(ctx, q.After, w) }))
	copyStream.Handle(n.network, n.send(func(ctx context.Context, _ want, w io.Writer) error { return n.Data.SendCopy(ctx, w) }))
	shipStream.Handle(n.network, n.shipOnRequest)
	publishPost.Handle(n.network, n.host.Hear)

	addNodeDuty.handle(n, (*LeaderTerm).addNode)
	removeNodeDuty.handle(n, (*LeaderTerm).removeNode)
	strayDuty.handle(n, (*LeaderTerm).dismissStray)
	failoverDuty.handle(n, (*LeaderTerm).failoverOnRequest)
	orderDuty.handle(n, (*LeaderTerm).takeOrder)
	censusDuty.handle(n, (*LeaderTerm).census)
	saveDuty.handle(n, func(*LeaderTerm, none) (none, error) { return none{}, n.host.Save() })
	learnDuty.handle(n, func(*LeaderTerm, none) (none, error) { return none{}, nil })
	receiveDuty.handle(n, (*LeaderTerm).receive)
	releaseDuty.handle(n, (*LeaderTerm).release)
	withdrawDuty.handle(n, (*LeaderTerm).withdraw)
}

// Publish has the host of every other node Hear a message, unless it cannot be reached.
func (n *Node) Publish(message []byte) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.atlas == nil {
		return
	}
	for _, shard := range n.atlas.Shards {
		for _, other := range n.membersOf(shard.ID) {
			if other.ID != n.Self.ID {
				publishPost.Send(n.network, other.PeerAddr(), message)
			}
		}
	}
}

// A duty is a request to whichever node leads a shard. Doing one twice does no harm, and
// it goes on if the asker leaves. Both sides end up with the newer of their maps.
type duty[Q, A any] string

type errand[Q any] struct {
	group
	Map  *topology.Map `json:"map"`
	Body Q             `json:"body"`
}

func (d duty[Q, A]) method() peer.Method[errand[Q], errand[A]] {
	return peer.Method[errand[Q], errand[A]](d)
}

func (d duty[Q, A]) handle(n *Node, do func(*LeaderTerm, Q) (A, error)) {
	d.method().Handle(n.network, func(_ context.Context, q errand[Q]) (a errand[A], err error) {
		r, err := n.reignFor(q.group, q.Map)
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

// reignFor returns the node's reign over a group, once that has agreed on a map as new as m.
func (n *Node) reignFor(g group, m *topology.Map) (*LeaderTerm, error) {
	r := n.RoutingState().LeaderTerm
	if r == nil || n.mustBeIn(g) != nil {
		return nil, errNotLeading
	}
	n.learn(m)
	return r, r.adoptMap()
}

// leaderPatience is how long a shard may be without a leader before a request to it fails.
const leaderPatience = 15 * time.Second

func (d duty[Q, A]) ask(ctx context.Context, n *Node, shard int, body Q) (A, error) {
	var a errand[A]
	err := n.withLeader(ctx, shard, func(ctx context.Context, addr string, m *topology.Map) (err error) {
		a, err = d.method().Call(ctx, n.network, addr, errand[Q]{group{m.Cluster, shard}, m, body})
		return err
	})
	n.learn(a.Map)
	return a.Body, err
}

// withLeader calls try until it has reached the leader of a shard. The context that it
// passes ends if another node turns out to lead.
func (n *Node) withLeader(ctx context.Context, shard int, try func(ctx context.Context, addr string, m *topology.Map) error) error {
	err := errors.New("none of its nodes is known to lead")
	for waited := time.Duration(0); waited < leaderPatience; waited += 2 * glance {
		if leader, ok := n.leader(shard); ok {
			attempt, cancel := context.WithCancel(ctx)
			go func() {
				defer cancel()
				for pause(attempt, watchInterval) {
					if now, ok := n.leader(shard); ok && now.ID != leader.ID {
						return
					}
				}
			}()
			err = try(attempt, leader.PeerAddr(), n.currentMap())
			cancel()
			if _, refused := errors.AsType[*peer.Refusal](err); err == nil || refused && !isRefusal(err, errNotLeading) {
				return err
			}
		}
		if !pause(ctx, 2*glance) {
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

// isRefusal reports whether another node answered with a certain error.
func isRefusal(err, with error) bool {
	refusal, ok := errors.AsType[*peer.Refusal](err)
	return ok && refusal.Text == with.Error()
}
