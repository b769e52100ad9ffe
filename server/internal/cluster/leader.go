package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"sync"
	"time"
)

// A LeaderTerm is one period in which a node leads its shard. Throughout it, the node's memory
// holds every commit that the shard has agreed on.
type LeaderTerm struct {
	*member
	term uint64
	ctx  context.Context
	end  context.CancelCauseFunc

	polls       polls
	membersMu   sync.Mutex // held to change the members
	mapMu       sync.Mutex // held to change the map
	coordinator coordinator
	moves       moves
}

var errNotLeading = errors.New("this node is not the leader")

// lead proposes the store's commits until the node stops leading.
func (m *member) lead() {
	n := m.node
	r := &LeaderTerm{member: m, term: m.raft.CurrentTerm()}
	r.ctx, r.end = context.WithCancelCause(m.ctx)
	defer r.end(errNotLeading)
	if await(r.ctx, m.raft.Barrier(0)) != nil || !m.leadsIn(r.term) || r.initShard() != nil {
		return
	}
	// The store takes its format from the folder, which catching up may have raised before the shard.
	if r.raiseShard(n.clusterFormat()) != nil {
		return
	}
	n.Data.Lead(r.term)
	r.leadBackup()
	m.leaderTerm.Store(r)
	n.refresh()
	n.Log.Info("leading the shard", "shard", m.placement.Shard, "term", r.term)

	var background sync.WaitGroup
	background.Go(r.runBackground)
	background.Go(r.watchRaft)
	background.Go(r.handOverIfUnwritable)
	r.proposeCommits()

	r.end(errNotLeading)
	m.leaderTerm.Store(nil)
	n.refresh()
	n.followBackup(m.placement)
	n.Data.StepDown()
	background.Wait()
	r.moves.close()
	n.Log.Info("no longer leading the shard", "shard", m.placement.Shard)
}

// initShard proposes the first metadata of a new shard. It does nothing for an existing shard.
func (r *LeaderTerm) initShard() error {
	if r.meta.Load().Map != nil {
		return nil
	}
	shard := r.placement.Map.Shard(r.placement.Shard)
	return r.changeMeta(metaChange{Map: r.placement.Map, Members: shard.Nodes[:1], Gain: shard.Ranges})
}

func (r *LeaderTerm) watchRaft() {
	ticker := time.NewTicker(checkInterval)
	defer ticker.Stop()
	for r.ctx.Err() == nil && r.leadsIn(r.term) {
		select {
		case <-r.raft.LeaderCh():
		case <-ticker.C:
		case <-r.ctx.Done():
		}
	}
	r.end(errNotLeading)
}

// proposeCommits keeps one batch in flight at a time. So Raft never commits a batch without the
// one before it, and the commits made meanwhile share the syncs of the next batch.
func (r *LeaderTerm) proposeCommits() {
	for {
		select {
		case <-r.node.Data.Ready():
			if batch := r.node.Data.Take(); batch != nil && r.proposeBatch(batch) != nil {
				return
			}
		case <-r.ctx.Done():
			return
		}
	}
}

func (r *LeaderTerm) proposeBatch(batch []byte) error {
	kind, last := batchStart, wholeBatch
	for ; len(batch) > maxPayload; kind, last, batch = batchMiddle, batchEnd, batch[maxPayload:] {
		if err := r.propose(kind, batch[:maxPayload]); err != nil {
			return err
		}
	}
	return r.propose(last, batch)
}

// propose returns when Raft has committed an entry and this node has applied it. A failure ends
// the LeaderTerm, because the entry may still take effect later.
func (r *LeaderTerm) propose(kind entryKind, payload []byte) error {
	if r.ctx.Err() != nil {
		return errNotLeading
	}
	future := r.raft.Apply(encodeEntry(kind, r.term, payload), 0)
	if await(r.ctx, future) != nil || future.Response() != nil {
		r.end(errNotLeading)
		return errNotLeading
	}
	return nil
}

func (r *LeaderTerm) changeMeta(a metaChange) error {
	text, err := json.Marshal(a)
	if err != nil {
		return err
	}
	return r.propose(metaChangeEntry, text)
}
