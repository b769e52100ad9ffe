package persistence

import (
	"math"
	"sync"
	"sync/atomic"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/storage"
)

// A relay stands between the store and the log of a replica, and implements replica.Log.
// This file is the leader's half. Each of its commits is, in turn:
//
//	queued   in the outbox, by the transaction
//	taken    by Raft, with all the others in the outbox
//	passed   written to the log, once a majority has synced it (follow.go)
//
// or else the node stops leading first, and memory is rebuilt from the log. Locks are
// taken in this order: turn, the store's, mu.
type relay struct {
	journal
	ready    chan struct{}
	scrubbed atomic.Uint64 // see replica.Log.Scrubbed

	turn sync.Mutex // held to change role, and to add to the log
	term uint64     // that it leads in; guarded by turn

	admitting atomic.Bool
	losses    atomic.Pointer[loss]

	mu      sync.Mutex
	role    role
	outbox  batch
	taken   int64         // the last commit that Raft was given
	changed int64         // the last that had effects
	settled chan struct{} // closed when commits pass or are lost; nil if nobody waits
}

type role uint8

const (
	following role = iota
	leading
	// leaving lasts until the transactions that began under a lead have ended.
	leaving
)

func newRelay(db *DB) *relay {
	return &relay{journal: journal{&db.log, db}, ready: make(chan struct{}, 1)}
}

// Admit implements store.Journal.
func (r *relay) Admit(size int) error {
	if !r.admitting.Load() {
		return replica.ErrFollowing
	}
	return r.db.log.Admit(size)
}

// Append implements store.Journal.
func (r *relay) Append(t int64, _ uint64, draft *commit.Draft) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.queue(t, draft)
}

// queue needs r.mu.
func (r *relay) queue(t int64, draft *commit.Draft) {
	if r.role != leading {
		if draft.Len() > 0 {
			r.distrust()
		}
		return
	}
	if r.outbox.frames == nil {
		r.outbox.frames = make([]byte, batchHeader, 4<<10)
		select {
		case r.ready <- struct{}{}:
		default:
		}
	}
	r.outbox.frames, r.outbox.end = appendCommit(r.outbox.frames, t, draft), t
	if draft.Len() > 0 {
		r.changed = t
	}
}

func (r *relay) Lead(term uint64) {
	r.turn.Lock()
	defer r.turn.Unlock()
	end := r.End()
	r.db.clock.Resume(end)
	r.mu.Lock()
	r.term, r.role, r.taken, r.changed, r.outbox = term, leading, end, 0, batch{end: end}
	r.admitting.Store(true)
	r.mu.Unlock()
	// The store's last commit may be one that was lost, and so seal nothing.
	r.db.store.Seal(r.db.clock.Next())
}

func (r *relay) Ready() <-chan struct{} { return r.ready }

func (r *relay) Take() []byte {
	r.mu.Lock()
	defer r.mu.Unlock()
	b := r.outbox
	if b.frames == nil {
		return nil
	}
	b.after, r.taken, r.outbox = r.taken, b.end, batch{end: b.end}
	return b.encode()
}

func (r *relay) Yield() {
	r.Quiesce()
	r.admitting.Store(false)
	r.Quiesce()
	r.db.log.drain()
}

func (r *relay) Quiesce() { r.db.store.Quiesce() }

func (r *relay) StepDown() {
	r.turn.Lock()
	defer r.turn.Unlock()
	r.stepDown()
}

// stepDown needs r.turn. It declares the loss before it waits for any transaction,
// since some of those wait at the gate.
func (r *relay) stepDown() {
	r.mu.Lock()
	if r.role != leading {
		r.mu.Unlock()
		return
	}
	r.admitting.Store(false)
	passed := r.End()
	inDoubt := &loss{from: passed, to: r.taken, err: &storage.WriteError{Err: replica.ErrInDoubt, Unknown: true}, earlier: r.losses.Load()}
	dropped := loss{from: r.taken, to: math.MaxInt64, err: &storage.WriteError{Err: replica.ErrDropped}, earlier: inDoubt}
	r.losses.Store(&dropped)
	if r.changed > passed {
		r.distrust()
	}
	r.role, r.outbox = leaving, batch{}
	r.wake()
	r.mu.Unlock()

	r.Quiesce()

	r.mu.Lock()
	defer r.mu.Unlock()
	ended := dropped
	ended.to = r.db.clock.Now()
	r.losses.Store(&ended)
	r.role = following
}

// wake needs r.mu.
func (r *relay) wake() {
	if r.settled != nil {
		close(r.settled)
		r.settled = nil
	}
}

// wait is the commit gate. t is the time of a commit that this node made.
func (r *relay) wait(t int64) error {
	for t > r.End() {
		r.mu.Lock()
		if r.role != leading || t <= r.End() || r.losses.Load().find(t) != nil {
			r.mu.Unlock()
			break
		}
		if r.settled == nil {
			r.settled = make(chan struct{})
		}
		settled := r.settled
		r.mu.Unlock()
		<-settled
	}
	if lost := r.losses.Load().find(t); lost != nil {
		return lost.err
	}
	return nil
}

// queued returns the time of the last commit that may yet pass the gate, or 0.
func (r *relay) queued() int64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.outbox.end
}

// snapshotTime returns the time for a snapshot, which the store proposes to be t. It must
// be that of an agreed commit, or a later leader could commit before it. With explicit,
// the followers save at that time too, so that LOAD means the same on each.
func (r *relay) snapshotTime(t int64, explicit bool) (int64, error) {
	r.mu.Lock()
	role := r.role
	if role == leading {
		r.queue(t, new(commit.Draft))
		r.outbox.save = explicit
	}
	r.mu.Unlock()
	switch {
	case role == leading:
		return t, r.wait(t)
	case role == leaving || r.db.store.Invalid():
		return 0, replica.ErrDropped
	case r.End() == r.catalog.peek().newest().time:
		return 0, errSuperseded
	}
	return r.End(), nil
}

// pulseInterval is the longest that a leader goes without a commit.
const pulseInterval = 60e9

// keepTime returns the time to trim by. A follower goes by the commits that it gets, and
// not by a clock of its own.
func (r *relay) keepTime(now int64) int64 {
	if !r.admitting.Load() {
		return r.End()
	}
	if now-r.End() > pulseInterval {
		r.db.store.Seal(now)
	}
	return now
}

func (r *relay) End() int64 { return r.passed.Load() }

func (r *relay) Sync() error { return r.syncAll() }

func (r *relay) Writable() error { return r.db.log.Admit(0) }

func (r *relay) Pristine() bool {
	_, lastChange, maxVersion := r.progress()
	return lastChange == 0 && maxVersion == 0 && r.db.store.Len() == 0
}

func (r *relay) Forgets() uint64 { return r.forgetting.count.Load() }

func (r *relay) Scrubbed(forgets uint64) { r.scrubbed.Store(forgets) }
