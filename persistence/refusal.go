package persistence

import (
	"errors"
	"math"

	"github.com/yoredb/yore/internal/types/storage"
)

const (
	// diskReserve is the room that writes leave free. It covers commits that
	// are larger than their estimate, and lets a small snapshot be written.
	diskReserve = 1 << 20

	// noRoom keeps room far below zero, whatever is still appended.
	noRoom = math.MinInt64 / 2
)

// A loss is a run of commits that were discarded: those after from, up to and
// including to.
type loss struct {
	from, to int64
	err      *storage.WriteError
	earlier  *loss
}

// find returns the loss that has the commit at t, if any. l may be nil.
func (l *loss) find(t int64) *loss {
	for ; l != nil && t <= l.to; l = l.earlier {
		if t > l.from {
			return l
		}
	}
	return nil
}

// Admit implements store.Journal. Nearly all full disks are found here, before
// memory has changed. One that fills between two looks is found by the write,
// and costs a rebuild.
func (l *commitLog) Admit(size int) error {
	if int64(size) < l.room.Load() || int64(size) < l.measureRoom() {
		return nil
	}
	if refusal := l.refusal.Load(); refusal != nil {
		return refusal
	}
	return &storage.WriteError{Err: errDiskFull}
}

// measureRoom looks at the disk, unless writes are refused anyway.
func (l *commitLog) measureRoom() int64 {
	if l.refusal.Load() != nil {
		return noRoom
	}
	free, _ := l.folder.space()
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.refusal.Load() == nil {
		l.room.Store(free - diskReserve - int64(len(l.pending)))
	}
	return l.room.Load()
}

// stopped reports whether the log will take nothing more until a restart.
func (l *commitLog) stopped() bool {
	lost := l.losses.Load()
	return lost != nil && lost.err.Final
}

// refuse turns away new writes.
func (l *commitLog) refuse(err *storage.WriteError) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.refuseLocked(err)
}

func (l *commitLog) refuseLocked(err *storage.WriteError) {
	if old := l.refusal.Load(); old == nil || !old.Final {
		l.refusal.Store(&storage.WriteError{Err: err.Err, Final: err.Final})
	}
	l.room.Store(noRoom)
}

// discard gives up every commit after good. They are in memory and cannot be
// taken back, so the store must be rebuilt; until then later commits, which may
// rest on these, are discarded too. It needs l.writing.
func (l *commitLog) discard(good int64, err *storage.WriteError) {
	if l.stopped() {
		return
	}
	l.folder.logger.Error("cannot write the log; refusing writes", "error", err.Err, "until_restart", err.Final)
	l.mu.Lock()
	l.refuseLocked(err)
	l.losses.Store(&loss{from: good, to: math.MaxInt64, err: err, earlier: l.losses.Load()})
	l.pending, l.discarding = nil, true
	if l.lastChange > good {
		l.distrust()
	} else if !err.Final {
		l.resumeLocked() // memory holds none of them
	}
	l.mu.Unlock()
	if err.Final {
		// If this fails too, the next start still sees an unclean stop.
		_ = l.state.update(func(s *state) { s.Lost = true })
	}
}

// resume ends a loss. The store calls it, by way of Restore, with no transaction
// running. It returns the time of the last commit to restore.
func (l *commitLog) resume() int64 {
	l.drain()
	l.mu.Lock()
	if l.discarding && !l.stopped() {
		l.resumeLocked()
	}
	l.mu.Unlock()
	return l.drain()
}

func (l *commitLog) resumeLocked() {
	ended := *l.losses.Load()
	ended.to = l.appended
	l.losses.Store(&ended)
	l.discarding = false
}

// undoWrite takes back a write that failed part way, so that its commits
// certainly did not happen. It needs l.writing.
func (l *commitLog) undoWrite(cause error) {
	if err := l.truncate(); err != nil {
		l.discard(l.passed.Load(), &storage.WriteError{Err: errors.Join(cause, err), Unknown: true, Final: true})
		return
	}
	l.discard(l.written, &storage.WriteError{Err: cause})
}

// truncate durably cuts the active segment back to its last whole commit.
func (l *commitLog) truncate() error {
	if err := l.out.Truncate(l.active.size.Load()); err != nil {
		return err
	}
	return l.out.Sync()
}

// retry lifts a refusal if a write like the one that failed would now succeed.
// Trying it for real would cost a rebuild each time that it did not.
func (l *commitLog) retry(now int64) {
	refusal := l.refusal.Load()
	if refusal == nil || refusal.Final {
		return
	}
	l.writing.Lock()
	defer l.writing.Unlock()
	_, _, maxVersion := l.progress()
	if l.stopped() || l.state.raise(now, maxVersion) != nil {
		return
	}
	if !l.off {
		_, failed := l.out.WriteAt(make([]byte, min(l.failedSize, diskReserve)+64<<10), l.active.size.Load())
		if err := l.truncate(); err != nil {
			l.discard(l.passed.Load(), &storage.WriteError{Err: err, Unknown: true, Final: true})
			return
		}
		if failed != nil {
			return
		}
	}
	if l.refusal.CompareAndSwap(refusal, nil) {
		l.folder.logger.Info("the log can be written again; accepting writes")
	}
}
