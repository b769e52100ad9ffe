package engine

import (
	"errors"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/command"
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

// A attempt is the attempt that a session is making on behalf of a waiter.
type attempt struct {
	at       *keyWatchers // nil between turns
	answered bool         // the waiter has its answer
}

// covers reports whether the turn's change to a key needs no further serving.
// Those still to come in the same queue will see it; and a command that goes on
// waiting must wake nobody, or two could wake each other for ever.
func (t *attempt) covers(in *keyWatchers) bool { return t.at != nil && (t.at == in || !t.answered) }

// serveWaiters serves the keys in s.toServe, and those that this makes ready in
// turn. The session holds no lock.
func (b *Blocker) serveWaiters() {
	for i := 0; i < len(b.toServe); i++ {
		b.serve(b.toServe[i])
	}
	b.toServe = nil
}

// serve returns when the key is no longer ready.
func (b *Blocker) serve(in *keyWatchers) {
	in.serving.Lock()
	defer in.serving.Unlock()
	for served := -1; ; {
		in.stripe.mu.Lock()
		if in.changes == served {
			b.session.engine.watchTable.setReady(in, false)
		}
		ready := in.ready
		served = in.changes
		in.stripe.mu.Unlock()
		if !ready {
			return
		}
		for w := in.next(0, true); w != nil; {
			w = in.next(w.ticket+1, b.serveWaiter(w, in))
		}
	}
}

// next returns the first waiter with at least that ticket, or nil if there is
// none, or none to whom an absent key matters.
func (in *keyWatchers) next(ticket int64, exists bool) *waiter {
	in.stripe.mu.Lock()
	defer in.stripe.mu.Unlock()
	if i := in.indexOf(ticket); i < len(in.waiters) && (exists || in.removalWaiters > 0) {
		return in.waiters[i]
	}
	return nil
}

// serveWaiter tries a waiter's command on one key, and reports false if it found
// that key absent.
func (b *Blocker) serveWaiter(w *waiter, in *keyWatchers) (exists bool) {
	s := b.session
	if w.session.Peer.Left() {
		return true // its own session is about to notice
	}
	key, kind, began := []byte(in.key), w.Kind, false
	b.attempt = attempt{at: in}
	defer func() {
		if cause := recover(); cause != nil {
			s.logPanic(w.call.Cmd, cause)
			s.Outbox.discard()
			if exists = true; b.attempt.answered {
				w.err = command.ErrInternal
			} else {
				w.interrupt(command.ErrInternal)
			}
		}
		if b.attempt.answered {
			w.seen, w.committed = s.tx.Seen(), s.tx.Committed()
			close(w.done)
		}
		b.attempt = attempt{}
	}()
	runErr := s.tx.Run(&w.request, func(tx *keyspace.Tx) error {
		if !s.engine.serves(w.request.Keys) {
			return errReroute
		}
		s.engine.notifier.trace(tx)
		began, kind = true, tx.Kind(key)
		if b.attempt.answered = w.try(tx, key, kind); tx.Tracing() {
			s.events.emitForWaiter(w, in.db)
		}
		return nil
	})
	if len(s.Outbox.staged) > 0 {
		s.Outbox.postStaged(s.tx.Seen())
	}
	if !began {
		// Writes are refused. That concerns only a waiter that would have written.
		look := kv.Request{DB: in.db, Keys: [][]byte{key}}
		err := s.tx.Run(&look, func(tx *keyspace.Tx) error {
			kind = tx.Kind(key)
			return nil
		})
		if err != nil || kind == w.Kind || w.ErrIfRemoved != nil {
			w.interrupt(runErr)
		}
	}
	return kind != kv.None
}

// try runs the command again, now that key holds that kind, and reports whether
// this ended the wait.
func (w *waiter) try(tx *keyspace.Tx, key []byte, kind kv.Kind) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.ended || kind != w.Kind && w.ErrIfRemoved == nil {
		return false
	}
	err := w.ErrIfRemoved
	if kind == w.Kind {
		c := &w.call
		c.Tx, c.ReadyKey = tx, key
		if err = c.Permissions.reauthorize(); err == nil {
			err = c.Cmd.Run(&c.Call, c.Cmd.Args(c.Argv))
		}
		if _, again := errors.AsType[*command.Wait](err); again {
			w.reply.Truncate(0)
			return false
		}
	}
	w.dequeue()
	w.err = err
	return true
}
