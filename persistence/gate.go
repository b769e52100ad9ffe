package persistence

import (
	"math"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/yoredb/yore/internal/sys/sched"
	"github.com/yoredb/yore/internal/types/storage"
)

// wait returns when the commit at t has passed the gate, or with an error when
// it never will.
func (l *commitLog) wait(t int64) error {
	if l.relay != nil {
		return l.relay.wait(t)
	}
	if t > l.passed.Load() {
		runtime.Gosched() // so that clients whose commands have arrived share the write
	}
	if t > l.passed.Load() {
		if l.always.Load() {
			l.sync(t)
		} else {
			l.write(t)
		}
		if t > l.passed.Load() && l.losses.Load().find(t) == nil {
			l.sync(t) // the mode changed under us
		}
	}
	if lost := l.losses.Load().find(t); lost != nil {
		return lost.err
	}
	return nil
}

// drain takes every commit so far through the gate, or to its loss, and returns
// the time of the last to pass.
func (l *commitLog) drain() int64 {
	appended, _, _ := l.progress()
	if l.relay != nil {
		appended = l.relay.queued()
	}
	_ = l.wait(appended) // those who made the commits are told
	return l.passed.Load()
}

// open moves the gate up to t. It needs l.writing.
func (l *commitLog) open(t int64) {
	if t > l.passed.Load() {
		l.passed.Store(t)
		if l.moved.Load() != nil {
			close(*l.moved.Swap(nil))
		}
	}
}

// beyond returns a channel that is closed when the gate next moves, or at once if it
// is past t.
func (l *commitLog) beyond(t int64) <-chan struct{} {
	l.writing.Lock()
	defer l.writing.Unlock()
	moved := make(chan struct{})
	if l.passed.Load() > t {
		close(moved)
		return moved
	}
	l.moved.CompareAndSwap(nil, &moved)
	return *l.moved.Load()
}

// A syncGroup lets one goroutine sync for all. Those that arrive during a sync
// wait for it, and if it did not cover them, one of them leads the next.
type syncGroup struct {
	mu      sync.Mutex
	running chan struct{} // closed when the sync ends; nil if there is none
	synced  atomic.Int64
	count   atomic.Int64
	nanos   atomic.Int64 // that those took
}

// sync sees to it that the commit at t has been synced, or discarded.
func (l *commitLog) sync(t int64) {
	g := &l.syncing
	for g.synced.Load() < t {
		g.mu.Lock()
		if running := g.running; running != nil {
			g.mu.Unlock()
			<-running
			continue
		}
		done := make(chan struct{})
		g.running = done
		g.mu.Unlock()

		if l.always.Load() {
			sched.Gather(l.room.Load) // a sync costs far more than looking for others to share it
		}
		l.syncWritten()

		g.mu.Lock()
		g.running = nil
		g.mu.Unlock()
		close(done)
		return
	}
}

// syncAll syncs every commit so far, and reports a log that cannot be synced.
func (l *commitLog) syncAll() error {
	l.sync(math.MaxInt64)
	if l.stopped() {
		return l.refusal.Load()
	}
	return nil
}

// holdsSealed reports whether full segments are waiting to be synced and closed.
func (l *commitLog) holdsSealed() bool {
	l.writing.Lock()
	defer l.writing.Unlock()
	return len(l.sealed) > 0
}

// syncWritten writes what is pending and syncs it. Writers go on meanwhile.
func (l *commitLog) syncWritten() {
	l.writing.Lock()
	l.writeLocked(math.MaxInt64)
	written, sealed, out, newNames := l.written, l.sealed, l.out, l.newNames
	if l.stopped() || written == l.syncing.synced.Load() && !newNames {
		l.writing.Unlock()
		return
	}
	l.sealed, l.newNames = nil, false
	l.writing.Unlock()

	var err error
	for _, old := range sealed {
		if err == nil {
			err = old.Sync()
		}
		_ = old.Close() // it is synced, or the log stops here
	}
	if err == nil && out != nil {
		began := time.Now()
		err = out.Sync()
		l.syncing.nanos.Add(int64(time.Since(began)))
		l.syncing.count.Add(1)
	}
	if err == nil && newNames {
		err = l.folder.dir.Sync("")
	}

	l.writing.Lock()
	defer l.writing.Unlock()
	switch {
	case err != nil:
		// The system may have dropped the pages that it could not write, and
		// would report the next sync as a success. Only a restart finds out.
		l.discard(l.passed.Load(), &storage.WriteError{Err: err, Unknown: true, Final: true})
	case !l.stopped():
		l.open(written)
		l.syncing.synced.Store(written)
	}
}
