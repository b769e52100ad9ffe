package engine

import (
	"bytes"
	"errors"
	"slices"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/server/internal/cluster"
	"github.com/yoredb/yore/server/internal/command"
)

// PendingReplies is the part of a session that holds replies back until the commits that
// they depend on are safe to acknowledge.
type PendingReplies struct {
	session *Session

	replies []pendingReply // in the order of the buffer
}

// A pendingReply is the place of one reply in the buffer, and the latest commit that
// the reply may reflect.
type pendingReply struct {
	start, end int
	seen       int64
	leaderTerm *cluster.LeaderTerm // in which it was made, if any
	committed  bool                // seen is the command's own commit
}

// maxKept bounds, in elements, the slices that a session keeps for reuse.
const maxKept = 1024

// WaitForCommits waits until every reply since the last Settle may be shown, and
// replaces those that reflect a commit which was discarded. The buffer must not
// have been emptied in between. It also delivers the messages posted so far.
func (s *Session) WaitForCommits() {
	s.Pending.Wait()
	if s.Monitor.lines != nil {
		s.Monitor.flush()
	}
	s.Stopwatch.midBatch, s.Muting.from, s.replyStart = false, 0, 0
	if s.engine.Node != nil {
		s.Routing.endBatch()
	}
}

func (p *PendingReplies) Wait() {
	if len(p.replies) > 0 {
		p.waitForCommits()
	}
	p.session.engine.Broker.Deliver()
}

func (p *PendingReplies) waitForCommits() {
	s := p.session
	spans := p.replies
	// One write to the log serves them all. Each is then asked about singly,
	// because an earlier commit may have been discarded though a later one passed.
	db := s.engine.DB
	latest := int64(0)
	for _, sp := range spans {
		latest = max(latest, sp.seen)
	}
	latestErr := db.Wait(latest)
	if s.engine.Node != nil {
		p.confirmLeadership(spans)
	}
	for i, sp := range spans {
		if sp.seen == latest && latestErr != nil || p.errorFor(sp) != nil {
			p.replaceFailed(spans[i:])
			break
		}
	}

	p.replies, s.Outbox.counted = spans[:0], 0
	if cap(spans) > maxKept {
		p.replies = nil
	}
	// Keys point into the client's input, which they must not keep alive.
	s.request.Keys = nil
	if cap(s.keys.Keys) > maxKept {
		s.keys = command.KeyList{}
	}
	clear(s.keys.Keys[:cap(s.keys.Keys)])
}

// confirmLeadership takes the reign out of each span that is known to have been current. A
// commit that has passed the gate shows that for all before it, at no further cost.
func (p *PendingReplies) confirmLeadership(spans []pendingReply) {
	var confirmed, unconfirmed *cluster.LeaderTerm
	for i, sp := range slices.Backward(spans) {
		switch {
		case sp.leaderTerm == nil || sp.leaderTerm == confirmed:
		case sp.committed && p.session.engine.DB.Wait(sp.seen) == nil:
			confirmed = sp.leaderTerm
		case sp.committed:
		case sp.leaderTerm != unconfirmed && sp.leaderTerm.Confirm() == nil:
			confirmed = sp.leaderTerm
		default:
			unconfirmed = sp.leaderTerm
			continue
		}
		spans[i].leaderTerm = nil
	}
}

// errorFor returns the error that must take the place of a reply, if any.
func (p *PendingReplies) errorFor(sp pendingReply) error {
	err := p.session.engine.DB.Wait(sp.seen)
	if sp.leaderTerm != nil || err != nil && !sp.committed && errors.Is(err, replica.ErrInDoubt) {
		return cluster.ErrUnconfirmed
	}
	return err
}

// replaceFailed writes the buffer anew from the first of spans on, with an error in
// place of each reply whose commit was discarded.
func (p *PendingReplies) replaceFailed(spans []pendingReply) {
	out := p.session.call.Out
	if out.Overflowed() {
		return // none of it will be sent
	}
	base := spans[0].start
	replies := bytes.Clone(out.Bytes()[base:])
	out.Truncate(base)
	done := 0
	for _, sp := range spans {
		if err := p.errorFor(sp); err != nil && sp.start < sp.end {
			out.Raw(replies[done : sp.start-base])
			p.session.Fail(err)
			done = sp.end - base
		}
	}
	out.Raw(replies[done:])
}
