package cluster

import (
	"cmp"
	"context"
	"errors"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/raft"

	"github.com/yoredb/yore/server/internal/cluster/peer"
)

// A node whose folder was restored from a copy has forgotten votes that it cast and entries that it
// acknowledged. It could help to elect a second leader in one term, or a leader that lacks an
// acknowledged write. So it neither votes nor stands until it has asked the other voters how far they
// have got. From then on it votes as if it had their highest term and their most recent log.
//
// Every majority that the node was part of had other voters in it. So it needs answers from all the
// others, or from so many that were not restored that one of them was in each such majority.
//
// Those that answer also take over its skip of versions. If the shard has lost writes, all of them
// must answer, so no leader hands out those writes' versions again.

// A voteFloor is the least that a candidate must have.
type voteFloor struct {
	Term     uint64 `json:"term"` // the candidate's must be higher
	LogTerm  uint64 `json:"log_term"`
	LogIndex uint64 `json:"log_index"`
}

// voteFloorKey is where Raft's stable store keeps the voteFloor of a restored node.
const voteFloorKey = "vote_floor"

func (f voteFloor) admitsLog(term, index uint64) bool {
	return cmp.Or(cmp.Compare(term, f.LogTerm), cmp.Compare(index, f.LogIndex)) >= 0
}

func (f voteFloor) raisedTo(other voteFloor) voteFloor {
	f.Term = max(f.Term, other.Term)
	if f.admitsLog(other.LogTerm, other.LogIndex) {
		f.LogTerm, f.LogIndex = other.LogTerm, other.LogIndex
	}
	return f
}

type floorRequest struct {
	group
	SkippedTo uint64 `json:"skipped_to"`
}

// A floorReply is how far a voter has got.
type floorReply struct {
	voteFloor
	ID       string `json:"id"`
	Restored bool   `json:"restored"` // and so it may have got further
}

const floorMethod peer.Method[floorRequest, floorReply] = "vote-floor"

func (n *Node) handleFloor(_ context.Context, q floorRequest) (floorReply, error) {
	m := n.member.Load()
	if m == nil || n.mustBeIn(q.group) != nil {
		return floorReply{}, errWrongShard
	}
	if err := n.Data.SkipVersionsTo(q.SkippedTo); err != nil {
		return floorReply{}, err
	}
	reply := floorReply{ID: n.Self.ID, Restored: n.Data.Restored()}
	err := n.load(voteFloorKey, &reply.voteFloor)
	stats := m.raft.Stats()
	number := func(name string) uint64 {
		value, _ := strconv.ParseUint(stats[name], 10, 64) // Raft has just formatted it
		return value
	}
	reply.voteFloor = reply.
		raisedTo(voteFloor{number("term"), number("last_log_term"), number("last_log_index")}).
		raisedTo(voteFloor{LogTerm: number("last_snapshot_term"), LogIndex: number("last_snapshot_index")})
	return reply, err
}

// askFloor asks one voter. A node of storage format 1's release can tell only its term.
func (n *Node) askFloor(ctx context.Context, voter raft.Server) (reply floorReply, ok bool) {
	ctx, cancel := context.WithTimeout(ctx, statusTimeout)
	defer cancel()
	reply, err := floorMethod.Call(ctx, n.network, n.addressOf(voter), floorRequest{n.group(), n.Data.SkippedTo()})
	if err != nil {
		s, err := statusMethod.Call(ctx, n.network, n.addressOf(voter), statusQuery{})
		if err != nil || s == nil || s.State.MaxFormat != 0 || s.State.Term == 0 || s.group != n.group() {
			return reply, false
		}
		reply = floorReply{voteFloor: voteFloor{Term: s.State.Term}, ID: s.Node.ID}
	}
	return reply, reply.ID == string(voter.ID)
}

// floorOf returns the floor that some replies give, and whether they are enough for a node with so
// many other voters.
func floorOf(replies []floorReply, others int) (floor voteFloor, enough bool) {
	intact := 0
	for _, reply := range replies {
		floor = floor.raisedTo(reply.voteFloor)
		if !reply.Restored {
			intact++
		}
	}
	othersInMajority := (others + 1) / 2
	return floor, len(replies) == others || intact > others-othersInMajority
}

