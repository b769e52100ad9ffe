package engine

import (
	"errors"
	"slices"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/codec/resp"
	"github.com/yoredb/yore/server/internal/cluster"
	"github.com/yoredb/yore/server/internal/command"
)

// PendingReplies is the part of a session that holds replies back until the commits that
// they depend on are safe to acknowledge.
type PendingReplies struct {
	session *Session

	replies   []pendingReply // in the order of the buffer
	lastWrite int64          // the latest of its own commits that has been waited for
	// safe is a commit that has been acknowledged. Memory was rebuilt after any earlier one that was
	// discarded, so a later reply that depends on nothing newer need not be held. In a cluster it stays 0.
	safe int64
}

// A pendingReply is the position of one reply in the buffer, and the latest commit that the
// reply may depend on.
type pendingReply struct {
	start, end int
	seen       int64
	leaderTerm *cluster.LeaderTerm // the term to confirm before the reply is sent, or nil
	committed  bool                // seen is the command's own commit
}

// hold adds a pendingReply. It fills it in where it lies, since a copy would wait for the commit's stores.
func (p *PendingReplies) hold(start, end int, seen int64, term *cluster.LeaderTerm, committed bool) {
	p.replies = append(p.replies, pendingReply{})
	r := &p.replies[len(p.replies)-1]
	r.start, r.end, r.seen, r.leaderTerm, r.committed = start, end, seen, term, committed
}

// maxKept bounds, in elements, the slices that a session keeps for reuse.
const maxKept = 1024

// WaitForCommits waits until every reply since its last call may be sent. If a reply depends
// on a commit that was discarded, it is replaced by an error. The buffer must not have been
// emptied in between. WaitForCommits also delivers the messages posted so far, and ends the
// batch.
func (s *Session) WaitForCommits() {
	s.Pending.Wait()
	if s.Monitor.size > 0 {
		s.Monitor.flush()
	}
	s.Stopwatch.midBatch, s.Muting.from, s.replyStart = false, 0, 0
	if s.engine.Node != nil {
		s.Routing.endBatch()
	}
}

// Wait waits for the commits behind the replies so far, and delivers the posted messages.
// Unlike Session.WaitForCommits, it does not end the batch.
func (p *PendingReplies) Wait() {
	if len(p.replies) > 0 {
		p.waitForCommits()
	}
	p.session.Outbox.counted = 0
	p.session.dropKeys()
	p.session.engine.Broker.Deliver()
}

// LastWrite returns the time of the session's latest commit, or 0.
func (p *PendingReplies) LastWrite() int64 {
	for _, reply := range slices.Backward(p.replies) {
		if reply.committed {
			return reply.seen
		}
	}
	return p.lastWrite
}

func (p *PendingReplies) waitForCommits() {
	s := p.session
	replies := p.replies
	// Waiting for the latest commit writes them all to the log. Each is then checked,
	// because an earlier commit may have been discarded though a later one succeeded.
	db := s.engine.DB
	latest := int64(0)
	for _, reply := range replies {
		latest = max(latest, reply.seen)
	}
	p.lastWrite = p.LastWrite()
	latestErr := db.Wait(latest)
	if s.engine.Node != nil {
		p.confirmLeadership(replies)
	} else if latestErr == nil {
		p.safe = max(p.safe, latest)
	}
	for i := range replies {
		if reply := &replies[i]; reply.seen == latest && latestErr != nil || p.errorFor(reply) != nil {
			p.replaceFailed(replies[i:])
			break
		}
	}

	p.replies = replies[:0]
	if cap(replies) > maxKept {
		p.replies = nil
	}
}

// dropKeys forgets the last command's keys. They point into the client's input, which they must not keep alive.
func (s *Session) dropKeys() {
	s.request.Keys = nil
	if cap(s.keys.Keys) > maxKept {
		s.keys = command.KeyList{}
	}
	clear(s.keys.Keys[:cap(s.keys.Keys)])
}

// confirmLeadership checks that this node was still the leader when each reply was made, and
// clears leaderTerm in those for which it was. An acknowledged commit proves that for all
// earlier replies of its term, with no extra round trip.
func (p *PendingReplies) confirmLeadership(replies []pendingReply) {
	var confirmed, unconfirmed *cluster.LeaderTerm
	for i, reply := range slices.Backward(replies) {
		switch {
		case reply.leaderTerm == nil || reply.leaderTerm == confirmed:
		case reply.committed && p.session.engine.DB.Wait(reply.seen) == nil:
			confirmed = reply.leaderTerm
		case reply.committed:
		case reply.leaderTerm != unconfirmed && reply.leaderTerm.Confirm() == nil:
			confirmed = reply.leaderTerm
		default:
			unconfirmed = reply.leaderTerm
			continue
		}
		replies[i].leaderTerm = nil
	}
}

// errorFor returns the error that must take the place of a reply, if any.
func (p *PendingReplies) errorFor(reply *pendingReply) error {
	err := p.session.engine.DB.Wait(reply.seen)
	if reply.leaderTerm != nil || err != nil && !reply.committed && errors.Is(err, replica.ErrInDoubt) {
		return cluster.ErrUnconfirmed
	}
	return err
}

// replaceFailed puts an error in place of each of the replies that must not be sent. It starts
// with the last, so that the others stay where they are.
func (p *PendingReplies) replaceFailed(replies []pendingReply) {
	out := p.session.call.Out
	if out.Overflowed() {
		return // none of it will be sent
	}
	var failure resp.Writer
	for _, reply := range slices.Backward(replies) {
		if err := p.errorFor(&reply); err != nil && reply.start < reply.end {
			failure.Truncate(0)
			failure.Error(p.session.recordFailure(err))
			out.Replace(reply.start, reply.end, failure.Bytes())
		}
	}
}
