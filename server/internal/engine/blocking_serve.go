package engine

import (
	"errors"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/store/keyspace"
)

// A commit that changes a key with waiters marks the key ready. Before its next command, the
// writer retries each waiter's command, in order of arrival. Each retry is a transaction of
// its own, so the key's lock is free in between. But any other command that finds the key
// ready serves the waiters first: see Call.Transact. So clients see the write and the serving
// as one step:
//
//	A: BLPOP q 0
//	B: RPUSH q j    1
//	C: LPOP q       nil, however soon after B's commit it takes the lock

// An attempt is a session's retry of another client's blocked command.
type attempt struct {
	at       *keyWatchers // the key being served; nil between attempts
	answered bool         // the waiter has its answer
}

// covers reports whether a change that this attempt makes to a key needs no further serving.
// That is so for the key being served, because the later waiters in its queue will see the
// change anyway. It is also so if the command stays blocked: otherwise two such commands could
// wake each other for ever.
func (t *attempt) covers(kw *keyWatchers) bool { return t.at != nil && (t.at == kw || !t.answered) }

// serveWaiters serves the keys in b.toServe, and any keys that become ready as a result. The
// session must hold no lock.
func (b *Blocker) serveWaiters() {
	for i := 0; i < len(b.toServe); i++ {
		b.serve(b.toServe[i])
	}
	b.toServe = nil
}

// serve retries the key's waiters in order of arrival, until the key is no longer ready.
func (b *Blocker) serve(kw *keyWatchers) {
	kw.serving.Lock()
	defer kw.serving.Unlock()
	for served := -1; ; {
		kw.stripe.mu.Lock()
		if kw.changes == served {
			b.session.engine.watchTable.setReady(kw, false)
		}
		ready := kw.ready
		served = kw.changes
		kw.stripe.mu.Unlock()
		if !ready {
			return
		}
		for w := kw.next(0, true); w != nil; {
			w = kw.next(w.ticket+1, b.serveWaiter(w, kw))
		}
	}
}

// retry tries the session's own command on each of its keys, although none has changed.
func (b *Blocker) retry(w *waiter) {
	b.session.engine.store.Tick()
	for _, kw := range w.queues {
		kw.serving.Lock()
		b.serveWaiter(w, kw)
		kw.serving.Unlock()
	}
	b.serveWaiters()
}

// next returns the first waiter with at least that ticket, or nil if there is none. If the key
// does not exist, it also returns nil unless some waiter ends on the key's removal.
func (kw *keyWatchers) next(ticket int64, exists bool) *waiter {
	kw.stripe.mu.Lock()
	defer kw.stripe.mu.Unlock()
	if i := kw.indexOf(ticket); i < len(kw.waiters) && (exists || kw.removalWaiters > 0) {
		return kw.waiters[i]
	}
	return nil
}

const errNowReplica = command.Error("UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)")

// serveWaiter tries a waiter's command on one key, and reports false if it found
// that key absent.
func (b *Blocker) serveWaiter(w *waiter, kw *keyWatchers) (exists bool) {
	s := b.session
	if w.session.Peer.Left() {
		return true // its own session is about to notice
	}
	if s.applier != nil && w.request.Access != kv.Read {
		w.interrupt(errNowReplica) // it would take what the primary still has
		return true
	}
	key, kind, began := []byte(kw.key), w.Kind, false
	b.attempt = attempt{at: kw}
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
		if s.isFrozen() && w.request.Access != kv.Read {
			return errReadOnly
		}
		s.engine.notifier.trace(tx)
		began, kind = true, tx.Kind(key)
		if b.attempt.answered = w.try(tx, key, kind); tx.Tracing() {
			s.events.emitForWaiter(w, kw.db)
		}
		return nil
	})
	if len(s.Outbox.staged) > 0 {
		s.Outbox.postStaged(s.tx.Seen())
	}
	if !began {
		// The transaction was refused. Pass the error on only if the waiter would have acted.
		look := kv.Request{DB: kw.db, Keys: [][]byte{key}}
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