// A voteGuard is the transport of a restored node. It stops requests for votes, in both directions,
// that do not reach the floor.
type voteGuard struct {
	raftTransport
	floor    atomic.Pointer[voteFloor] // nil until it is known
	requests chan raft.RPC
}

var errBelowFloor = errors.New("a node that was restored from a copy cannot yet take part in this election")

// guardVotes returns the transport as it is, unless the node has been restored since it joined its shard.
func (m *member) guardVotes(transport raftTransport) raftTransport {
	n, g := m.node, &voteGuard{raftTransport: transport, requests: make(chan raft.RPC)}
	var floor *voteFloor
	switch err := n.load(voteFloorKey, &floor); {
	case n.Data.Restored() || err != nil:
		n.workers.Go(func() { g.floor.Store(m.learnFloor()) })
	case floor == nil:
		return transport
	default:
		g.floor.Store(floor)
	}
	n.workers.Go(func() { g.run(m.ctx) })
	return g
}

// learnFloor asks the other voters until enough have answered, and stores the floor. It returns nil
// if the member stops first.
func (m *member) learnFloor() *voteFloor {
	n := m.node
	n.Log.Warn("this node was restored from a copy, so it does not vote until the other members of its shard have answered")
	for pause := checkInterval; sleep(m.ctx, pause); pause = watchInterval {
		if n.member.Load() != m {
			continue
		}
		floor, enough := m.pollFloor()
		if !enough {
			continue
		}
		err := n.save(voteFloorKey, floor)
		if err == nil {
			err = n.Data.ClearRestored()
		}
		if err != nil {
			m.fail(err)
			return nil
		}
		n.Log.Info("voting again", "after_term", floor.Term)
		return &floor
	}
	return nil
}

func (m *member) pollFloor() (floor voteFloor, enough bool) {
	var (
		asking  sync.WaitGroup
		mu      sync.Mutex
		replies []floorReply
		others  int
	)
	voters := m.voters()
	for _, voter := range voters {
		if string(voter.ID) == m.node.Self.ID {
			continue
		}
		others++
		asking.Go(func() {
			if reply, ok := m.node.askFloor(m.ctx, voter); ok {
				mu.Lock()
				defer mu.Unlock()
				replies = append(replies, reply)
			}
		})
	}
	asking.Wait()
	floor, enough = floorOf(replies, others)
	return floor, enough && len(voters) > 0
}

// admits reports whether a request may pass. A pre-vote passes in any term, so that a candidate whose
// term is too low goes on to raise it.
func (g *voteGuard) admits(request any) bool {
	floor := g.floor.Load()
	switch r := request.(type) {
	case *raft.RequestPreVoteRequest:
		return floor != nil && floor.admitsLog(r.LastLogTerm, r.LastLogIndex)
	case *raft.RequestVoteRequest:
		return floor != nil && floor.admitsLog(r.LastLogTerm, r.LastLogIndex) && r.Term > floor.Term
	}
	return true
}

// run passes requests on until the context ends.
func (g *voteGuard) run(ctx context.Context) {
	for {
		select {
		case rpc := <-g.raftTransport.Consumer():
			if !g.admits(rpc.Command) {
				rpc.Respond(nil, errBelowFloor)
				continue
			}
			select {
			case g.requests <- rpc:
			case <-ctx.Done():
			}
		case <-ctx.Done():
			return
		}
	}
}

// Consumer implements raft.Transport.
func (g *voteGuard) Consumer() <-chan raft.RPC { return g.requests }

// RequestVote implements raft.Transport.
func (g *voteGuard) RequestVote(id raft.ServerID, to raft.ServerAddress, req *raft.RequestVoteRequest, resp *raft.RequestVoteResponse) error {
	if !g.admits(req) {
		return errBelowFloor
	}
	return g.raftTransport.RequestVote(id, to, req, resp)
}

// RequestPreVote implements raft.WithPreVote.
func (g *voteGuard) RequestPreVote(id raft.ServerID, to raft.ServerAddress, req *raft.RequestPreVoteRequest, resp *raft.RequestPreVoteResponse) error {
	if !g.admits(req) {
		return errBelowFloor
	}
	return g.raftTransport.RequestPreVote(id, to, req, resp)
}
