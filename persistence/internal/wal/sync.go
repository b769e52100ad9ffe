package wal

import (
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/yoredb/yore/internal/sys/sched"
	"github.com/yoredb/yore/internal/sys/vfs"
	"github.com/yoredb/yore/internal/types/storage"
)

// A syncGroup lets one goroutine sync for all. Those that arrive during a sync
// wait for it, and if it did not cover them, one of them leads the next.
type syncGroup struct {
	mu      sync.Mutex
	running chan struct{} // closed when the sync ends; nil if there is none
	synced  atomic.Int64
	count   atomic.Int64
	nanos   atomic.Int64 // the time that all syncs took
}

// SyncStats returns how many syncs there have been, and how long they took in all.
func (l *Log) SyncStats() (count int64, took time.Duration) {
	return l.syncing.count.Load(), time.Duration(l.syncing.nanos.Load())
}

// Synced returns the time of the last commit that has been synced.
func (l *Log) Synced() int64 { return l.syncing.synced.Load() }

// sync returns when the commit at t has been synced or discarded.
func (l *Log) sync(t int64) {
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

		if l.syncAlways.Load() {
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

// SyncAll syncs every commit so far. It fails if the log has stopped until a restart.
func (l *Log) SyncAll() error {
	l.sync(math.MaxInt64)
	if l.stopped() {
		return l.writeErr.Load()
	}
	return nil
}

// HasUnsyncedSegments reports whether full segments are waiting to be synced and closed.
func (l *Log) HasUnsyncedSegments() bool {
	l.writing.Lock()
	defer l.writing.Unlock()
	return len(l.sealed) > 0
}

// syncWritten writes what is pending and syncs it. Writers go on meanwhile.
func (l *Log) syncWritten() {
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
		err = l.syncActive(out)
		l.syncing.nanos.Add(int64(time.Since(began)))
		l.syncing.count.Add(1)
	}
	if err == nil && newNames {
		err = l.dir.Sync()
	}

	l.writing.Lock()
	defer l.writing.Unlock()
	switch {
	case err != nil:
		// The system may have dropped the pages that it could not write, and
		// would report the next sync as a success. Only a restart finds out.
		l.discard(l.watermark.Load(), &storage.WriteError{Err: err, Unknown: true, Final: true})
	case !l.stopped():
		l.advanceWatermark(written)
		l.syncing.synced.Store(written)
	}
}

// syncActive syncs the segment that is being written.
func (l *Log) syncActive(out vfs.File) error {
	if l.syncAlways.Load() && sched.OneCore() {
		return vfs.SyncWithoutThread(out)
	}
	return out.Sync()
}
