package cluster

import (
	"context"
	"errors"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
)

var errAbsent = errors.New("the node is absent")

// An absentPeer fails some requests, and then takes all.
type absentPeer struct {
	raftTransport
	failures int
	snapshot string
}

func (p *absentPeer) answer() error {
	if p.failures--; p.failures >= 0 {
		return errAbsent
	}
	return nil
}

func (p *absentPeer) AppendEntries(raft.ServerID, raft.ServerAddress, *raft.AppendEntriesRequest, *raft.AppendEntriesResponse) error {
	return p.answer()
}

func (p *absentPeer) InstallSnapshot(_ raft.ServerID, _ raft.ServerAddress, _ *raft.InstallSnapshotRequest, _ *raft.InstallSnapshotResponse, from io.Reader) error {
	data, err := io.ReadAll(from)
	p.snapshot = string(data)
	return errors.Join(err, p.answer())
}

func (p *absentPeer) RequestPreVote(raft.ServerID, raft.ServerAddress, *raft.RequestPreVoteRequest, *raft.RequestPreVoteResponse) error {
	return p.answer()
}

// leadingSender returns a sender whose node leads "follower", and the term.
func leadingSender(t *testing.T, to *absentPeer) (*sender, uint64) {
	config := raft.DefaultConfig()
	config.LocalID, config.LogOutput = "leader", io.Discard
	const timeout = 10 * time.Millisecond // the only voter cannot lose an election
	config.HeartbeatTimeout, config.ElectionTimeout, config.LeaderLeaseTimeout = timeout, timeout, timeout
	logs, snapshots := raft.NewInmemStore(), raft.NewInmemSnapshotStore()
	_, own := raft.NewInmemTransport("leader")
	must(t, raft.BootstrapCluster(config, logs, logs, snapshots, own, raft.Configuration{Servers: []raft.Server{
		{ID: "leader", Address: "leader"}, {ID: "follower", Address: "follower", Suffrage: raft.Nonvoter},
	}}))
	leader, err := raft.NewRaft(config, new(transcript), logs, logs, snapshots, own)
	must(t, err)
	t.Cleanup(func() { leader.Shutdown() })
	<-leader.LeaderCh()
	s := &sender{raftTransport: to, ctx: t.Context(), timeout: time.Minute, log: hclog.NewNullLogger(), tryDisk: func() error { return nil }}
	s.raft.Store(leader)
	return s, leader.CurrentTerm()
}

// Raft lengthens its pause after each error, and after each refusal that does not say otherwise.
func TestRaftSeesNoReasonToPauseReplication(t *testing.T) {
	p := &absentPeer{failures: 10}
	s, term := leadingSender(t, p)
	var resp raft.AppendEntriesResponse
	must(t, s.AppendEntries("follower", "follower", &raft.AppendEntriesRequest{Term: term, PrevLogEntry: 1}, &resp))
	if !resp.NoRetryBackoff {
		t.Error("Raft would pause after a refusal")
	}
	p.failures = 10
	must(t, s.InstallSnapshot("follower", "follower", &raft.InstallSnapshotRequest{Term: term}, nil, strings.NewReader("meta")))
	if p.snapshot != "meta" {
		t.Errorf("the follower got the snapshot %q", p.snapshot)
	}
}

func TestRequestsThatAreNotHeldForAnAbsentNode(t *testing.T) {
	p := new(absentPeer)
	s, term := leadingSender(t, p)
	for name, c := range map[string]struct {
		id   raft.ServerID
		addr raft.ServerAddress
		req  raft.AppendEntriesRequest
	}{
		"a heartbeat":     {"follower", "follower", raft.AppendEntriesRequest{Term: term}},
		"an earlier term": {"follower", "follower", raft.AppendEntriesRequest{Term: term - 1, PrevLogEntry: 1}},
		"a removed node":  {"removed", "removed", raft.AppendEntriesRequest{Term: term, PrevLogEntry: 1}},
		"an old address":  {"follower", "old", raft.AppendEntriesRequest{Term: term, PrevLogEntry: 1}},
	} {
		p.failures = 10
		if err := s.AppendEntries(c.id, c.addr, &c.req, new(raft.AppendEntriesResponse)); !errors.Is(err, errAbsent) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestWhenANodeAsksForVotes(t *testing.T) {
	s, _ := leadingSender(t, &absentPeer{failures: maxIdleConns}) // as after a restart of the voter
	want := func(want error) {
		t.Helper()
		if err := s.RequestPreVote("follower", "follower", nil, nil); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
	want(nil)
	ended, end := context.WithCancel(t.Context())
	end()
	s.ctx = ended
	want(context.Canceled)
	s.tryDisk = func() error { return io.ErrShortWrite }
	want(io.ErrShortWrite)
	s.slowDisk.Store(true)
	want(errSlowDisk)
}
