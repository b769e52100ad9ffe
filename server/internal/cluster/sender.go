package cluster

import (
	"bytes"
	"context"
	"errors"
	"io"
	"slices"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
)

// A sender is Raft's transport, with rules for the requests that go out:
//   - A run of Raft that has ended sends nothing (see store).
//   - Entries and snapshots are sent again until the follower answers. Raft would pause for up to
//     ten seconds after repeated failures, however soon the follower was back.
//   - A request does not fail just because the other node has restarted since the last one.
//   - A node asks for votes only if its disk answers.
type sender struct {
	raftTransport
	ctx     context.Context // ends with the run
	timeout time.Duration   // Config.Timeout
	log     hclog.Logger
	tryDisk func() error // makes a write to the data folder

	raft     atomic.Pointer[raft.Raft] // nil until Raft has started
	slowDisk atomic.Bool
}

const (
	// maxIdleConns is how many connections to each node are kept between requests.
	maxIdleConns = 3
	// resendInterval is the pause before a follower is tried again.
	resendInterval = 50 * time.Millisecond
)

var errSlowDisk = errors.New("this node does not stand for election while it waits for its disk")

// send makes a request. One that fails at once is repeated, until it must have had a new connection.
func (s *sender) send(request func() error) (err error) {
	began := time.Now()
	for range maxIdleConns + 1 {
		if err := context.Cause(s.ctx); err != nil {
			return err
		}
		if err = request(); err == nil || time.Since(began) > s.timeout {
			break
		}
	}
	return err
}

// deliver makes a request until it is answered, or this node no longer leads that follower in that term.
func (s *sender) deliver(id raft.ServerID, addr raft.ServerAddress, term uint64, request func() error) error {
	err := s.send(request)
	for err != nil && s.leads(id, addr, term) && sleep(s.ctx, resendInterval) {
		s.log.Warn("cannot replicate to a follower", "peer", addr, "error", err)
		if err = context.Cause(s.ctx); err == nil {
			err = request()
		}
	}
	return err
}

func (s *sender) leads(id raft.ServerID, addr raft.ServerAddress, term uint64) bool {
	r := s.raft.Load()
	if r == nil || r.State() != raft.Leader || r.CurrentTerm() != term {
		return false
	}
	return slices.ContainsFunc(r.GetConfiguration().Configuration().Servers, func(other raft.Server) bool {
		return other.ID == id && other.Address == addr
	})
}

// AppendEntries implements raft.Transport.
func (s *sender) AppendEntries(id raft.ServerID, addr raft.ServerAddress, req *raft.AppendEntriesRequest, resp *raft.AppendEntriesResponse) error {
	request := func() error { return s.raftTransport.AppendEntries(id, addr, req, resp) }
	if heartbeat := req.PrevLogEntry == 0 && len(req.Entries) == 0; heartbeat {
		return s.send(request)
	}
	err := s.deliver(id, addr, req.Term, request)
	if err == nil && !resp.Success && !resp.NoRetryBackoff && resp.Term <= req.Term {
		sleep(s.ctx, resendInterval) // in place of Raft's own pause
		resp.NoRetryBackoff = true
	}
	return err
}

// InstallSnapshot implements raft.Transport.
func (s *sender) InstallSnapshot(id raft.ServerID, addr raft.ServerAddress, req *raft.InstallSnapshotRequest, resp *raft.InstallSnapshotResponse, from io.Reader) error {
	data, err := io.ReadAll(from) // it is only the shard's metadata
	if err != nil {
		return err
	}
	return s.deliver(id, addr, req.Term, func() error {
		return s.raftTransport.InstallSnapshot(id, addr, req, resp, bytes.NewReader(data))
	})
}

// RequestPreVote implements raft.WithPreVote.
func (s *sender) RequestPreVote(id raft.ServerID, addr raft.ServerAddress, req *raft.RequestPreVoteRequest, resp *raft.RequestPreVoteResponse) error {
	if s.slowDisk.Load() {
		return errSlowDisk
	}
	if err := s.tryDisk(); err != nil {
		return err
	}
	return s.send(func() error { return s.raftTransport.RequestPreVote(id, addr, req, resp) })
}

// RequestVote implements raft.Transport. Raft has just stored the node's own vote, so a slow disk
// is no reason to hold this request back.
func (s *sender) RequestVote(id raft.ServerID, addr raft.ServerAddress, req *raft.RequestVoteRequest, resp *raft.RequestVoteResponse) error {
	return s.send(func() error { return s.raftTransport.RequestVote(id, addr, req, resp) })
}

// TimeoutNow implements raft.Transport. It gives up early, because Raft takes no entry and tries no
// other successor until it has returned. The response has no content.
func (s *sender) TimeoutNow(id raft.ServerID, addr raft.ServerAddress, req *raft.TimeoutNowRequest, _ *raft.TimeoutNowResponse) error {
	done := make(chan error, 1)
	go func() {
		done <- s.send(func() error { return s.raftTransport.TimeoutNow(id, addr, req, new(raft.TimeoutNowResponse)) })
	}()
	select {
	case err := <-done:
		return err
	case <-time.After(s.timeout / 2):
		return context.DeadlineExceeded
	}
}
