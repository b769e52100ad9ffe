package wal

import (
	"runtime"
)

// Watermark returns the time of the last commit that may be acknowledged.
func (l *Log) Watermark() int64 { return l.watermark.Load() }

// SetSyncAlways chooses whether a commit must be synced, or only written, to reach the watermark.
func (l *Log) SetSyncAlways(always bool) { l.syncAlways.Store(always) }

// Wait returns nil when the watermark has reached the commit at t, or a *storage.WriteError if
// the commit was discarded. It does the writing and syncing itself, unless another goroutine is.
func (l *Log) Wait(t int64) error {

	if t > l.watermark.Load() {
		runtime.Gosched() // so that clients whose commands have arrived share the write
	}
	if t > l.watermark.Load() {
		if l.syncAlways.Load() {
			l.sync(t)
		} else {
			l.Write(t)
		}
		if t > l.watermark.Load() && l.discarded.Load().Find(t) == nil {
			l.sync(t) // SetSyncAlways was called meanwhile
		}
	}
	if discarded := l.discarded.Load().Find(t); discarded != nil {
		return discarded.Err
	}
	return nil
}

// Drain waits for every commit so far, and returns the watermark.
func (l *Log) Drain() int64 {
	appended, _, _ := l.Progress()
	_ = l.Wait(appended) // a discarded commit is reported to the client that made it
	return l.Watermark()
}

// advanceWatermark moves the watermark up to t. It needs l.writing.
func (l *Log) advanceWatermark(t int64) {
	if t > l.watermark.Load() {
		l.watermark.Store(t)
		if l.watermarkMoved.Load() != nil {
			close(*l.watermarkMoved.Swap(nil))
		}
	}
}

// Beyond returns a channel that is closed when the watermark next moves, or is closed already
// if the watermark is past t.
func (l *Log) Beyond(t int64) <-chan struct{} {
	l.writing.Lock()
	defer l.writing.Unlock()
	moved := make(chan struct{})
	if l.watermark.Load() > t {
		close(moved)
		return moved
	}
	l.watermarkMoved.CompareAndSwap(nil, &moved)
	return *l.watermarkMoved.Load()
}
