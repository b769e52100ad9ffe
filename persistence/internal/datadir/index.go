package datadir

import (
	"encoding/binary"
	"errors"
	"io"
	"io/fs"
	"slices"
	"sync"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/codec/snapshot"
	"github.com/yoredb/yore/internal/sys/vfs"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/persistence/internal/index"
	"github.com/yoredb/yore/persistence/internal/segment"
)

// Besides keys, an index finds flushes, renames by their source, renamed values, deadlines and the
// versions of removed keys. It lists them under database numbers that no key has: see marked.
const (
	keyMark          = 0
	sourceMark       = 0x20
	renamedValueMark = 0x40
	deadlineMark     = 0x60
	flushMark        = 0x80
	removedKeyMark   = 0xc0
)

// marked returns the number under which an index lists one kind of record of a database.
func marked(mark uint32, db uint16) uint32 {
	if db < commit.BaseDatabases {
		return mark + uint32(db)
	}
	return mark + uint32(db)<<8
}

// classOf puts each database in one of 16 classes. Flushes and times of change are kept by class,
// so that FLUSHALL takes 16 postings however many databases there are. A reader that is led to a
// flush checks its database.
func classOf(db uint16) uint16 { return db % commit.BaseDatabases }

// A DBSet has a bit for each class of databases.
type DBSet uint16

// IndexName returns the name of the file's index, which serves its plain and compressed forms alike.
func (f *File) IndexName() string { return f.plainName() + indexSuffix }

// HasIndex reports whether there is an index file.
func (f *File) HasIndex() bool { return f.indexSize.Load() > 0 }

// RemoveIndex removes the index file, if there is one.
func (f *File) RemoveIndex() error {
	f.indexSize.Store(0)
	return ignoreMissing(f.dir.fs.Remove(f.IndexName()))
}

func (f *File) source() index.Source {
	if f.IsSnapshot {
		return index.Source{Salt: uint64(f.Time), Size: f.Size()}
	}
	return index.Source{Salt: f.SegmentHeader.Salt, Size: f.Size()}
}

// KeyHash returns the hash under which the file's index lists a key.
func (f *File) KeyHash(db uint16, key []byte) index.Hash {
	return f.hash(keyMark, db, key)
}

func (f *File) hash(mark uint32, db uint16, key []byte) index.Hash {
	return index.HashOf(f.source().Salt, marked(mark, db), key)
}

// FlushHash returns the hash under which a segment's index lists the flushes of a database.
func (f *File) FlushHash(db uint16) index.Hash { return f.hash(flushMark, classOf(db), nil) }

// SourceHash returns the hash under which a segment's index lists the Renames from a key.
func (f *File) SourceHash(db uint16, key []byte) index.Hash { return f.hash(sourceMark, db, key) }

// RenamedValueHash returns the hash under which a segment's index lists a key's RenamedValues.
func (f *File) RenamedValueHash(db uint16, key []byte) index.Hash {
	return f.hash(renamedValueMark, db, key)
}

// RemovedKeyHash returns the hash under which a snapshot's index lists a removed key.
func (f *File) RemovedKeyHash(id uint64) index.Hash {
	return f.hash(removedKeyMark, 0, binary.LittleEndian.AppendUint64(nil, id))
}

// A SegmentIndex is a segment's index in memory. A copy of the struct stays valid while the
// original grows.
type SegmentIndex struct {
	postings  index.Recent
	flushed   DBSet
	written   DBSet
	changedAt [commit.BaseDatabases]int64 // the time of each class's last write or flush
	deadlines [8]Match                    // some of the latest postings of deadlines

	frames  int             // how many have been added
	summary *runningSummary // nil if the segment must be read to make one
}

// NewSegmentIndex returns the index for a new segment, with room for so many entries.
func (d *Dir) NewSegmentIndex(capacity int) *SegmentIndex {
	return &SegmentIndex{postings: make([]uint64, 0, capacity), summary: d.newRunningSummary()}
}

// Len returns the number of entries.
func (x *SegmentIndex) Len() int { return len(x.postings) }

