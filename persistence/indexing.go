package persistence

import (
	"encoding/binary"
	"errors"
	"io"
	"io/fs"
	"sync"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/codec/snapshot"
	"github.com/yoredb/yore/internal/sys/vfs"
	"github.com/yoredb/yore/persistence/internal/index"
	"github.com/yoredb/yore/persistence/internal/segment"
)

// Besides keys, an index finds flushes and graves, under database numbers that
// no key has. The flushes of all segments are the timeline of database-wide events.
const (
	flushMark = 0x80 // plus the database
	graveMark = 0xc0
)

// A dbSet has a bit for each database.
type dbSet uint16

func (f *file) source() index.Source {
	if f.isSnapshot {
		return index.Source{Salt: uint64(f.time), Size: f.size.Load()}
	}
	return index.Source{Salt: f.segment.Salt, Size: f.size.Load()}
}

func (f *file) hashOf(db uint8, key []byte) index.Hash { return index.HashOf(f.source().Salt, db, key) }

func (f *file) graveHash(id uint64) index.Hash {
	return f.hashOf(graveMark, binary.LittleEndian.AppendUint64(nil, id))
}

// A segmentIndex is a segment's index in memory. A copy of it stays valid while
// the original grows.
type segmentIndex struct {
	postings index.Recent
	flushed  dbSet
}

// add indexes a frame, and reports whether it holds a Forget.
func (x *segmentIndex) add(salt uint64, frame segment.Frame) (forgets bool) {
	var chunk commit.Reader
	var e commit.Effect
	for chunk.Reset(frame.Payload); chunk.Next(&e); {
		forgets = forgets || e.Op == commit.Forget
		if e.Op.Keyed() {
			x.postings = append(x.postings, index.HashOf(salt, e.DB, e.Key).Posting(frame.Offset))
			continue
		}
		for db := range uint8(commit.Databases) {
			if e.Op == commit.Flush && e.Flushes(int(db)) {
				x.postings = append(x.postings, index.HashOf(salt, flushMark+db, nil).Posting(frame.Offset))
				x.flushed |= 1 << db
			}
		}
	}
	return forgets
}

// publish shows readers a segment's new size, with its index if it has one.
func (f *file) publish(size int64, x *segmentIndex) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.size.Store(size)
	if x != nil {
		if f.recent == nil {
			f.recent = new(segmentIndex)
		}
		*f.recent = *x
	}
}

// postings returns the file's index, and the databases that it may flush. An
// index that is missing, or that does not match, is built first.
func (f *file) postings() (index.Postings, dbSet, error) {
	x, flushed, err := f.openIndex()
	if _, fault := errors.AsType[*format.Fault](err); fault || errors.Is(err, fs.ErrNotExist) {
		if err = f.buildIndex(true); err == nil {
			x, flushed, err = f.openIndex()
		}
	}
	return x, flushed, f.folder.locate(f.indexName(), err)
}

func (f *file) openIndex() (index.Postings, dbSet, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.used = true
	if f.recent != nil {
		return f.recent.postings, f.recent.flushed, nil
	}
	if f.index != nil {
		return f.index, f.flushed, nil
	}
	handle, err := f.open(f.indexName())
	if err != nil {
		return nil, 0, err
	}
	x, err := index.Open(handle, f.indexSize.Load(), f.source())
	if err != nil {
		return nil, 0, err
	}
	var block index.Block
	f.flushed = 0
	for db := uint8(0); db < commit.Databases && !f.isSnapshot; db++ {
		offset, err := x.First(f.hashOf(flushMark+db, nil), 0, index.MaxOffset, &block)
		if err != nil {
			return nil, 0, err
		}
		if offset != index.None {
			f.flushed |= 1 << db
		}
	}
	f.index = x
	return x, f.flushed, nil
}

// indexing lets one index be built at a time, which bounds the memory that it takes.
var indexing sync.Mutex

// buildIndex writes the index of a snapshot or of a sealed segment: if it has
// none, or with again in any case.
func (f *file) buildIndex(again bool) error {
	indexing.Lock()
	defer indexing.Unlock()
	if !again && f.indexSize.Load() > 0 {
		return nil
	}
	if f.isSnapshot {
		b := f.newIndexBuilder()
		defer b.close()
		if err := f.scanLines(b.addLine); err != nil {
			return err
		}
		return f.writeIndex(b.Finish)
	}
	f.mu.Lock()
	x := f.recent
	f.mu.Unlock()
	if x == nil {
		var err error
		if x, err = f.scanIndex(); err != nil {
			return err
		}
	}
	return f.writeIndex(x.postings.Write)
}

// scanIndex reads a segment into an index in memory.
func (f *file) scanIndex() (*segmentIndex, error) {
	x := new(segmentIndex)
	_, err := f.scanFrames(func(frame segment.Frame) error {
		x.add(f.segment.Salt, frame)
		return nil
	})
	return x, err
}

func (f *file) writeIndex(write func(io.WriterAt, index.Source) (int64, error)) error {
	var size int64
	err := f.folder.replace(f.indexName(), func(out vfs.File) (err error) {
		size, err = write(out, f.source())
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
	file    *file
	scratch vfs.File
}

func (f *file) newIndexBuilder() *indexBuilder {
	b := &indexBuilder{file: f}
	b.Spill = func() (_ index.Scratch, err error) {
		b.scratch, err = f.folder.dir.Create(b.scratchName())
		return b.scratch, err
	}
	return b
}

func (b *indexBuilder) scratchName() string { return b.file.indexName() + ".sort" + partialSuffix }

func (b *indexBuilder) addKey(db int, key []byte, offset int64) {
	b.Add(b.file.hashOf(uint8(db), key).Posting(offset))
}

func (b *indexBuilder) addGrave(id uint64, offset int64) { b.Add(b.file.graveHash(id).Posting(offset)) }

func (b *indexBuilder) addLine(line *snapshot.Line) error {
	switch line.Type {
	case snapshot.KeyLine:
		b.addKey(line.Entry.DB, line.Entry.Key, line.Offset)
	case snapshot.GraveLine:
		b.addGrave(line.Grave.ID, line.Offset)
	}
	return nil
}

func (b *indexBuilder) close() {
	if b.scratch != nil {
		_ = b.scratch.Close()
		_ = b.file.folder.dir.Remove(b.scratchName()) // or else the next start does
	}
}
