package cluster

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/raft"

	"github.com/yoredb/yore/server/internal/cluster/peer"
)

// A leader that has been cut off does not know it, so what it reads may be stale. A read
// is answered only when a majority has said, after the read, that it is in no later term.
// Any later leader would have needed one of their votes.
//
// Raft's VerifyLeader will not do: it counts answers that were already on their way, and
// those of nodes that do not vote.

// ErrUnconfirmed voids what was read in a reign that may have been over.
var ErrUnconfirmed = errors.New("this node cannot confirm that it is still the leader")

type ballot struct {
	ID   string `json:"id"`
	Term uint64 `json:"term"`
}

const termMethod peer.Method[group, ballot] = "term"

func (n *Node) tellTerm(_ context.Context, g group) (ballot, error) {
	m := n.member.Load()
	if err := n.mustBeIn(g); err != nil || m == nil {
		return ballot{}, errors.Join(err, errors.New("it is not replicating"))
	}
	return ballot{n.Self.ID, m.raft.CurrentTerm()}, nil
}

// polls lets one poll serve all who were waiting when it began.
type polls struct {
	// confirmedLast says that a poll succeeded after the last command of the reign.
	confirmedLast atomic.Bool
	asked         sync.Map // by voter, an *atomic.Int32 that counts unanswered questions

	mu      sync.Mutex
	running bool
	next    *poll
}

type poll struct {
	done chan struct{}
	won  bool
}

// Confirm returns nil if all that has been read in the reign so far was current.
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
	if <-mine.done; mine.won || p.confirmedLast.Load() {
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

// poll reports whether a majority is still in the reign's term. It asks until it knows, or
// until Raft gives up the lead.
func (r *LeaderTerm) poll() bool {
	for r.ctx.Err() == nil {
		voters := r.voters()
		answers := make(chan bool, len(voters))
		for _, v := range voters {
			go func() { answers <- r.ask(v) }()
		}
		ayes := 0
		for range voters {
			if <-answers {
				ayes++
			}
			if ayes > len(voters)/2 {
				return r.ctx.Err() == nil
			}
		}
		pause(r.ctx, glance)
	}
	return false
}

// maxAsked bounds the questions that may wait for one silent voter.
const maxAsked = 8

func (r *LeaderTerm) ask(v raft.Server) bool {
	n := r.node
	if string(v.ID) == n.Self.ID {
		return r.leadsIn(r.term)
	}
	counter, _ := r.polls.asked.LoadOrStore(v.ID, new(atomic.Int32))
	asked := counter.(*atomic.Int32)
	defer asked.Add(-1)
	if asked.Add(1) > maxAsked {
		return false
	}
	ctx, cancel := context.WithTimeout(r.ctx, 2*n.Timeout)
	defer cancel()
	b, err := termMethod.Call(ctx, n.network, string(v.Address), n.group())
	return err == nil && b.ID == string(v.ID) && b.Term <= r.term
}
