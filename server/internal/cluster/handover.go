package cluster

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/yoredb/yore/internal/cluster/topology"
)

// A successor is a voter that is ready to lead, unless err says why it is not.
type successor struct {
	raft.Server
	err error
}

var errNotReady = errors.New("it is still applying commits or checking its disk")

// failover transfers leadership to the voter with that ID. If the ID is "", it asks all voters at
// once, and tries them in the order in which they become ready.
func (r *LeaderTerm) failover(ctx context.Context, to string) error {
	var asking sync.WaitGroup
	defer asking.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	others := r.membersExcept(r.node.Self.ID)
	successors, asked := make(chan successor, len(others)), 0
	for _, node := range others {
		if (to == "" || node.ID == to) && r.votes(node.ID) {
			asked++
			asking.Go(func() { successors <- r.awaitSuccessor(ctx, node) })
		}
	}

	err := errors.New("no other node of the shard can lead")
	var deadline <-chan time.Time // nil while this node takes commands
	for range asked {
		var next successor
		select {
		case next = <-successors:
		case <-deadline:
			return err
		}
		if err = next.err; err != nil {
			continue
		}
		if deadline == nil {
			defer r.end(errNotLeading) // if Raft still has it leading, a new LeaderTerm begins
			if err := r.stopCommands(); err != nil {
				return err
			}
		}
		if err = r.transferLeadership(ctx, next.Server); err == nil {
			return nil
		}
		deadline = time.After(r.node.Timeout)
	}
	return err
}

// awaitSuccessor returns when a voter has applied all that this node has applied now, and has shown
// that its disk works.
func (r *LeaderTerm) awaitSuccessor(ctx context.Context, node topology.Node) successor {
	s := successor{Server: raft.Server{ID: raft.ServerID(node.ID), Address: raft.ServerAddress(node.PeerAddr())}}
	for end := r.node.Data.End(); ; {
		if s.err = r.awaitFollower(ctx, node); s.err != nil {
			return s
		}
		// Raft counts an entry as applied while it still waits for the fsm.
		_, err := r.node.askIfFit(ctx, s.Server, end)
		if err == nil {
			return s
		}
		if !isRemoteError(err, errNotReady) || !sleep(ctx, checkInterval) {
			s.err = fmt.Errorf("%s cannot lead: %w", node.Addr(), err)
			return s
		}
	}
}

// askIfFit has a voter check that its disk takes a write, and that its data has reached a time. A
// node of an earlier release checks neither.
func (n *Node) askIfFit(ctx context.Context, v raft.Server, atLeast int64) (*termReply, error) {
	reply, err := termMethod.Call(ctx, n.network, n.addressOf(v), termQuery{n.group(), n.epoch(), true, atLeast})
	if err != nil {
		return nil, err
	}
	if reply.ID != string(v.ID) {
		return nil, errOtherNode
	}
	return &reply, nil
}

// checkFit is the voter's side of askIfFit.
func (m *member) checkFit(ctx context.Context, atLeast int64) error {
	if m.sender.slowDisk.Load() {
		return errDiskHangs
	}
	if m.node.Data.End() < atLeast || !m.checkingFit.TryLock() {
		return errNotReady
	}
	defer m.checkingFit.Unlock()
	return m.node.checkDisk(ctx)
}

// stopCommands lets running commands finish and has new ones wait, so that a hand-over fails none.
func (r *LeaderTerm) stopCommands() error {
	if !r.leaderTerm.CompareAndSwap(r, nil) {
		return errNotLeading
	}
	r.node.refresh()
	r.node.Data.Yield()
	if err := r.Confirm(); err != nil {
		return err
	}
	r.polls.confirmedLast.Store(true)
	return nil
}

func (r *LeaderTerm) transferLeadership(ctx context.Context, to raft.Server) error {
	for {
		err := await(ctx, r.raft.LeadershipTransferToServer(to.ID, to.Address))
		// Raft reports the failure of an earlier transfer a moment before it has ended it.
		if !errors.Is(err, raft.ErrLeadershipTransferInProgress) || !sleep(ctx, checkInterval) {
			return err
		}
	}
}
