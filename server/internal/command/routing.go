package command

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
)

// In a cluster, a command that needs data is placed before it runs: it is admitted under
// the node's present standing, or held until it can be, or sent elsewhere. Its transaction
// checks that the era is still the same. Since a new era takes effect by waiting for all
// transactions, none can run in the wrong one.

// maxHold is how long one batch of commands waits for an election or a move. It is below
// the 5 s after which go-redis would send the batch again.
const maxHold = 3 * time.Second

const (
	errCrossSlot   replyError = "CROSSSLOT Keys in request don't hash to the same slot"
	errUnformed    replyError = "CLUSTERDOWN Hash slot not served"
	errLeaderless  replyError = "CLUSTERDOWN The shard has no leader that this node can reach"
	errMoving      replyError = "TRYAGAIN The slot is being moved to another shard"
	errNotLocal    replyError = "ERR Script attempted to access a non local key in a cluster node"
	errOnlyDefault replyError = "ERR a cluster of several shards has only database 0"
)

// errDisplaced says that a command has done nothing, and must be placed again.
var errDisplaced = errors.New("the node's standing has changed")

func isDisplaced(err error) bool {
	return errors.Is(err, errDisplaced) || errors.Is(err, replica.ErrFollowing)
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

// isMisplaced reports whether place turned a command away.
func isMisplaced(err error) bool {
	reply, _ := errors.AsType[replyError](err)
	return isRedirection(err) || slices.Contains([]replyError{errCrossSlot, errUnformed, errLeaderless, errMoving}, reply)
}

// routing is a session's part in this.
type routing struct {
	need need // of the running command
	// standing admitted that command. It is nil if the command needs no data.
	standing  *cluster.RoutingState
	holdUntil time.Time // zero until the batch has been held

	readOnly bool // the client accepts stale reads
	// A client that has never spoken of the cluster may be one of Sentinel's.
	clusterAware, served atomic.Bool
	dismissed            bool // it is to be closed after this batch
}

// route decides whether a command may run here. It may wait.
func (s *Session) route(cmd *command, argv [][]byte) error {
	standing := s.engine.node.RoutingState()
	if standing.Sharded {
		if err := refuseIfSharded(cmd, argv); err != nil {
			return err
		}
	}
	if s.call.Tx == nil {
		s.routing.need = s.needOf(cmd, argv)
		return s.place()
	}
	// The transaction's own command was placed, and holds off any new era.
	switch admitted, n := s.routing.standing, s.needOf(cmd, argv); {
	case admitted == nil:
	case !n.ranges.Minus(admitted.Serves).Empty():
		return errNotLocal
	case n.sweeps && admitted.Leaving:
		return replyError("ERR a script with keys cannot act on a whole shard while slots are leaving it")
	}
	return nil
}

// place sets s.routing.standing to one that admits s.routing.need.
func (s *Session) place() error {
	r, node := &s.routing, s.engine.node
	if r.standing = nil; !r.need.data {
		return nil
	}
	for held := false; ; held = true {
		standing := node.RoutingState()
		switch {
		case !standing.Formed:
			return errUnformed
		case standing.Sharded && r.need.crosses:
			return errCrossSlot
		case standing.Sharded && s.profile.db != 0:
			return errOnlyDefault
		case r.admits(standing):
			if r.standing = standing; standing.LeaderTerm != nil && !r.served.Load() {
				r.served.Store(true)
			}
			return nil
		}
		if at, to, known := r.need.destination(node, standing); known {
			return s.redirect(at, to, held)
		}
		if r.hold(standing) {
			continue
		}
		if standing.LeaderTerm != nil && standing.Leaving {
			return errMoving
		}
		return errLeaderless
	}
}

func (r *routing) admits(standing *cluster.RoutingState) bool {
	n := &r.need
	return n.ranges.Minus(standing.Serves).Empty() && (!n.sweeps || !standing.Leaving) &&
		(standing.LeaderTerm != nil || standing.Member && r.readOnly && !n.writes)
}

// hold waits a little for news, and reports false if the batch has waited long enough.
func (r *routing) hold(standing *cluster.RoutingState) bool {
	if r.holdUntil.IsZero() {
		r.holdUntil = time.Now().Add(maxHold)
	}
	left := time.Until(r.holdUntil)
	if left <= 0 {
		return false
	}
	select {
	case <-standing.Changed:
	case <-time.After(min(left, 20*time.Millisecond)): // other shards' leaders are no part of it
	}
	return true
}

// placeAgain is place for a command that has been displaced.
func (s *Session) placeAgain() error {
	// The store may refuse writes a moment before the standing says why.
	if r := &s.routing; !s.eraEnded() && !r.hold(s.engine.node.RoutingState()) {
		return errLeaderless
	}
	defer s.Tick()
	return s.place()
}

// rerunIfDisplaced follows a command that has run, with the outcome err. A read of the past
// has no transaction to keep it in one era, so it is made again if that has ended.
func (s *Session) rerunIfDisplaced(cmd *command, argv [][]byte, err error) error {
	for !cmd.transacts() && (cmd.is(readOnly) || cmd.name == "now") && (s.eraEnded() || isDisplaced(err)) && !s.peer.Closing() {
		s.call.Out.Truncate(min(s.replyStart, s.call.Out.Len()))
		if err := s.placeAgain(); err != nil {
			return err
		}
		err = s.run(cmd, argv)
	}
	return err
}

// eraEnded reports whether the running command was admitted in an earlier era.
func (s *Session) eraEnded() bool {
	admitted := s.routing.standing
	return admitted != nil && admitted.Generation != s.engine.node.RoutingState().Generation
}

// reign returns the one that must be confirmed before the running command's reply is shown.
func (r *routing) reign() *cluster.LeaderTerm {
	if r.standing == nil {
		return nil
	}
	return r.standing.LeaderTerm
}

// destination returns the node that should run the command, if that is known to be another.
func (n *need) destination(node *cluster.Node, standing *cluster.RoutingState) (at int, to topology.Node, known bool) {
	missing := n.ranges.Minus(standing.Serves)
	if missing.Empty() && !standing.Member {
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
		for at = range standing.Serves.Runs() {
			break
		}
	}
	return at, standing.Leader, standing.Leader.ID != "" && standing.Leader.ID != node.Self.ID
}

// errHungUp is written to a connection that has been closed.
const errHungUp replyError = "TRYAGAIN This node is no longer the leader"

// redirect returns MOVED. Sentinel's clients do not know that reply, and look for the leader
// only when they must connect again. So they are dropped: at once, if nothing has been done
// for this batch and they had reason to come here.
func (s *Session) redirect(at int, to topology.Node, held bool) error {
	if s.mayUseSentinel() {
		if s.routing.dismissed = true; s.call.Out.Len() == 0 && (held || s.routing.served.Load() || s.cameForLeader()) {
			s.peer.Abort()
			return errHungUp
		}
	}
	return redirection{at, fmt.Sprintf("%s:%d", to.Host, to.ClientPort(s.origin.TLS))}
}

// cameForLeader reports whether the client may have been told, just before it connected,
// that this node leads.
func (s *Session) cameForLeader() bool {
	const hearsay = 2 * time.Second
	return s.engine.node.LedWithin(time.Duration(s.engine.store.Tick()-s.created) + hearsay)
}

func (s *Session) mayUseSentinel() bool {
	node := s.engine.node
	return node.HasSentinelClients() && !node.RoutingState().Sharded && !s.routing.clusterAware.Load()
}

// MustFindLeader reports whether the client took this node for the leader, and has no way
// to learn better but to be disconnected. It may be called from any goroutine.
func (s *Session) MustFindLeader() bool { return s.routing.served.Load() && s.mayUseSentinel() }

func (s *Session) endBatchInCluster() {
	if s.routing.holdUntil = (time.Time{}); s.routing.dismissed {
		s.peer.CloseAfterReply()
	}
}

// standingChanged returns a channel that is closed when a blocked command should ask
// whether it is displaced. On a single server it is nil.
func (s *Session) standingChanged() <-chan struct{} {
	if s.routing.standing == nil {
		return nil
	}
	return s.routing.standing.Changed
}

// outstayed reports whether a blocked command must be placed again.
func (s *Session) outstayed() bool {
	r := &s.routing
	now := s.engine.node.RoutingState()
	if now.LeaderTerm != r.standing.LeaderTerm || !r.admits(now) || now.Sharded != r.standing.Sharded {
		return true
	}
	r.standing = now
	return false
}

// serves reports whether a transaction may use a waiter's keys.
func (e *Engine) serves(keys [][]byte) bool {
	if e.node == nil {
		return true
	}
	ranges := e.node.RoutingState().Serves
	for _, key := range keys {
		if !ranges.HasKey(key) {
			return false
		}
	}
	return true
}

func acceptStaleReads(accept bool) handler {
	return clusterOnly(func(c *Call) { c.routing.readOnly = accept })
}

func clusterOnly(do func(*Call)) handler {
	return func(c *Call, args [][]byte) error {
		if c.engine.cluster == nil {
			return refuseCluster(c, args)
		}
		do(c)
		c.Out.OK()
		return nil
	}
}
