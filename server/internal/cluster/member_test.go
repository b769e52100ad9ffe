package cluster

import (
	"io"
	"log/slog"
	"net"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/yoredb/yore/server/internal/cluster/peer"
)

func loopbackTransport(t *testing.T) *raft.NetworkTransport {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	log := slog.New(slog.DiscardHandler)
	network := peer.New([]net.Listener{listener}, nil, log)
	transport := newTransport(network.Raft("group", listener.Addr().String()), log)
	network.Serve()
	t.Cleanup(func() {
		must(t, transport.Close())
		network.Close()
	})
	return transport
}

func TestALeaderKeepsReplicatingAfterRefusals(t *testing.T) {
	own, other := loopbackTransport(t), loopbackTransport(t)
	config := raft.DefaultConfig()
	config.LocalID, config.LogOutput = "leader", io.Discard
	const timeout = 10 * time.Millisecond // the only voter cannot lose an election
	config.HeartbeatTimeout, config.ElectionTimeout, config.LeaderLeaseTimeout = timeout, timeout, timeout
	store, snapshots := raft.NewInmemStore(), raft.NewInmemSnapshotStore()
	must(t, raft.BootstrapCluster(config, store, store, snapshots, own, raft.Configuration{Servers: []raft.Server{
		{ID: "leader", Address: own.LocalAddr()},
		{ID: "follower", Address: other.LocalAddr(), Suffrage: raft.Nonvoter},
	}}))
	leader, err := raft.NewRaft(config, new(transcript), store, store, snapshots, own)
	must(t, err)
	defer leader.Shutdown()
	<-leader.LeaderCh()

	deadline := time.After(time.Minute)
	for appends := 0; appends < 200; {
		select {
		case rpc := <-other.Consumer():
			req := rpc.Command.(*raft.AppendEntriesRequest)
			resp := raft.AppendEntriesResponse{Term: req.Term, LastLog: req.PrevLogEntry, Success: true, NoRetryBackoff: true}
			if len(req.Entries) > 0 {
				appends++
				resp.Success = appends%4 != 0
				must(t, leader.Apply(nil, 0).Error()) // so that the leader always has more to send
				must(t, leader.Apply(nil, 0).Error())
			}
			rpc.Respond(&resp, nil)
		case <-deadline:
			t.Fatalf("the leader stopped replicating after %d requests", appends)
		}
	}
}
