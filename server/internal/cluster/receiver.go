package cluster

import (
	"context"
	"errors"
	"io"

	"github.com/hashicorp/raft"

	"github.com/yoredb/yore/server/internal/cluster/raftdir"
)

// A receiver is Raft's transport, with a leader's requests corrected on their way in.
//
// The Raft library relies on a long tail of entries that a snapshot already covers, and FORGET
// allows no such tail. Without one, a follower refuses entries that follow its own snapshot, so the
// leader sends a snapshot. The follower then deletes its whole log, acknowledged entries included,
// but remembers where the log ended, and refuses entries for ever (hashicorp/raft issue 697).
//
// The receiver adds the rules of the Raft paper that prevent this:
//   - What the follower's snapshot covers is committed, and so matches the log of any current leader.
//   - A request commits no entry beyond those that it has shown to match.
//   - A snapshot whose last entry the follower already has leaves the follower's log in place.
//
// Raft itself still checks every term, and is given no entry that the leader did not send.
type receiver struct {
	raftTransport
	dir      *raftdir.Dir
	requests chan raft.RPC
}

type raftTransport interface {
	raft.Transport
	raft.WithPreVote
	raft.WithClose
}

// errLogReplaced asks for a new run of Raft, which is the only way to have it read again where its
// log ends.
var errLogReplaced = errors.New("the leader's snapshot has replaced a log that conflicted with it")

func newReceiver(transport raftTransport, dir *raftdir.Dir) *receiver {
	return &receiver{transport, dir, make(chan raft.RPC)}
}

// Consumer implements raft.Transport.
func (r *receiver) Consumer() <-chan raft.RPC { return r.requests }

// run passes requests to Raft until the context ends, or until Raft must be restarted.
func (r *receiver) run(ctx context.Context) (err error) {
	for err == nil {
		select {
		case rpc := <-r.raftTransport.Consumer():
			err = r.receive(ctx, rpc)
		case <-ctx.Done():
			err = context.Cause(ctx)
		}
	}
	return err
}

func (r *receiver) receive(ctx context.Context, rpc raft.RPC) error {
	switch req := rpc.Command.(type) {
	case *raft.InstallSnapshotRequest:
		return r.receiveSnapshot(ctx, rpc, req)
	case *raft.AppendEntriesRequest:
		rpc.Command = afterSnapshot(*req, r.dir.SnapshotIndex())
	}
	return r.forward(ctx, rpc)
}

// afterSnapshot returns the part of a request that a follower's snapshot does not cover. With a
// snapshot at 7, "6 to 9 follow 5" becomes "8 and 9", with no previous entry to check.
func afterSnapshot(req raft.AppendEntriesRequest, snapshot uint64) *raft.AppendEntriesRequest {
	count := uint64(len(req.Entries))
	req.LeaderCommitIndex = min(req.LeaderCommitIndex, req.PrevLogEntry+count)
	if req.PrevLogEntry <= snapshot {
		req.Entries = req.Entries[min(snapshot-req.PrevLogEntry, count):]
		req.PrevLogEntry, req.PrevLogTerm = 0, 0
	}
	return &req
}

// receiveSnapshot has Raft install a snapshot only if the follower lacks its last entry. An empty
// append finds that out, in turn with the requests that Raft is still working on.
func (r *receiver) receiveSnapshot(ctx context.Context, rpc raft.RPC, req *raft.InstallSnapshotRequest) error {
	probe := raft.AppendEntriesRequest{
		RPCHeader: req.RPCHeader, Term: req.Term,
		PrevLogEntry: req.LastLogIndex, PrevLogTerm: req.LastLogTerm, LeaderCommitIndex: req.LastLogIndex,
	}
	reply, err := r.call(ctx, raft.RPC{Command: afterSnapshot(probe, r.dir.SnapshotIndex())})
	if err != nil {
		return err
	}
	result := new(raft.InstallSnapshotResponse)
	if probed, ok := reply.Response.(*raft.AppendEntriesResponse); ok {
		result.RPCHeader, result.Term, result.Success = probed.RPCHeader, probed.Term, probed.Success
	}
	// The probe also fails if compaction has just deleted the entry. The leader then tries again.
	if !result.Success && r.dir.SnapshotIndex() < req.LastLogIndex {
		return r.install(ctx, rpc, req.LastLogIndex)
	}
	_, _ = io.Copy(io.Discard, rpc.Reader) // the connection's next request follows the snapshot
	rpc.Respond(result, reply.Error)
	return nil
}

func (r *receiver) install(ctx context.Context, rpc raft.RPC, index uint64) error {
	last, err := r.dir.LastIndex()
	if err != nil {
		return err
	}
	reply, err := r.call(ctx, rpc)
	if err != nil {
		return err
	}
	rpc.Respond(reply.Response, reply.Error)
	if last >= index && r.dir.SnapshotIndex() >= index {
		return errLogReplaced
	}
	return nil
}

// call forwards a request and returns Raft's reply, which the sender does not get.
func (r *receiver) call(ctx context.Context, rpc raft.RPC) (raft.RPCResponse, error) {
	replies := make(chan raft.RPCResponse, 1)
	rpc.RespChan = replies
	if err := r.forward(ctx, rpc); err != nil {
		return raft.RPCResponse{}, err
	}
	select {
	case reply := <-replies:
		return reply, context.Cause(ctx) // a reply that follows a disk error may be wrong
	case <-ctx.Done():
		return raft.RPCResponse{}, context.Cause(ctx)
	}
}

func (r *receiver) forward(ctx context.Context, rpc raft.RPC) error {
	// A snapshot that was stored but not restored ends the context. Raft must get no entry that
	// follows such a snapshot.
	if err := context.Cause(ctx); err != nil {
		return err
	}
	select {
	case r.requests <- rpc:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
