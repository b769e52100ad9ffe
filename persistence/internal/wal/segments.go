package wal

import (
	"github.com/yoredb/yore/internal/sys/vfs"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/segment"
)

// smallSegment is the size up to which the active segment is rewritten while writers wait. A
// larger one is sealed first. Sealing every time would leave a file for each FORGET.
const smallSegment = 2 << 20

// rotate starts a segment for the commits after start. The next sync covers the old segment,
// so writers do not wait for that. It needs l.writing.
func (l *Log) rotate(start int64) error {
	if start == l.active.Time {
		return nil
	}
	next, err := l.dir.CreateSegment(start, l.active)
	if err != nil {
		return err
	}
	out, err := next.OpenWriter()
	if err != nil {
		// Nothing more may go into the old segment while this one follows it.
		if err := l.dir.Remove(next.Name); err != nil {
			l.discard(l.written, &storage.WriteError{Err: err, Final: true})
		}
		return err
	}
	l.sealed = append(l.sealed, l.out)
	l.newNames = true
	l.active, l.out = next, out
	if l.index != nil {
		l.index = l.dir.NewSegmentIndex(min(l.index.Len(), datadir.MaxSegmentPostings) * 17 / 16)
	}
	next.Publish(segment.HeaderSize, l.index)
	l.catalog.Edit(func(set *datadir.FileSet) { set.Segments = append(set.Segments, next) })
	return nil
}

// Cut ends the active segment at t, the time of a snapshot. The caller must keep any commit
// from being appended meanwhile.
func (l *Log) Cut(t int64) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	l.writeLocked(t)
	l.mu.Lock()
	discarding := l.discarding
	l.mu.Unlock()
	if discarding {
		return l.discarded.Load().Err
	}
	if err := l.state.Reserve(t, 0); err != nil {
		return err
	}
	if !l.disabled {
		if err := l.rotate(t); err != nil {
			return err
		}
	}
	l.written = t
	return nil
}

// EndSegment starts a new segment, unless the active one is empty.
func (l *Log) EndSegment() error {
	l.writing.Lock()
	defer l.writing.Unlock()
	if writeErr := l.writeErr.Load(); writeErr != nil {
		return writeErr
	}
	if l.disabled {
		return nil
	}
	return l.rotate(l.written)
}

// ReplaceFile puts the file that rewrite returns, if any, in the place of old, which may be the
// active segment.
func (l *Log) ReplaceFile(old *datadir.File, rewrite func() (*datadir.File, error)) error {
	l.writing.Lock()
	if old == l.active && old.Size() <= smallSegment {
		defer l.writing.Unlock()
		return l.replaceActive(rewrite)
	}
	var err error
	if old == l.active {
		err = l.rotate(l.written)
	}
	l.writing.Unlock()
	if err != nil {
		return err
	}
	fresh, err := rewrite()
	if fresh != nil {
		l.catalog.Swap(old, fresh)
	}
	return err
}

// replaceActive needs l.writing.
func (l *Log) replaceActive(rewrite func() (*datadir.File, error)) error {
	fresh, err := rewrite()
	if fresh == nil {
		return err
	}
	var out vfs.File
	var x *datadir.SegmentIndex
	if err == nil && l.index != nil {
		x, err = fresh.ScanIndex()
	}
	if err == nil {
		out, err = fresh.OpenWriter()
	}
	if err != nil {
		// The open file has lost its name, so nothing more may be written to it.
		fresh.Close()
		l.discard(l.watermark.Load(), &storage.WriteError{Err: err, Unknown: true, Final: true})
		return err
	}
	fresh.Publish(fresh.Size(), x)
	l.catalog.Swap(l.active, fresh)
	l.sealed = append(l.sealed, l.out) // so that the next sync closes it
	l.newNames = true
	l.active, l.out, l.index = fresh, out, x
	return nil
}
