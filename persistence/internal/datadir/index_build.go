package datadir

import (
	"io"
	"slices"
	"sync"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/snapshot"
	"github.com/yoredb/yore/internal/sys/vfs"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/persistence/internal/index"
	"github.com/yoredb/yore/persistence/internal/segment"
)

// BuildMissingIndexes writes an index for each file that lacks one, newest first, until stop
// returns true. The last segment is still being written, and keeps its index in memory.
func (c *Catalog) BuildMissingIndexes(stop func() bool) error {
	set := c.Acquire()
	defer c.Release(set)
	files := From(set.Files(), set.Horizon())
	for in := range set.ImportsOf(slot.Every()) {
		files = append(in.Files(), files...)
	}
	for _, f := range slices.Backward(files) {
		if stop() {
			break
		}
		if f == Last(set.Segments) || f.HasIndex() || f.damaged.Load() {
			continue
		}
		if err := f.buildIndex(false); err != nil {
			f.damaged.Store(IsDamage(err))
			return err
		}
	}
	return nil
}

// refreshIndex builds the index if it is missing, damaged or in the layout of an earlier format.
func (f *File) refreshIndex() error {
	if !f.HasIndex() {
		if err := f.buildIndex(false); err != nil {
			return err
		}
	}
	postings, _, err := f.Postings()
	if x, ok := postings.(*index.File); ok && x.Outdated() {
		return f.buildIndex(true)
	}
	return err
}

// indexing lets one index be built at a time, which bounds the memory that it takes.
var indexing sync.Mutex

// lockForBuild takes the locks that a build of the file's index or summary needs.
func (f *File) lockForBuild() (unlock func()) {
	indexing.Lock()
	f.building.Lock()
	return func() {
		f.building.Unlock()
		indexing.Unlock()
	}
}

// buildIndex writes the index of a snapshot or of a sealed segment. Unless again is set, it
// does nothing if there is one.
func (f *File) buildIndex(again bool) error {
	if f.IsRemote() {
		_, _, err := f.remotePostings(again)
		return err
	}
	defer f.lockForBuild()()
	if !again && f.HasIndex() {
		return nil
	}
	return f.buildIndexLocked()
}

func (f *File) buildIndexLocked() error {
	if f.IsSnapshot {
		defer f.DropCache()
		b := f.newIndexBuilder()
		defer b.close()
		if err := f.ScanLines(b.addLine); err != nil {
			return err
		}
		return f.writeIndex(b.Finish)
	}
	f.mu.Lock()
	x := f.recent
	f.mu.Unlock()
	if x == nil {
		defer f.DropCache()
		var err error
		if x, err = f.ScanIndex(); err != nil {
			return err
		}
	}
	summary, err := f.summaryToStore(x)
	if err != nil && !IsDamage(err) { // the index still finds what a damaged segment has left
		return err
	}
	return f.writeIndex(x.postings.Builder(summary).Finish)
}

// ScanIndex reads a segment into an index in memory.
func (f *File) ScanIndex() (*SegmentIndex, error) {
	x := new(SegmentIndex)
	_, err := f.scanFrames(func(frame segment.Frame) error {
		x.Add(f.SegmentHeader.Salt, &frame)
		return nil
	})
	return x, err
}

func (f *File) writeIndex(write func(io.WriterAt, index.Source, int) (int64, error)) error {
	var size int64
	err := f.dir.replace(f.IndexName(), func(out vfs.File) (err error) {
		size, err = write(out, f.source(), f.dir.Format())
		return err
	})
	if err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.indexSize.Store(size)
	f.index, f.recent = nil, nil
	return nil
}

// An indexBuilder builds a snapshot's index, with a scratch file if it needs one.
type indexBuilder struct {
	index.Builder
	file    *File
	scratch vfs.File
}

func (f *File) newIndexBuilder() *indexBuilder {
	b := &indexBuilder{file: f}
	b.Spill = func() (_ index.Scratch, err error) {
		b.scratch, err = f.dir.fs.Create(b.scratchName())
		return b.scratch, err
	}
	return b
}

func (b *indexBuilder) scratchName() string { return b.file.IndexName() + ".sort" + partialSuffix }

func (b *indexBuilder) addKey(e *kv.Entry, offset int64) {
	b.Add(b.file.KeyHash(uint16(e.DB), e.Key).Posting(offset))
	if e.Deadline != 0 {
		b.Add(deadlineHash(b.file.source().Salt, uint16(e.DB), e.Deadline>>deadlineShift).Posting(offset))
	}
	if fields, err := kv.FieldSpan(e); err != nil || fields.Timed() { // a search meets the error again
		b.Add(deadlineHash(b.file.source().Salt, uint16(e.DB), fieldsBucket).Posting(offset))
	}
}

func (b *indexBuilder) addRemovedKey(id uint64, offset int64) {
	b.Add(b.file.RemovedKeyHash(id).Posting(offset))
}

func (b *indexBuilder) addLine(line *snapshot.Line) error {
	switch line.Type {
	case snapshot.KeyLine, snapshot.UnfollowedLine:
		b.addKey(&line.Entry, line.Offset)
	case snapshot.RemovedLine:
		b.addRemovedKey(line.Removed.ID, line.Offset)
	}
	return nil
}

func (b *indexBuilder) close() {
	if b.scratch != nil {
		_ = b.scratch.Close()
		_ = b.file.dir.fs.Remove(b.scratchName()) // if this fails, the next start removes it
	}
}
