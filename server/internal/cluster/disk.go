package cluster

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/hashicorp/raft"
)

// Heartbeats do not touch the disk, so Raft never notices a disk that hangs. Each member therefore
// times the writes that replication has to wait for. The longer one takes, the more follows:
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

// watchDisk returns when the member has stopped and the disk has answered.
func (m *member) watchDisk() {
	var waiting sync.WaitGroup
	defer waiting.Wait()
	for sleep(m.ctx, diskCheckInterval) {
		answered, cancel := context.WithCancel(m.ctx)
		waiting.Go(func() {
			defer cancel()
			m.node.dir.AwaitWrites()
			m.node.Data.AwaitWrites()
		})
		m.timeDisk(answered)
	}
}

// timeDisk acts on the time that passes until the context ends. It counts intervals rather than
// read a clock, so that a pause of the whole process is not blamed on the disk.
func (m *member) timeDisk(answered context.Context) {
	n, failed := m.node, false
	for waited := diskCheckInterval; sleep(answered, diskCheckInterval); waited += diskCheckInterval {
		late := waited - time.Duration(m.applying.Load()/(minWriteRate/1000))*time.Millisecond
		m.sender.slowDisk.Store(late >= n.Timeout)
		if late >= 3*n.hangLimit() {
			failed = true
			n.setRaftErr(errDiskHangs)
		}
		if late >= n.hangLimit() && m.raft.State() == raft.Leader {
			m.resignIfReplaceable(answered)
		}
	}
	m.sender.slowDisk.Store(false)
	if failed && m.ctx.Err() == nil {
		n.setRaftErr(nil)
	}
}

// resignIfReplaceable stops a leader whose disk hangs, if the other voters can do without it. Raft's
// main loop may be waiting for the disk, so the leader itself tells a successor to start an election.
func (m *member) resignIfReplaceable(answered context.Context) {
	n := m.node
	ctx, cancel := context.WithTimeout(answered, n.hangLimit()/4)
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
	if fit <= len(voters)/2 || answered.Err() != nil {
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
