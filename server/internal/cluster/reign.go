package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"sync"
	"time"

	"github.com/hashicorp/raft"
)

// A LeaderTerm is one stretch in which a node leads its shard, and its memory holds all that
// the shard has agreed on.
type LeaderTerm struct {
	*member
	term uint64
	ctx  context.Context
	end  context.CancelCauseFunc

	polls   polls
	admin   sync.Mutex // held to change the members
	editing sync.Mutex // held to change the map
	steward steward
	moves   moves
}

var errNotLeading = errors.New("this node is not the leader")

// lead proposes the store's commits until the node stops leading.
func (m *member) lead() {
	n := m.node
	r := &LeaderTerm{member: m, term: m.raft.CurrentTerm()}
	r.ctx, r.end = context.WithCancelCause(m.ctx)
	defer r.end(errNotLeading)
	if await(r.ctx, m.raft.Barrier(0)) != nil || !m.leadsIn(r.term) || r.found() != nil {
		return
	}
	n.Data.Lead(r.term)
	m.reign.Store(r)
	n.refresh()
	n.Log.Info("leading the shard", "shard", m.place.Shard, "term", r.term)

	var chores sync.WaitGroup
	chores.Go(r.tend)
	chores.Go(r.watchRaft)
	r.proposeCommits()

	r.end(errNotLeading)
	m.reign.Store(nil)
	n.refresh()
	n.Data.StepDown()
	chores.Wait()
	r.moves.close()
	n.Log.Info("no longer leading the shard", "shard", m.place.Shard)
}

// found gives a new shard its charter.
func (r *LeaderTerm) found() error {
	if r.charter.Load().Map != nil {
		return nil
	}
	shard := r.place.Map.Shard(r.place.Shard)
	return r.amend(amendment{Map: r.place.Map, Members: shard.Nodes[:1], Gain: shard.Ranges})
}

func (r *LeaderTerm) watchRaft() {
	ticker := time.NewTicker(glance)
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

// proposeCommits keeps one batch on its way at a time. So no batch is agreed on without
// the one before it, and all that is committed meanwhile shares the next one's syncs.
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

// propose returns when an entry has been agreed on and applied here. A failure ends the
// reign, since the entry may yet take effect.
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

func (r *LeaderTerm) amend(a amendment) error {
	text, err := json.Marshal(a)
	if err != nil {
		return err
	}
	return r.propose(amendmentEntry, text)
}

// handOver makes another voter the leader. Commands wait meanwhile, and those that have
// begun are finished, so none fails.
func (r *LeaderTerm) handOver(ctx context.Context, to raft.Server) error {
	if !r.reign.CompareAndSwap(r, nil) {
		return errNotLeading
	}
	defer r.end(errNotLeading) // if Raft still has it leading, another reign begins
	r.node.refresh()
	r.node.Data.Yield()
	if err := r.Confirm(); err != nil {
		return err
	}
	r.polls.confirmedLast.Store(true)
	return await(ctx, r.raft.LeadershipTransferToServer(to.ID, to.Address))
}
