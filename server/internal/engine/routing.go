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

// In a cluster, a command that needs data is placed before it runs: it is admitted under
// the node's present standing, or held until it can be, or sent elsewhere. Its transaction
// checks that the era is still the same. Since a new era takes effect by waiting for all
// transactions, none can run in the wrong one.

// maxHold is how long one batch of commands waits for an election or a move. It is below
// the 5 s after which go-redis would send the batch again.
const maxHold = 3 * time.Second

const (
	errCrossSlot   command.Error = "CROSSSLOT Keys in request don't hash to the same slot"
	errUnformed    command.Error = "CLUSTERDOWN Hash slot not served"
	errLeaderless  command.Error = "CLUSTERDOWN The shard has no leader that this node can reach"
	errMoving      command.Error = "TRYAGAIN The slot is being moved to another shard"
	errNotLocal    command.Error = "ERR Script attempted to access a non local key in a cluster node"
	errOnlyDefault command.Error = "ERR a cluster of several shards has only database 0"
)

// errReroute says that a command has done nothing, and must be placed again.
var errReroute = errors.New("the node's standing has changed")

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

// isRoutingError reports whether place turned a command away.
func isRoutingError(err error) bool {
	reply, _ := errors.AsType[command.Error](err)
	return isRedirection(err) || slices.Contains([]command.Error{errCrossSlot, errUnformed, errLeaderless, errMoving}, reply)
}

// Router is a session's part in this.
type Router struct {
	session *Session

	needs requirements // of the running command
	// state admitted that command. It is nil if the command needs no data.
	state     *cluster.RoutingState
	holdUntil time.Time // zero until the batch has been held

	ReadOnly bool // the client accepts stale reads
	// A client that has never spoken of the cluster may be one of Sentinel's.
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
	// The transaction's own command was placed, and holds off any new era.
	switch admitted, n := r.state, r.requirementsOf(cmd, argv); {
	case admitted == nil:
	case !n.ranges.Minus(admitted.Serves).Empty():
		return errNotLocal
	case n.wholeShard && admitted.Leaving:
		return command.Error("ERR a script with keys cannot act on a whole shard while slots are leaving it")
	}
	return nil
}

// admit sets s.routing.standing to one that admits s.routing.need.
func (r *Router) admit() error {
	node := r.session.engine.Node
	if r.state = nil; !r.needs.data {
		return nil
	}
	for held := false; ; held = true {
		state := node.RoutingState()
		switch {
		case !state.Formed:
			return errUnformed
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
		return errLeaderless
	}
}

func (r *Router) canServe(state *cluster.RoutingState) bool {
	n := &r.needs
	return n.ranges.Minus(state.Serves).Empty() && (!n.wholeShard || !state.Leaving) &&
		(state.LeaderTerm != nil || state.Member && r.ReadOnly && !n.writes)
}

// hold waits a little for news, and reports false if the batch has waited long enough.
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
	case <-time.After(min(left, 20*time.Millisecond)): // other shards' leaders are no part of it
	}
	return true
}

// reroute is place for a command that has been displaced.
func (r *Router) reroute() error {
	// The store may refuse writes a moment before the standing says why.
	if !r.generationChanged() && !r.hold(r.session.engine.Node.RoutingState()) {
		return errLeaderless
	}
	defer r.session.Tick()
	return r.admit()
}

// rerunIfRerouted follows a command that has run, with the outcome err. A read of the past
// has no transaction to keep it in one era, so it is made again if that has ended.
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

// generationChanged reports whether the running command was admitted in an earlier era.
func (r *Router) generationChanged() bool {
	admitted := r.state
	return admitted != nil && admitted.Generation != r.session.engine.Node.RoutingState().Generation
}

// leaderTerm returns the one that must be confirmed before the running command's reply is shown.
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

// redirect returns MOVED. Sentinel's clients do not know that reply, and look for the leader
// only when they must connect again. So they are dropped: at once, if nothing has been done
// for this batch and they had reason to come here.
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
	const hearsay = 2 * time.Second
	return s.engine.Node.LedWithin(time.Duration(s.engine.store.Tick()-s.created) + hearsay)
}

func (r *Router) mayUseSentinel() bool {
	node := r.session.engine.Node
	return node.HasSentinelClients() && !node.RoutingState().Sharded && !r.clusterAware.Load()
}

// MustFindLeader reports whether the client took this node for the leader, and has no way
// to learn better but to be disconnected. It may be called from any goroutine.
func (s *Session) MustFindLeader() bool { return s.Routing.served.Load() && s.Routing.mayUseSentinel() }

func (r *Router) endBatch() {
	if r.holdUntil = (time.Time{}); r.closeAfterBatch {
		r.session.Peer.CloseAfterReply()
	}
}

// stateChanged returns a channel that is closed when a blocked command should ask
// whether it is displaced. On a single server it is nil.
func (r *Router) stateChanged() <-chan struct{} {
	if r.state == nil {
		return nil
	}
	return r.state.Changed
}

// mustReroute reports whether a blocked command must be placed again.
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
