package command

import (
	"bytes"
	"errors"
	"slices"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/server/internal/cluster"
)

// A span is the place of one reply in the buffer, and the latest commit that
// the reply may reflect.
type span struct {
	start, end int
	seen       int64
	reign      *cluster.LeaderTerm // in which it was made, if any
	committed  bool                // seen is the command's own commit
}

// maxKept bounds, in elements, the slices that a session keeps for reuse.
const maxKept = 1024

// Settle waits until every reply since the last Settle may be shown, and
// replaces those that reflect a commit which was discarded. The buffer must not
// have been emptied in between. It also delivers the messages posted so far.
func (s *Session) Settle() {
	s.passGate()
	if s.traced != nil {
		s.showTrace()
	}
	s.stopwatch.midBatch, s.muting.from, s.replyStart = false, 0, 0
	if s.engine.node != nil {
		s.endBatchInCluster()
	}
}

func (s *Session) passGate() {
	if len(s.unsettled) > 0 {
		s.settleReplies()
	}
	s.engine.broker.Deliver()
}

func (s *Session) settleReplies() {
	spans := s.unsettled
	// One write to the log serves them all. Each is then asked about singly,
	// because an earlier commit may have been discarded though a later one passed.
	db := s.engine.db
	latest := int64(0)
	for _, sp := range spans {
		latest = max(latest, sp.seen)
	}
	latestErr := db.Wait(latest)
	if s.engine.node != nil {
		s.confirmReigns(spans)
	}
	for i, sp := range spans {
		if sp.seen == latest && latestErr != nil || s.verdict(sp) != nil {
			s.retract(spans[i:])
			break
		}
	}

	s.unsettled, s.outbox.counted = spans[:0], 0
	if cap(spans) > maxKept {
		s.unsettled = nil
	}
	// Keys point into the client's input, which they must not keep alive.
	s.request.Keys = nil
	if cap(s.keys.keys) > maxKept {
		s.keys = keyList{}
	}
	clear(s.keys.keys[:cap(s.keys.keys)])
}

// confirmReigns takes the reign out of each span that is known to have been current. A
// commit that has passed the gate shows that for all before it, at no further cost.
func (s *Session) confirmReigns(spans []span) {
	var confirmed, doubted *cluster.LeaderTerm
	for i, sp := range slices.Backward(spans) {
		switch {
		case sp.reign == nil || sp.reign == confirmed:
		case sp.committed && s.engine.db.Wait(sp.seen) == nil:
			confirmed = sp.reign
		case sp.committed:
		case sp.reign != doubted && sp.reign.Confirm() == nil:
			confirmed = sp.reign
		default:
			doubted = sp.reign
			continue
		}
		spans[i].reign = nil
	}
}

// verdict returns the error that must take the place of a reply, if any.
func (s *Session) verdict(sp span) error {
	err := s.engine.db.Wait(sp.seen)
	if sp.reign != nil || err != nil && !sp.committed && errors.Is(err, replica.ErrInDoubt) {
		return cluster.ErrUnconfirmed
	}
	return err
}

// retract writes the buffer anew from the first of spans on, with an error in
// place of each reply whose commit was discarded.
func (s *Session) retract(spans []span) {
	out := s.call.Out
	if out.Overflowed() {
		return // none of it will be sent
	}
	base := spans[0].start
	replies := bytes.Clone(out.Bytes()[base:])
	out.Truncate(base)
	done := 0
	for _, sp := range spans {
		if err := s.verdict(sp); err != nil && sp.start < sp.end {
			out.Raw(replies[done : sp.start-base])
			s.fail(err)
			done = sp.end - base
		}
	}
	out.Raw(replies[done:])
}
