package command

import (
	"errors"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/store/keyspace"
)

// A commit that changes a key with waiters makes the key ready. The writer then
// gives each waiter its turn, in order of arrival, before its own next command.
// Each turn is a transaction of its own, so the key's lock is free in between;
// but any other command that finds the key ready serves the waiters first (see
// Call.transact). To clients, the write and the serving are one step:
//
//	A: BLPOP q 0
//	B: RPUSH q j    1
//	C: LPOP q       nil, however soon after B's commit it takes the lock

// A turn is the attempt that a session is making on behalf of a waiter.
type turn struct {
	at    *interest // nil between turns
	taken bool      // the waiter has its answer
}

// covers reports whether the turn's change to a key needs no further serving.
// Those still to come in the same queue will see it; and a command that goes on
// waiting must wake nobody, or two could wake each other for ever.
func (t *turn) covers(in *interest) bool { return t.at != nil && (t.at == in || !t.taken) }

// serveWaiters serves the keys in s.toServe, and those that this makes ready in
// turn. The session holds no lock.
func (s *Session) serveWaiters() {
	for i := 0; i < len(s.toServe); i++ {
		s.serve(s.toServe[i])
	}
	s.toServe = nil
}

// serve returns when the key is no longer ready.
func (s *Session) serve(in *interest) {
	in.serving.Lock()
	defer in.serving.Unlock()
	for served := -1; ; {
		in.stripe.mu.Lock()
		if in.changes == served {
			s.engine.interests.setReady(in, false)
		}
		ready := in.ready
		served = in.changes
		in.stripe.mu.Unlock()
		if !ready {
			return
		}
		for w := in.next(0, true); w != nil; {
			w = in.next(w.ticket+1, s.giveTurn(w, in))
		}
	}
}

// next returns the first waiter with at least that ticket, or nil if there is
// none, or none to whom an absent key matters.
func (in *interest) next(ticket int64, exists bool) *waiter {
	in.stripe.mu.Lock()
	defer in.stripe.mu.Unlock()
	if i := in.place(ticket); i < len(in.waiters) && (exists || in.mourners > 0) {
		return in.waiters[i]
	}
	return nil
}

// giveTurn tries a waiter's command on one key, and reports false if it found
// that key absent.
func (s *Session) giveTurn(w *waiter, in *interest) (exists bool) {
	if w.session.peer.Left() {
		return true // its own session is about to notice
	}
	key, kind, began := []byte(in.key), w.kind, false
	s.turn = turn{at: in}
	defer func() {
		if cause := recover(); cause != nil {
			s.logPanic(w.call.cmd, cause)
			s.outbox.discard()
			if exists = true; s.turn.taken {
				w.err = errInternal
			} else {
				w.interrupt(errInternal)
			}
		}
		if s.turn.taken {
			w.seen, w.committed = s.tx.Seen(), s.tx.Committed()
			close(w.done)
		}
		s.turn = turn{}
	}()
	refusal := s.tx.Run(&w.request, func(tx *keyspace.Tx) error {
		if !s.engine.serves(w.request.Keys) {
			return errDisplaced
		}
		s.engine.notifier.trace(tx)
		began, kind = true, tx.Kind(key)
		if s.turn.taken = w.try(tx, key, kind); tx.Tracing() {
			s.announceTurn(w, in.db)
		}
		return nil
	})
	if len(s.outbox.staged) > 0 {
		s.postStaged(s.tx.Seen())
	}
	if !began {
		// Writes are refused. That concerns only a waiter that would have written.
		look := kv.Request{DB: in.db, Keys: [][]byte{key}}
		err := s.tx.Run(&look, func(tx *keyspace.Tx) error {
			kind = tx.Kind(key)
			return nil
		})
		if err != nil || kind == w.kind || w.gone != nil {
			w.interrupt(refusal)
		}
	}
	return kind != kv.None
}

// try runs the command again, now that key holds that kind, and reports whether
// this ended the wait.
func (w *waiter) try(tx *keyspace.Tx, key []byte, kind kv.Kind) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.ended || kind != w.kind && w.gone == nil {
		return false
	}
	err := w.gone
	if kind == w.kind {
		c := &w.call
		c.Tx, c.readyKey = tx, key
		if err = c.reauthorize(); err == nil {
			err = c.cmd.run(c, c.cmd.args(c.argv))
		}
		if _, again := errors.AsType[*wait](err); again {
			w.reply.Truncate(0)
			return false
		}
	}
	w.dequeue()
	w.err = err
	return true
}
