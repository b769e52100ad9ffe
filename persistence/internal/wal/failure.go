package wal

import (
	"errors"
	"math"

	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

// noRoom keeps Log.room far below zero, however much is still appended.
const noRoom = math.MinInt64 / 2

// A DiscardedRange is a run of commits that will never reach the watermark. It never changes
// once it is shared.
type DiscardedRange struct {
	After   int64 // the commits are those after this time,
	Through int64 // up to and including this one
	Err     *storage.WriteError
	Earlier *DiscardedRange
}

// Find returns the range, this one or an earlier, that has the commit at t, or nil. The
// receiver may be nil.
func (r *DiscardedRange) Find(t int64) *DiscardedRange {
	for ; r != nil && t <= r.Through; r = r.Earlier {
		if t > r.After {
			return r
		}
	}
	return nil
}

// Admit implements keyspace.Journal. Nearly every full disk is found here, before memory has
// changed. A disk that fills between two measurements is found by the write, and then memory
// must be rebuilt.
func (l *Log) Admit(size int) error {
	if int64(size) < l.room.Load() || int64(size) < l.MeasureRoom() {
		return nil
	}
	if writeErr := l.writeErr.Load(); writeErr != nil {
		return writeErr
	}
	return &storage.WriteError{Err: datadir.ErrDiskFull}
}

// MeasureRoom asks the disk how many more bytes may be appended, unless writes are refused anyway.
func (l *Log) MeasureRoom() int64 {
	if l.writeErr.Load() != nil {
		return noRoom
	}
	free, _ := l.dir.Space()
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.writeErr.Load() == nil {
		l.room.Store(free - datadir.DiskReserve - int64(l.earlier.size()+len(l.pending)))
	}
	return l.room.Load()
}

// stopped reports whether the log will take nothing more until a restart.
func (l *Log) stopped() bool {
	discarded := l.discarded.Load()
	return discarded != nil && discarded.Err.Final
}

// Refusing reports whether a failure, or Refuse, has turned away new writes.
func (l *Log) Refusing() bool { return l.writeErr.Load() != nil }

// Refuse has Admit fail with err from now on. Commits that were already admitted are still written.
func (l *Log) Refuse(err *storage.WriteError) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.refuseLocked(err)
}

func (l *Log) refuseLocked(err *storage.WriteError) {
	if old := l.writeErr.Load(); old == nil || !old.Final {
		l.writeErr.Store(&storage.WriteError{Err: err.Err, Final: err.Final})
	}
	l.room.Store(noRoom)
}

// Stop discards the commits past the watermark, and refuses writes until a restart.
func (l *Log) Stop(cause error) {
	l.writing.Lock()
	defer l.writing.Unlock()
	l.discard(l.Watermark(), &storage.WriteError{Err: cause, Final: true})
}

// discard gives up every commit after good. Memory already has their changes, so the store must
// be rebuilt. Until it is, later commits are discarded too, since they may depend on these. It
// needs l.writing.
func (l *Log) discard(good int64, err *storage.WriteError) {
	if l.stopped() {
		return
	}
	l.dir.Logger.Error("cannot write the log; refusing writes", "error", err.Err, "until_restart", err.Final)
	l.mu.Lock()
	l.refuseLocked(err)
	l.discarded.Store(&DiscardedRange{After: good, Through: math.MaxInt64, Err: err, Earlier: l.discarded.Load()})
	l.earlier, l.pending, l.discarding = nil, nil, true
	if l.lastChange > good {
		l.onDiscard()
	} else if !err.Final {
		l.resumeLocked() // memory holds none of them
	}
	l.mu.Unlock()
	if err.Final {
		// If this fails too, the next start still sees an unclean stop.
		_ = l.state.Update(func(s *datadir.State) { s.Lost = true })
	}
}

// Resume stops discarding new commits, unless the log has stopped until a restart. It is called
// just before memory is rebuilt, with no transaction running.
func (l *Log) Resume() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.discarding && !l.stopped() {
		l.resumeLocked()
	}
}

func (l *Log) resumeLocked() {
	ended := *l.discarded.Load()
	ended.Through = l.appended
	l.discarded.Store(&ended)
	l.discarding = false
}

// Restored tells the log what the rebuilt memory holds.
func (l *Log) Restored(lastChange int64, maxVersion uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.lastChange = lastChange
	l.maxVersion = max(l.maxVersion, maxVersion)
}

// undoWrite takes back a write that failed part way, so that its commits
// certainly did not happen. It needs l.writing.
func (l *Log) undoWrite(cause error) {
	if err := l.truncate(); err != nil {
		l.discard(l.watermark.Load(), &storage.WriteError{Err: errors.Join(cause, err), Unknown: true, Final: true})
		return
	}
	l.discard(l.written, &storage.WriteError{Err: cause})
}

// truncate durably cuts the active segment back to its last whole commit.
func (l *Log) truncate() error {
	if err := l.out.Truncate(l.active.Size()); err != nil {
		return err
	}
	return l.out.Sync()
}

// Retry accepts writes again if one like the write that failed would now succeed. It finds out
// with a trial write of zeros, because each real write that failed would cost a rebuild of memory.
func (l *Log) Retry(now int64) {
	writeErr := l.writeErr.Load()
	if writeErr == nil || writeErr.Final {
		return
	}
	l.writing.Lock()
	defer l.writing.Unlock()
	_, _, maxVersion := l.Progress()
	if l.stopped() || l.state.Extend(now, maxVersion) != nil {
		return
	}
	if !l.disabled {
		_, failed := l.out.WriteAt(make([]byte, min(l.failedSize, datadir.DiskReserve)+64<<10), l.active.Size())
		if err := l.truncate(); err != nil {
			l.discard(l.watermark.Load(), &storage.WriteError{Err: err, Unknown: true, Final: true})
			return
		}
		if failed != nil {
			return
		}
	}
	if l.writeErr.CompareAndSwap(writeErr, nil) {
		l.dir.Logger.Info("the log can be written again; accepting writes")
	}
}
