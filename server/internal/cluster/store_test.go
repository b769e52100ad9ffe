package cluster

import (
	"context"
	"errors"
	"io"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/yoredb/yore/internal/sys/vfs"
	"github.com/yoredb/yore/server/internal/cluster/raftdir"
)

// A storeRun is a run of Raft on a store. The test plays the other nodes.
type storeRun struct {
	*store
	raft  *raft.Raft
	other *raft.InmemTransport
}

func startOnStore(t *testing.T, dir *raftdir.Dir) *storeRun {
	r := &storeRun{store: &store{Dir: dir}}
	r.ctx, r.fail = context.WithCancelCause(t.Context())
	_, own := raft.NewInmemTransport("follower")
	_, r.other = raft.NewInmemTransportWithTimeout("leader", time.Minute)
	r.other.Connect("follower", own)
	config := raft.DefaultConfig()
	config.LocalID, config.LogOutput = "follower", io.Discard
	var err error
	r.raft, err = raft.NewRaft(config, new(transcript), r.store, r.store, r.Snapshots(), own)
	must(t, err)
	return r
}

func (r *storeRun) vote(candidate string, term, lastTerm uint64) bool {
	header := raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte(candidate), Addr: []byte(candidate)}
	req := raft.RequestVoteRequest{RPCHeader: header, Term: term, LastLogIndex: 9, LastLogTerm: lastTerm, LeadershipTransfer: true}
	var resp raft.RequestVoteResponse
	return r.other.RequestVote("follower", "follower", &req, &resp) == nil && resp.Granted
}

// replicate sends a whole log, written as for a follower, and commits its first entry.
func (r *storeRun) replicate(log string) bool {
	req := raft.AppendEntriesRequest{RPCHeader: leaderHeader, Term: termAt(log, len(log)), LeaderCommitIndex: 1}
	for i := 1; i <= len(log); i++ {
		req.Entries = append(req.Entries, &raft.Log{Index: uint64(i), Term: termAt(log, i)})
	}
	var resp raft.AppendEntriesResponse
	return r.other.AppendEntries("follower", "follower", &req, &resp) == nil && resp.Success
}

func (r *storeRun) install(index, term uint64) bool {
	req := raft.InstallSnapshotRequest{
		RPCHeader: leaderHeader, SnapshotVersion: 1, Term: term, LastLogIndex: index, LastLogTerm: term,
		Configuration: raft.EncodeConfiguration(raft.Configuration{}),
	}
	var resp raft.InstallSnapshotResponse
	return r.other.InstallSnapshot("follower", "follower", &req, &resp, strings.NewReader("")) == nil && resp.Success
}

// The script makes Raft read entries, store a term and a vote, truncate, append, and install a snapshot.
func TestEachDiskOperationOfRaftMayFail(t *testing.T) {
	for name, lasting := range map[string]bool{"once": false, "from then on": true} {
		t.Run(name, func(t *testing.T) {
			at := int64(1)
			for failRaftAt(t, at, lasting) {
				at++
			}
		})
	}
}

// failRaftAt fails one operation, and reports whether there were that many.
func failRaftAt(t *testing.T, at int64, lasting bool) bool {
	disk := vfs.NewMem()
	dir, err := raftdir.Open(disk, "")
	must(t, err)
	r := startOnStore(t, dir)
	if !r.vote("first", 1, 1) || !r.replicate("111") {
		t.Fatal("a working disk refused")
	}
	must(t, errors.Join(r.raft.Shutdown().Error(), dir.Close()))
	dir, err = raftdir.Open(disk, "") // with no entry in its cache
	must(t, err)

	var operations atomic.Int64
	disk.FailWith(func(string, string) error {
		if n := operations.Add(1); n == at || lasting && n > at {
			return syscall.EIO
		}
		return nil
	})
	r = startOnStore(t, dir)
	voted := r.vote("second", 2, 1)
	replicated := r.replicate("1122")
	installed := r.install(7, 3)
	must(t, r.raft.Shutdown().Error())
	if (!voted || !replicated || !installed) && !errors.Is(context.Cause(r.ctx), syscall.EIO) {
		t.Fatalf("operation %d: Raft refused a request, and its run goes on", at)
	}

	disk.FailWith(nil)
	must(t, dir.TryWrite())
	disk.PowerCut(nil)
	dir, err = raftdir.Open(disk, "")
	must(t, err)
	term, _ := dir.GetUint64([]byte(voteTermKey))
	candidate, _ := dir.Get([]byte(voteCandidateKey))
	if stored := term == 2; stored != (string(candidate) == "second") || voted && !stored {
		t.Fatalf("operation %d: the vote is stored as %q in term %d; given: %v", at, candidate, term, voted)
	}
	if last, _ := dir.LastIndex(); replicated && last != 4 && dir.SnapshotIndex() != 7 || installed && dir.SnapshotIndex() != 7 {
		t.Fatalf("operation %d: what was acknowledged is not stored", at)
	}
	r = startOnStore(t, dir)
	if !r.install(7, 3) {
		t.Fatalf("operation %d: the next run does not work", at)
	}
	must(t, r.raft.Shutdown().Error())
	return operations.Load() >= at
}
