package cluster

import (
	"context"
	"time"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/cluster/slot"
)

// Each shard's leader ships the shard's files. A restore cuts all shards at one time, and the store has
// no Raft state, so it needs two more things from a shard:
//
//   - Which slots it had at that time. shardMeta.Slots dates each change by the last commit before it.
//     In a move, the target makes an empty commit after it gains the slots, and the source makes one
//     before it loses them, dated after the gain. So the slots have an owner at every time, unless the
//     source's clock is over a second behind.
//   - A log that reaches that time. An idle shard makes an empty commit when another shard has written.

// finishTimeout is how long a leader that stops or leaves waits for its last commits to be shipped.
const finishTimeout = 3 * time.Second

func (r *LeaderTerm) leadBackup() {
	if b, p := r.node.Data.Backup, r.placement; b != nil {
		slots := func() slot.History { return r.meta.Load().Slots }
		b.Lead(replica.Shard{Cluster: p.Map.Cluster, ID: p.Shard, Epoch: p.Epoch, Term: r.term, Slots: slots, Left: r.shardsThatLeft})
	}
}

func (r *LeaderTerm) shardsThatLeft() (ids []int) {
	m := r.meta.Load().Map
	for id := 1; id <= m.LastShard; id++ {
		if m.Shard(id) == nil {
			ids = append(ids, id)
		}
	}
	return ids
}

func (n *Node) followBackup(p placement) {
	switch b := n.Data.Backup; {
	case b == nil:
	case p.Shard == 0:
		b.Follow(replica.Shard{})
	default:
		b.Follow(replica.Shard{Cluster: p.Map.Cluster, ID: p.Shard})
	}
}

// extendIdleLog makes an empty commit if the shard's log ends before another shard's last write.
func (r *LeaderTerm) extendIdleLog() {
	if data := r.node.Data; data.Backup != nil && data.End() <= r.node.lastChangeElsewhere() {
		data.Seal(0)
	}
}

func (n *Node) lastChangeElsewhere() (t int64) {
	n.eachOtherLeader(func(s *status) { t = max(t, s.LastChange) })
	return t
}

// finishBackup has a leader ship its log up to the present, unless the store fails.
func (n *Node) finishBackup() {
	r, b := n.RoutingState().LeaderTerm, n.Data.Backup
	if r == nil || b == nil {
		return
	}
	ctx, cancel := context.WithTimeout(r.ctx, finishTimeout)
	defer cancel()
	end := n.Data.End()
	n.Data.Seal(end)
	b.Flush(ctx, end)
}