// Add indexes a frame, and reports whether it holds a Forget.
func (x *SegmentIndex) Add(salt uint64, frame segment.Frame) (forgets bool) {
	x.frames++
	summarizer := x.summary.beginFrame(&frame)
	var chunk commit.Reader
	var e commit.Effect
	for chunk.Reset(frame.Payload); chunk.Next(&e); {
		if summarizer != nil {
			summarizer.AddEffect(&chunk, &e)
		}
		forgets = forgets || e.Op == commit.Forget
		if db, source, named := e.Source(); named {
			x.postings = append(x.postings, index.HashOf(salt, marked(sourceMark, uint16(db)), source).Posting(frame.Offset))
		}
		if e.Op.Keyed() {
			db := marked(keyMark, e.DB)
			x.changedAt[classOf(e.DB)] = frame.Time
			x.written |= 1 << classOf(e.DB)
			if e.Op == commit.RenamedValue {
				db += renamedValueMark
			}
			x.postings = append(x.postings, index.HashOf(salt, db, e.Key).Posting(frame.Offset))
			if e.Deadline != 0 && !e.Op.Removes() {
				x.addDeadline(salt, &e, e.Deadline>>deadlineShift, frame.Offset)
			}
			if kv.Kind(e.Kind) == kv.Hash && kv.FieldSpanAfter(&e).Timed() {
				x.addDeadline(salt, &e, fieldsBucket, frame.Offset)
			}
			continue
		}
		if e.MarksKey() { // so that FORGET finds its name
			x.postings = append(x.postings, index.HashOf(salt, marked(keyMark, e.DB), e.Key).Posting(frame.Offset))
		}
		if e.Op != commit.Flush {
			continue
		}
		for db := range uint16(commit.BaseDatabases) {
			if e.DB == commit.AllDatabases || classOf(e.DB) == db {
				x.postings = append(x.postings, index.HashOf(salt, marked(flushMark, db), nil).Posting(frame.Offset))
				x.flushed |= 1 << db
				x.changedAt[db] = frame.Time
			}
		}
	}
	return forgets
}

// Publish shows readers the new size of the segment being written, and its index unless x is nil.
func (f *File) Publish(size int64, x *SegmentIndex) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.size.Store(size)
	if x != nil {
		if f.recent == nil {
			f.recent = new(SegmentIndex)
		}
		*f.recent = *x
	}
}

// Search returns the first offset, or if backward the last, that the file's index lists for a
// hash from low up to but not including high. It returns index.None if there is none. An index
// that turns out to be damaged is built again. block is scratch space.
func (f *File) Search(hash index.Hash, low, high int64, backward bool, block *index.Block) (int64, error) {
	return f.search(hash, 0, low, high, backward, block)
}

// SearchFlush is Search for the flushes of a database. Most segments have none, and cost no read.
func (f *File) SearchFlush(db uint16, low, high int64, backward bool, block *index.Block) (int64, error) {
	return f.search(f.FlushHash(db), 1<<classOf(db), low, high, backward, block)
}

// search finds nothing unless the segment may flush every database in mustFlush.
func (f *File) search(hash index.Hash, mustFlush DBSet, low, high int64, backward bool, block *index.Block) (int64, error) {
	offset, err := f.searchIndex(hash, mustFlush, low, high, backward, block)
	if offset == index.None || err != nil {
		return offset, err
	}
	cut, err := f.cutOffset()
	if offset < cut || err != nil {
		return offset, err
	}
	return f.searchIndex(hash, mustFlush, low, cut, backward, block)
}

func (f *File) searchIndex(hash index.Hash, mustFlush DBSet, low, high int64, backward bool, block *index.Block) (offset int64, err error) {
	for retried := false; ; retried = true {
		postings, flushed, err := f.Postings()
		switch {
		case err != nil || flushed&mustFlush != mustFlush:
			return index.None, err
		case backward:
			offset, err = postings.Last(hash, low, high, block)
		default:
			offset, err = postings.First(hash, low, high, block)
		}
		if _, fault := errors.AsType[*format.Fault](err); !fault || retried {
			return offset, f.dir.locate(f.IndexName(), err)
		}
		if err := f.buildIndex(true); err != nil {
			return index.None, err
		}
	}
}

// Postings returns the file's index, and the databases that it may flush. An
// index that is missing, or that does not match, is built first.
func (f *File) Postings() (index.Postings, DBSet, error) {
	if f.IsRemote() {
		return f.remotePostings(false)
	}
	x, flushed, err := f.openIndex()
	if _, fault := errors.AsType[*format.Fault](err); fault || errors.Is(err, fs.ErrNotExist) {
		// The lock is held until the new index is open, or an erasure could remove it first.
		defer f.lockForBuild()()
		if err = f.buildIndexLocked(); err == nil {
			x, flushed, err = f.openIndex()
		}
	}
	return x, flushed, f.dir.locate(f.IndexName(), err)
}

func (f *File) openIndex() (index.Postings, DBSet, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.used = true
	if f.recent != nil {
		return f.recent.postings, f.recent.flushed, nil
	}
	if f.index != nil {
		return f.index, f.flushed, nil
	}
	handle, err := f.open(f.IndexName())
	if err != nil {
		return nil, 0, err
	}
	x, err := index.Open(handle, f.indexSize.Load(), f.source())
	if err != nil {
		return nil, 0, err
	}
	var block index.Block
	f.flushed = 0
	for db := uint16(0); db < commit.BaseDatabases && !f.IsSnapshot; db++ {
		offset, err := x.First(f.FlushHash(db), 0, index.MaxOffset, &block)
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

// IndexIsSound reads the whole index file, and reports whether it is undamaged and matches.
func (f *File) IndexIsSound() bool {
	postings, _, err := f.openIndex()
	return err == nil && postings.(*index.File).Verify() == nil
}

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
		x.Add(f.SegmentHeader.Salt, frame)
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
