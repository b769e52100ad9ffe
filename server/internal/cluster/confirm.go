package cluster

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/raft"

	"github.com/yoredb/yore/server/internal/cluster/peer"
)

// A leader that is cut off from its shard does not know it, so what it reads may be stale. A read
// is therefore answered only after a poll: a majority of the voters must report, after the read,
// that they are in no later term. Any later leader would have needed one of their votes.
//
// Raft's VerifyLeader will not do: it counts answers that were already on their way, and
// those of nodes that do not vote.

// ErrUnconfirmed means that a read may be stale, because another node may have become the leader.
var ErrUnconfirmed = errors.New("this node cannot confirm that it is still the leader")

type termQuery struct {
	group
	Epoch int64 `json:"epoch,omitempty"`
	// Fit has the node answer only if it is fit to lead, with data that reaches AtLeast. See askIfFit.
	Fit     bool  `json:"fit,omitempty"`
	AtLeast int64 `json:"at_least,omitempty"`
}

type termReply struct {
	ID        string `json:"id"`
	Term      uint64 `json:"term"`
	LastIndex uint64 `json:"last_index,omitempty"` // only for Fit
}

const termMethod peer.Method[termQuery, termReply] = "term"

func (n *Node) handleTerm(ctx context.Context, q termQuery) (termReply, error) {
	m := n.member.Load()
	if err := n.mustBeInEpoch(q.group, q.Epoch); err != nil || m == nil {
		return termReply{}, errors.Join(err, errors.New("it is not replicating"))
	}
	least, known := m.guard.leastTerm()
	if !known {
		return termReply{}, errBelowFloor
	}
	reply := termReply{ID: n.Self.ID, Term: max(m.raft.CurrentTerm(), least)}
	if !q.Fit {
		return reply, nil
	}
	reply.LastIndex = m.raft.LastIndex()
	return reply, m.checkFit(ctx, q.AtLeast)
}

// polls batches confirmations: one poll serves every caller that was waiting when it began.
type polls struct {
	// confirmedLast says that a poll succeeded after the last command of the LeaderTerm.
	confirmedLast atomic.Bool
	inFlight      sync.Map // by voter, an *atomic.Int32 that counts unanswered requests

	mu      sync.Mutex
	running bool
	next    *poll
}

type poll struct {
	done chan struct{}
	won  bool
}

// Confirm returns nil if all that has been read in this term so far was current.
func (r *LeaderTerm) Confirm() error {
	p := &r.polls
	if p.confirmedLast.Load() {
		return nil
	}
	p.mu.Lock()
	if p.next == nil {
		p.next = &poll{done: make(chan struct{})}
	}
	mine := p.next
	if !p.running {
		p.running = true
		go r.runPolls()
	}
	p.mu.Unlock()
	<-mine.done
	if mine.won || p.confirmedLast.Load() {
		return nil
	}
	return ErrUnconfirmed
}

func (r *LeaderTerm) runPolls() {
	for p := &r.polls; ; {
		p.mu.Lock()
		current := p.next
		p.next, p.running = nil, current != nil
		p.mu.Unlock()
		if current == nil {
			return
		}
		current.won = r.poll()
		close(current.done)
	}
}

// poll reports whether a majority is still in this leader's term. It asks until it knows, or
// until Raft gives up the lead.
func (r *LeaderTerm) poll() bool {
	for r.ctx.Err() == nil {
		voters := r.voters()
		answers := make(chan bool, len(voters))
		for _, v := range voters {
			go func() { answers <- r.confirmedBy(v) }()
		}
		confirmations := 0
		for range voters {
			if <-answers {
				confirmations++
			}
			if confirmations > len(voters)/2 {
				return r.ctx.Err() == nil
			}
		}
		sleep(r.ctx, checkInterval)
	}
	return false
}

// maxInFlight bounds the requests that may wait for one unresponsive voter.
const maxInFlight = 8

func (r *LeaderTerm) confirmedBy(v raft.Server) bool {
	n := r.node
	if string(v.ID) == n.Self.ID {
		return r.leadsIn(r.term)
	}
	counter, _ := r.polls.inFlight.LoadOrStore(v.ID, new(atomic.Int32))
	inFlight := counter.(*atomic.Int32)
	defer inFlight.Add(-1)
	if inFlight.Add(1) > maxInFlight {
		return false
	}
	ctx, cancel := context.WithTimeout(r.ctx, 2*n.Timeout)
	defer cancel()
	b, err := termMethod.Call(ctx, n.network, n.addressOf(v), termQuery{group: n.group(), Epoch: r.placement.Epoch})
	return err == nil && b.ID == string(v.ID) && b.Term <= r.term
}
