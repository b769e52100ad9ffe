package cluster

import (
	"context"
	"errors"
	"log/slog"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/yoredb/yore/server/internal/cluster/peer"
)

// A member is one run of Raft on a node.
type member struct {
	fsm
	placement  placement
	raft       *raft.Raft
	store      *store
	sender     *sender
	guard      *voteGuard                 // nil unless the node has been restored
	leaderTerm atomic.Pointer[LeaderTerm] // nil unless it takes commands as the leader

	checkingFit sync.Mutex // keeps trial writes from queueing on a slow disk
}

// checkInterval is how often a member checks the Raft state for which there is no notification.
const checkInterval = 25 * time.Millisecond

// serveShard runs Raft until the context ends, the disk fails, or an entry cannot be applied.
func (n *Node) serveShard(ctx context.Context, p placement) error {
	for {
		if err := n.runMember(ctx, p); !errors.Is(err, errLogReplaced) {
			return err
		}
		n.Log.Info("restarting Raft", "reason", errLogReplaced)
	}
}

func (n *Node) runMember(ctx context.Context, p placement) (err error) {
	if err := n.dir.DeleteConflictingLog(); err != nil {
		return err
	}
	m := &member{placement: p}
	m.node = n
	m.ctx, m.fail = context.WithCancelCause(ctx)
	m.meta.Store(new(shardMeta))
	defer m.fail(nil)

	m.store = &store{Dir: n.dir, ctx: m.ctx, fail: m.fail}
	stream := n.raftStream(m.ctx, p)
	m.sender = &sender{
		raftTransport: newTransport(stream, n.Log), ctx: m.ctx,
		timeout: n.Timeout, log: peer.Logger(n.Log), tryDisk: n.Data.TryWrite,
	}
	transport := newReceiver(m.guardVotes(m.sender), n.dir)
	if m.raft, err = raft.NewRaft(n.raftConfig(), m, m.store, m.store, m.store.Snapshots(), transport); err != nil {
		return errors.Join(context.Cause(m.ctx), err, transport.Close())
	}
	m.sender.raft.Store(m.raft)
	n.member.Store(m)
	var background sync.WaitGroup
	background.Go(func() { m.fail(transport.run(m.ctx)) })
	background.Go(m.compactUntilDone)
	background.Go(m.watchDisk)
	background.Go(func() { // not after the loop below, which may be waiting for the disk
		<-m.ctx.Done()
		if cause := context.Cause(m.ctx); ctx.Err() == nil && !errors.Is(cause, errLogReplaced) {
			n.setRaftErr(cause)
		}
		err = m.shutDown()
	})

	ticker := time.NewTicker(checkInterval)
	defer ticker.Stop()
	for m.ctx.Err() == nil {
		n.refresh()
		if m.raft.State() == raft.Leader {
			m.lead()
		}
		select {
		case <-m.raft.LeaderCh():
		case <-ticker.C:
		case <-m.ctx.Done():
		}
	}

	background.Wait()
	return errors.Join(context.Cause(m.ctx), err)
}

// shutDown takes the member out of its shard at once, and then waits for Raft to stop.
func (m *member) shutDown() error {
	m.node.member.Store(nil)
	m.node.refresh()
	stopped := m.raft.Shutdown()
	_ = m.sender.Close() // so that Raft need not wait for silent peers
	return stopped.Error()
}

func newTransport(stream raft.StreamLayer, log *slog.Logger) *raft.NetworkTransport {
	addresses, _ := stream.(raft.ServerAddressProvider)
	return raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
		Stream: stream, ServerAddressProvider: addresses, Logger: peer.Logger(log), MaxPool: maxIdleConns, Timeout: 5 * time.Second,
		// Raft's pipeline can deadlock when a follower refuses a request, and the leader then never
		// replicates to that follower again. A leader proposes one batch at a time anyway.
		MaxRPCsInFlight: 1,
	})
}

func (n *Node) raftConfig() *raft.Config {
	c := raft.DefaultConfig()
	c.LocalID, c.Logger = raft.ServerID(n.Self.ID), peer.Logger(n.Log)
	c.HeartbeatTimeout, c.ElectionTimeout, c.LeaderLeaseTimeout = n.Timeout, n.Timeout, n.Timeout
	c.MaxAppendEntries = 16
	c.SnapshotThreshold, c.SnapshotInterval = math.MaxInt64, time.Hour // see compact
	c.ShutdownOnRemove = false
	return c
}

// await returns a future's error, or stops waiting when the context ends. A future that is
// pending when Raft shuts down may never complete.
func await(ctx context.Context, f raft.Future) error {
	done := make(chan error, 1)
	go func() { done <- f.Error() }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// servers returns the latest configuration, committed or not.
func (m *member) servers() []raft.Server { return m.raft.GetConfiguration().Configuration().Servers }

func (m *member) voters() (voters []raft.Server) {
	for _, s := range m.servers() {
		if s.Suffrage == raft.Voter {
			voters = append(voters, s)
		}
	}
	return voters
}

func (m *member) votes(id string) bool {
	for _, s := range m.voters() {
		if s.ID == raft.ServerID(id) {
			return true
		}
	}
	return false
}

func (m *member) leadsIn(term uint64) bool {
	return m.raft.State() == raft.Leader && m.raft.CurrentTerm() == term
}

// leader returns the ID of the leader, or "" if there is none or it has gone quiet.
func (m *member) leader() string {
	_, id := m.raft.LeaderWithID()
	if string(id) != m.node.Self.ID && time.Since(m.raft.LastContact()) > m.node.Timeout/2 {
		return ""
	}
	return string(id)
}
