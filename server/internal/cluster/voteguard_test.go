package cluster

import (
	"testing"

	"github.com/hashicorp/raft"
)

func TestARestoredNodeHearsFromEveryMajority(t *testing.T) {
	for _, c := range []struct {
		others, intact, restored int
		enough                   bool
	}{
		{0, 0, 0, true},
		{1, 0, 0, false}, {1, 0, 1, true},
		{2, 1, 0, false}, {2, 2, 0, true}, {2, 0, 2, true},
		{3, 1, 1, false}, {3, 2, 0, true},
		{4, 2, 1, false}, {4, 3, 0, true}, {4, 0, 4, true},
	} {
		replies := make([]floorReply, c.intact+c.restored)
		for i := range c.restored {
			replies[i].Restored = true
		}
		if _, enough := floorOf(replies, c.others); enough != c.enough {
			t.Errorf("%+v: got %t", c, enough)
		}
	}
}

func TestARestoredNodeVotesAsIfItHadLostNothing(t *testing.T) {
	vote := func(term, logTerm, logIndex uint64) any {
		return &raft.RequestVoteRequest{Term: term, LastLogTerm: logTerm, LastLogIndex: logIndex}
	}
	var g voteGuard
	if g.admits(vote(99, 99, 99)) || g.admits(new(raft.RequestPreVoteRequest)) || g.admits(&raft.AppendEntriesRequest{Term: 99}) {
		t.Error("before the floor is known, nothing may pass")
	}
	if g.joining.Store(true); !g.admits(new(raft.AppendEntriesRequest)) || g.admits(vote(99, 99, 99)) {
		t.Error("a node that knows no voter must take entries, and only those")
	}
	floor, _ := floorOf([]floorReply{{voteFloor: voteFloor{5, 4, 20}}, {voteFloor: voteFloor{7, 3, 30}}}, 2)
	g.floor.Store(&floor)
	for request, want := range map[any]bool{
		vote(8, 4, 20): true, vote(8, 5, 1): true,
		vote(7, 4, 20): false, vote(8, 4, 19): false, vote(8, 3, 30): false,
		&raft.RequestPreVoteRequest{Term: 6, LastLogTerm: 4, LastLogIndex: 20}: true,
		&raft.RequestPreVoteRequest{Term: 8, LastLogTerm: 4, LastLogIndex: 19}: false,

		&raft.AppendEntriesRequest{Term: 7}: true, &raft.InstallSnapshotRequest{Term: 7}: true,
		&raft.AppendEntriesRequest{Term: 6}: false, &raft.InstallSnapshotRequest{Term: 6}: false,
	} {
		if g.admits(request) != want {
			t.Errorf("%+v: want %t", request, want)
		}
	}
}
