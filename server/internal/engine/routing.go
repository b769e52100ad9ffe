package engine

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/server/internal/cluster"
	"github.com/yoredb/yore/server/internal/command"
)

// In a cluster, a command that needs data is routed before it runs. It is admitted under the
// node's present routing state, or held until it can be, or redirected to another node. Its
// transaction then checks that the state's generation has not changed. A new generation waits
// for all running transactions, so none can run under an outdated state.

// maxHold is how long one batch of commands waits for an election or a move. It is below
// the 5 s after which go-redis would send the batch again.
const maxHold = 3 * time.Second

const (
	errCrossSlot   command.Error = "CROSSSLOT Keys in request don't hash to the same slot"
	errNotServed   command.Error = "CLUSTERDOWN Hash slot not served"
	errLeaderless  command.Error = "CLUSTERDOWN The shard has no leader that this node can reach"
	errMoving      command.Error = "TRYAGAIN The slot is being moved to another shard"
	errNotLocal    command.Error = "ERR Script attempted to access a non local key in a cluster node"
	errOnlyDefault command.Error = "ERR a cluster of several shards has only database 0"
)

// errReroute says that a command has done nothing, and must be routed again.
var errReroute = errors.New("the node's routing state has changed")

func needsReroute(err error) bool {
	return errors.Is(err, errReroute) || errors.Is(err, replica.ErrFollowing)
}

// A redirection is the reply MOVED.
type redirection struct {
	slot int
	to   string
}

func (r redirection) Error() string { return fmt.Sprintf("MOVED %d %s", r.slot, r.to) }

func isRedirection(err error) bool {
	_, moved := errors.AsType[redirection](err)
	return moved
}

// isRoutingError reports whether err is one with which admit turns a command away.
func isRoutingError(err error) bool {
	reply, _ := errors.AsType[command.Error](err)
	return isRedirection(err) || slices.Contains([]command.Error{errCrossSlot, errNotServed, errLeaderless, errMoving}, reply)
}

// A Router is the part of a session that decides whether this node may run a command.
type Router struct {
	session *Session

	needs requirements // of the running command
	// state admitted that command. It is nil if the command needs no data.
	state     *cluster.RoutingState
	holdUntil time.Time // zero until the batch has been held

	ReadOnly bool // the client accepts stale reads
	// A client that has sent no cluster command may be a Sentinel client.
	clusterAware, served atomic.Bool
	closeAfterBatch      bool // it is to be closed after this batch
}

// route decides whether a command may run here. It may wait.
func (r *Router) route(cmd *command.Command, argv [][]byte) error {
	state := r.session.engine.Node.RoutingState()
	if state.Sharded {
		if err := refuseIfSharded(cmd, argv); err != nil {
			return err
		}
	}
	if r.session.call.Tx == nil {
		r.needs = r.requirementsOf(cmd, argv)
		return r.admit()
	}
	// The transaction's own command was admitted, and the generation cannot change while it runs.
	switch admitted, n := r.state, r.requirementsOf(cmd, argv); {
	case admitted == nil:
	case !n.ranges.Minus(admitted.Serves).Empty():
		return errNotLocal
	case n.wholeShard && admitted.Leaving:
		return command.Error("ERR a script with keys cannot act on a whole shard while slots are leaving it")
	}
	return nil
}

// admit sets r.state to a routing state that can serve r.needs. It waits during an election or
// a move, and returns a redirection if the command belongs on another node.
func (r *Router) admit() error {
	node := r.session.engine.Node
	if r.state = nil; !r.needs.data {
		return nil
	}
	if r.session.engine.Loading() {
		return errLoading
	}
	for held := false; ; held = true {
		state := node.RoutingState()
		switch {
		case !state.Formed:
			return errNotServed
		case state.Sharded && r.needs.crossSlot:
			return errCrossSlot
		case state.Sharded && r.session.Profile.DB != 0:
			return errOnlyDefault
		case r.canServe(state):
			if r.state = state; state.LeaderTerm != nil && !r.served.Load() {
				r.served.Store(true)
			}
			return nil
		}
		if at, to, known := r.needs.destination(node, state); known {
			return r.redirect(at, to, held)
		}
		if r.hold(state) {
			continue
		}
		if state.LeaderTerm != nil && state.Leaving {
			return errMoving
		}
		if !r.needs.ranges.Intersect(node.UnownedRanges()).Empty() {
			return errNotServed
		}
		return errLeaderless
	}
}

func (r *Router) canServe(state *cluster.RoutingState) bool {
	n := &r.needs
	return n.ranges.Minus(state.Serves).Empty() && (!n.wholeShard || !state.Leaving) &&
		(state.LeaderTerm != nil || state.Member && r.ReadOnly && !n.writes)
}

// hold waits briefly for the routing state to change. It reports false once the batch has
// waited for maxHold.
func (r *Router) hold(state *cluster.RoutingState) bool {
	if r.holdUntil.IsZero() {
		r.holdUntil = time.Now().Add(maxHold)
	}
	left := time.Until(r.holdUntil)
	if left <= 0 {
		return false
	}
	select {
	case <-state.Changed:
	case <-time.After(min(left, 20*time.Millisecond)): // Changed does not cover other shards' leaders
	}
	return true
}

