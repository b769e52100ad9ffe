package datadir

import (
	"errors"
	"math/rand/v2"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/snapshot"
	"github.com/yoredb/yore/internal/sys/vfs"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/persistence/internal/segment"
)

// MaxSegmentPostings is how many index entries end a segment, which bounds the index in memory.
const MaxSegmentPostings = 1 << 18

// CreateSegment makes a segment that has only its header, and syncs nothing. prev is the
// segment before it, or nil.
func (d *Dir) CreateSegment(start int64, prev *File) (*File, error) {
	f := d.newFile(SegmentName(start))
	f.SegmentHeader = segment.Header{Start: start, Salt: rand.Uint64()}
	if prev != nil {
		if prev.IsCompressed {
			// This learns its size. If it is damaged, verifying the log reports that.
			if _, err := prev.contents(); err != nil && !IsDamage(err) {
				return nil, err
			}
		}
		f.SegmentHeader.PrevStart, f.SegmentHeader.PrevSize = prev.Time, prev.Size()
	}
	f.size.Store(segment.HeaderSize)
	return f, d.replace(f.Name, func(out vfs.File) error {
		_, err := out.WriteAt(f.SegmentHeader.Bytes(), 0)
		return err
	})
}

// OpenWriter opens the file for writing. The caller closes the result.
func (f *File) OpenWriter() (vfs.File, error) { return f.dir.fs.Open(f.Name, true) }

// Sync makes the file's contents durable.
func (f *File) Sync() error { return f.withWriter(vfs.File.Sync) }

func (f *File) truncate(size int64) error {
	if err := f.Expand(); err != nil {
		return err
	}
	f.size.Store(size)
	return f.withWriter(func(out vfs.File) error { return errors.Join(out.Truncate(size), out.Sync()) })
}

// withWriter opens the file for writing, for the length of one call.
func (f *File) withWriter(use func(vfs.File) error) error {
	out, err := f.OpenWriter()
	if err != nil {
		return err
	}
	return errors.Join(use(out), out.Close())
}

// A SnapshotWriter writes a snapshot and gathers its index. Keys and removed keys must go
// through its methods, so that they are indexed.
type SnapshotWriter struct {
	Lines *snapshot.Writer
	index *indexBuilder // nil for none
}

// RemovedKey writes the last version of a removed key.
func (w *SnapshotWriter) RemovedKey(g commit.RemovedVersion) error {
	if w.index != nil {
		w.index.addRemovedKey(g.ID, w.Lines.Offset())
	}
	return w.Lines.Removed(g)
}

// Unfollowed writes the name of a key that is not followed.
func (w *SnapshotWriter) Unfollowed(k kv.DBKey) error {
	if w.index != nil {
		w.index.addKey(&kv.Entry{DB: k.DB, Key: []byte(k.Key)}, w.Lines.Offset())
	}
	return w.Lines.Unfollowed(k)
}

// Entry writes a key and its value.
func (w *SnapshotWriter) Entry(e *kv.Entry) error {
	if w.index != nil {
		w.index.addKey(e, w.Lines.Offset())
	}
	return w.Lines.Entry(e)
}

// WriteSnapshot durably writes the lines that fill gives it. It returns a File even on failure.
func (d *Dir) WriteSnapshot(h snapshot.Header, indexed bool, fill func(*SnapshotWriter) error) (*File, error) {
	f := d.newFile(snapshotName(h.Time))
	f.SnapshotHeader = h
	var w SnapshotWriter
	if indexed {
		w.index = f.newIndexBuilder()
		defer w.index.close()
	}
	err := d.replace(f.Name, func(out vfs.File) error {
		w.Lines = snapshot.NewWriter(d.newReserveWriter(out), h)
		if err := fill(&w); err != nil {
			return err
		}
		if err := w.Lines.Finish(); err != nil {
			return err
		}
		return out.Sync()
	})
	if err != nil {
		return f, err
	}
	if err := d.Sync(); err != nil {
		return f, errors.Join(err, d.fs.Remove(f.Name))
	}
	f.size.Store(w.Lines.Offset())
	if indexed {
		_ = f.writeIndex(w.index.Finish) // if this fails, the index is built when it is needed
	}
	return f, nil
}
