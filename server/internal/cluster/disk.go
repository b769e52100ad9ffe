package cluster

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/hashicorp/raft"
)

// Heartbeats do not touch the disk, so Raft never notices a disk that hangs. Each node therefore
// times the writes that replication has to wait for, and reports the wait in its status. The longer
// the wait, the more follows:
//
//	Config.Timeout   the member asks for no votes
//	hangLimit        a leader stops, if a majority of its shard has disks that answer quickly
//	3 × hangLimit    the member shows as failed, until the write returns
//
// So a leader stays where no other would do better: when it is alone, or every disk is slow.
const (
	diskCheckInterval = 100 * time.Millisecond
	// minWriteRate, in bytes a second, gives a large commit more time.
	minWriteRate = 16 << 20
)

var errDiskHangs = errors.New("the disk does not answer: a write or a sync has not returned")

func (n *Node) hangLimit() time.Duration { return max(2*n.Timeout, time.Second) }

// checkDisk returns why the node could not store an entry and apply it. It waits for a disk that hangs.
func (n *Node) checkDisk(ctx context.Context) error {
	if err := n.Data.Writable(); err != nil {
		return err
	}
	if err := cmp.Or(n.Data.TryWrite(), ctx.Err()); err != nil {
		return err
	}
	return n.dir.TryWrite()
}

// diskWait returns how long the disk has kept replication waiting, or 0.
func (n *Node) diskWait() time.Duration { return time.Duration(n.diskWaited.Load()) }

// timeDisk keeps diskWait up to date, until the node has stopped and the disk has answered. It counts
// intervals rather than read a clock, so that a pause of the whole process is not blamed on the disk.
func (n *Node) timeDisk() {
	for sleep(n.ctx, diskCheckInterval) {
		waiting, answered := context.WithCancel(n.ctx)
		n.workers.Go(func() {
			defer answered()
			n.dir.AwaitWrites()
			n.Data.AwaitWrites()
		})
		for sleep(waiting, diskCheckInterval) {
			n.diskWaited.Add(int64(diskCheckInterval))
		}
		n.diskWaited.Store(0)
	}
}

// diskDelay is the node's diskWait, less the time that the commit being applied may take.
func (m *member) diskDelay() time.Duration {
	return m.node.diskWait() - time.Duration(m.applying.Load()/(minWriteRate/1000))*time.Millisecond
}

// watchDisk acts on the diskDelay until the member stops.
func (m *member) watchDisk() {
	n, failed := m.node, false
	for sleep(m.ctx, diskCheckInterval/2) {
		delay := m.diskDelay()
		m.sender.slowDisk.Store(delay >= n.Timeout)
		if delay >= 3*n.hangLimit() {
			failed = true
			n.setRaftErr(errDiskHangs)
		} else if failed && m.ctx.Err() == nil {
			failed = false
			n.setRaftErr(nil)
		}
		if delay >= n.hangLimit() && m.raft.State() == raft.Leader {
			m.resignIfReplaceable()
		}
	}
}

// resignIfReplaceable stops a leader whose disk hangs, if the other voters can do without it. Raft's
// main loop may be waiting for the disk, so the leader itself tells a successor to start an election.
func (m *member) resignIfReplaceable() {
	n := m.node
	ctx, cancel := context.WithTimeout(m.ctx, n.hangLimit()/4)
	defer cancel()
	voters := m.voters()
	replies := make([]*termReply, len(voters))
	var asking sync.WaitGroup
	for i, v := range voters {
		if string(v.ID) != n.Self.ID {
			asking.Go(func() { replies[i], _ = n.askIfFit(ctx, v, 0) }) // an unfit voter has no reply
		}
	}
	asking.Wait()

	fit, best := 0, -1
	for i, reply := range replies {
		if reply == nil {
			continue
		}
		if fit++; best < 0 || reply.LastIndex > replies[best].LastIndex {
			best = i
		}
	}
	if fit <= len(voters)/2 || m.diskDelay() < n.hangLimit() {
		return
	}
	req := &raft.TimeoutNowRequest{RPCHeader: raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte(n.Self.ID)}}
	_ = m.sender.TimeoutNow(voters[best].ID, voters[best].Address, req, nil) // or else they elect once the heartbeats stop
	m.fail(errDiskHangs)
}

// handOverIfUnwritable makes another node the leader when this one refuses writes, as on a full
// disk. If none is fit to lead, this one goes on serving reads.
func (r *LeaderTerm) handOverIfUnwritable() {
	n := r.node
	for sleep(r.ctx, watchInterval) {
		if cause := n.Data.Writable(); cause != nil {
			ctx, cancel := context.WithTimeout(r.member.ctx, 3*n.Timeout)
			if r.failover(ctx, "") == nil {
				n.Log.Warn("handed over the lead, because this node cannot write", "error", cause)
			}
			cancel()
		}
	}
}
