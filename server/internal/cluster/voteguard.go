package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/raft"

	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/server/internal/cluster/peer"
)

// A node whose folder was restored from a copy has forgotten votes that it cast and entries that it
// acknowledged. It could help to elect a second leader in one term or a leader that lacks an
// acknowledged write, or count for a leader that has been replaced. So it neither votes, stands nor
// follows until it has asked the other voters how far they have got. From then on it acts as if it had
// their highest term and their most recent log.
//
// Every majority that the node was part of had other voters in it. So it needs answers from all the
// others, or from so many that were not restored that one of them was in each such majority.
//
// Those that answer also take over its skip of versions. If the shard has lost writes, all of them
// must answer, so no leader hands out those writes' versions again.

// A voteFloor is the least that a candidate must have.
type voteFloor struct {
	Term     uint64 `json:"term"` // a candidate's must be higher, and a leader's no lower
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
	// Voters are those of the end of its log. The asker's own may be as old as its copy.
	Voters []raft.Server `json:"voters,omitempty"`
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
	reply.voteFloor = reply.raisedTo(m.reached())
	reply.Voters = m.voters() // last, so that they are no older than the log
	return reply, err
}

// reached returns the member's term, and the end of its log.
func (m *member) reached() voteFloor {
	stats := m.raft.Stats()
	number := func(name string) uint64 {
		value, _ := strconv.ParseUint(stats[name], 10, 64) // Raft has just formatted it
		return value
	}
	return voteFloor{number("term"), number("last_log_term"), number("last_log_index")}.
		raisedTo(voteFloor{LogTerm: number("last_snapshot_term"), LogIndex: number("last_snapshot_index")})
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

// A voteGuard is the transport of a restored node. It stops requests that do not reach the floor:
// those of leaders, and those for votes in both directions.
type voteGuard struct {
	raftTransport
	floor    atomic.Pointer[voteFloor] // nil until it is known
	requests chan raft.RPC
	// Until the floor is known:
	joining atomic.Bool            // the node knows no voter to ask, and only a leader's entries can name any
	trouble atomic.Pointer[string] // whom it waits for
}

var errBelowFloor = errors.New("a node that was restored from a copy cannot yet take part in this term")

// guardVotes returns the transport as it is, unless the node has been restored since it joined its shard.
func (m *member) guardVotes(transport raftTransport) raftTransport {
	n, g := m.node, &voteGuard{raftTransport: transport, requests: make(chan raft.RPC)}
	var floor *voteFloor
	switch err := n.load(voteFloorKey, &floor); {
	case n.Data.Restored() || err != nil:
		n.workers.Go(func() { g.floor.Store(m.learnFloor(g)) })
	case floor == nil:
		return transport
	default:
		g.floor.Store(floor)
	}
	m.guard = g
	n.workers.Go(func() { g.run(m.ctx) })
	return g
}

// learnFloor asks the other voters until enough have answered, and stores the floor. It returns nil
// if the member stops first.
func (m *member) learnFloor(g *voteGuard) *voteFloor {
	n := m.node
	n.Log.Warn("this node was restored from a copy, so it takes no part in its shard until the other members have answered")
	var latest floorReply // of the nodes that have answered, the one with the most recent log
	for pause := checkInterval; sleep(m.ctx, pause); pause = watchInterval {
		if n.member.Load() != m {
			continue
		}
		latest = mostRecent(latest, floorReply{voteFloor: m.reached(), Voters: m.voters()})
		asked := latest.Voters
		g.joining.Store(len(asked) == 0)
		replies, silent := m.pollFloor(asked)
		if latest = mostRecent(latest, replies...); len(asked) == 0 || !slices.Equal(latest.Voters, asked) {
			continue
		}
		floor, enough := floorOf(replies, len(replies)+len(silent))
		if !enough {
			m.waitFor(g, silent)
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

// mostRecent returns the reply with the most recent log, of those that list voters.
func mostRecent(best floorReply, replies ...floorReply) floorReply {
	for _, reply := range replies {
		if len(reply.Voters) > 0 && !reply.admitsLog(best.LogTerm, best.LogIndex) {
			best = reply
		}
	}
	return best
}

// pollFloor asks all other voters at once.
func (m *member) pollFloor(voters []raft.Server) (replies []floorReply, silent []raft.Server) {
	var (
		asking sync.WaitGroup
		mu     sync.Mutex
	)
	for _, voter := range voters {
		if string(voter.ID) == m.node.Self.ID {
			continue
		}
		asking.Go(func() {
			reply, ok := m.node.askFloor(m.ctx, voter)
			mu.Lock()
			defer mu.Unlock()
			if ok {
				replies = append(replies, reply)
			} else {
				silent = append(silent, voter)
			}
		})
	}
	asking.Wait()
	return replies, silent
}

// waitFor tells the operator which voters have not answered.
func (m *member) waitFor(g *voteGuard, silent []raft.Server) {
	var names []string
	for _, voter := range silent {
		name := string(voter.Address)
		if node := m.node.lastSeen(topology.Node{ID: string(voter.ID)}); node.Host != "" {
			name = node.Addr()
		}
		names = append(names, name)
	}
	slices.Sort(names)
	text := fmt.Sprintf("its folder is a copy, so it waits to hear from %s; if that cannot be, and the shard has no leader, use `yore cluster recover`",
		strings.Join(names, " and "))
	if text != g.waiting() && m.ctx.Err() == nil {
		g.trouble.Store(&text)
		m.node.Log.Warn("this node takes no part in its shard yet", "error", text)
	}
}

// waiting returns why the floor is still unknown, or "". g may be nil.
func (g *voteGuard) waiting() string {
	if g != nil && g.floor.Load() == nil {
		if text := g.trouble.Load(); text != nil {
			return *text
		}
	}
	return ""
}

// leastTerm returns the term that the node may have been in before it was restored, if that is
// known. g may be nil.
func (g *voteGuard) leastTerm() (term uint64, known bool) {
	if g == nil {
		return 0, true
	}
	if floor := g.floor.Load(); floor != nil {
		return floor.Term, true
	}
	return 0, false
}

func (g *voteGuard) admitsLeader(term uint64) bool {
	if least, known := g.leastTerm(); known {
		return term >= least
	}
	return g.joining.Load()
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
	case *raft.AppendEntriesRequest:
		return g.admitsLeader(r.Term)
	case *raft.InstallSnapshotRequest:
		return g.admitsLeader(r.Term)
	}
	return true
}

// refused answers a request that may not pass, and reports whether it did.
func (g *voteGuard) refused(rpc raft.RPC) bool {
	if g.admits(rpc.Command) {
		return false
	}
	if rpc.Reader != nil {
		_, _ = io.Copy(io.Discard, rpc.Reader) // the connection's next request follows the snapshot
	}
	rpc.Respond(nil, errBelowFloor)
	return true
}

// run passes requests on until the context ends.
func (g *voteGuard) run(ctx context.Context) {
	for {
		select {
		case rpc := <-g.raftTransport.Consumer():
			if g.refused(rpc) {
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

// SetHeartbeatHandler implements raft.Transport. Heartbeats are refused like entries, or a leader
// that cannot commit would keep the lead.
func (g *voteGuard) SetHeartbeatHandler(handle func(raft.RPC)) {
	g.raftTransport.SetHeartbeatHandler(func(rpc raft.RPC) {
		if !g.refused(rpc) {
			handle(rpc)
		}
	})
}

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