// reroute is admit for a command that was admitted before, but could not run.
func (r *Router) reroute() error {
	// The store may refuse writes a moment before the routing state says why.
	if !r.generationChanged() && !r.hold(r.session.engine.Node.RoutingState()) {
		return errLeaderless
	}
	defer r.session.Tick()
	return r.admit()
}

// rerunIfRerouted is called after a command has run with the outcome err. A read of the past
// has no transaction to hold off a change of generation, so it is run again if there was one.
func (r *Router) rerunIfRerouted(cmd *command.Command, argv [][]byte, err error) error {
	s := r.session
	for !cmd.NeedsTx() && (cmd.Has(command.ReadOnly) || cmd.Name == "now") && (r.generationChanged() || needsReroute(err)) && !s.Peer.Closing() {
		s.call.Out.Truncate(min(s.replyStart, s.call.Out.Len()))
		if err := r.reroute(); err != nil {
			return err
		}
		err = s.run(cmd, argv)
	}
	return err
}

// generationChanged reports whether the running command was admitted in an earlier generation.
func (r *Router) generationChanged() bool {
	admitted := r.state
	return admitted != nil && admitted.Generation != r.session.engine.Node.RoutingState().Generation
}

// leaderTerm returns the term that must be confirmed before the running command's reply is
// sent, or nil.
func (r *Router) leaderTerm() *cluster.LeaderTerm {
	if r.state == nil {
		return nil
	}
	return r.state.LeaderTerm
}

// destination returns the node that should run the command, if that is known to be another.
func (n *requirements) destination(node *cluster.Node, state *cluster.RoutingState) (at int, to topology.Node, known bool) {
	missing := n.ranges.Minus(state.Serves)
	if missing.Empty() && !state.Member {
		missing = slot.Every()
	}
	for r := range missing.Each() {
		if at = n.slot; at/slot.PerRange != r {
			at = r * slot.PerRange
		}
		to, known = node.Redirect(r)
		return at, to, known
	}
	if at = n.slot; n.ranges.Empty() {
		for at = range state.Serves.Runs() {
			break
		}
	}
	return at, state.Leader, state.Leader.ID != "" && state.Leader.ID != node.Self.ID
}

// errDisconnected is written to a connection that has been closed.
const errDisconnected command.Error = "TRYAGAIN This node is no longer the leader"

// redirect returns MOVED. A Sentinel client does not understand that reply, and looks for the
// leader only when it reconnects, so it is disconnected after this batch. It is disconnected
// at once if the batch has no replies yet and the client had reason to think that this node
// leads.
func (r *Router) redirect(at int, to topology.Node, held bool) error {
	s := r.session
	if r.mayUseSentinel() {
		if r.closeAfterBatch = true; s.call.Out.Len() == 0 && (held || r.served.Load() || r.cameForLeader()) {
			s.Peer.Abort()
			return errDisconnected
		}
	}
	return redirection{at, fmt.Sprintf("%s:%d", to.Host, to.ClientPort(s.Origin.TLS))}
}

// cameForLeader reports whether the client may have been told, just before it connected,
// that this node leads.
func (r *Router) cameForLeader() bool {
	s := r.session
	const staleAnswer = 2 * time.Second
	return s.engine.Node.LedWithin(time.Duration(s.engine.store.Tick()-s.created) + staleAnswer)
}

func (r *Router) mayUseSentinel() bool {
	node := r.session.engine.Node
	return node.HasSentinelClients() && !node.RoutingState().Sharded && !r.clusterAware.Load()
}

// MustFindLeader reports whether the client took this node for the leader, and will look for
// the new one only if it is disconnected. It may be called from any goroutine.
func (s *Session) MustFindLeader() bool { return s.Routing.served.Load() && s.Routing.mayUseSentinel() }

func (r *Router) endBatch() {
	if r.holdUntil = (time.Time{}); r.closeAfterBatch {
		r.session.Peer.CloseAfterReply()
	}
}

// stateChanged returns a channel that is closed when a blocked command should call
// mustReroute. On a single server it is nil.
func (r *Router) stateChanged() <-chan struct{} {
	if r.state == nil {
		return nil
	}
	return r.state.Changed
}

// mustReroute reports whether a blocked command must be routed again.
func (r *Router) mustReroute() bool {
	now := r.session.engine.Node.RoutingState()
	if now.LeaderTerm != r.state.LeaderTerm || !r.canServe(now) || now.Sharded != r.state.Sharded {
		return true
	}
	r.state = now
	return false
}

// serves reports whether a transaction may use a waiter's keys.
func (e *Engine) serves(keys [][]byte) bool {
	if e.Node == nil {
		return true
	}
	ranges := e.Node.RoutingState().Serves
	for _, key := range keys {
		if !ranges.HasKey(key) {
			return false
		}
	}
	return true
}
