package datadir

import (
	"errors"
	"io/fs"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/persistence/internal/index"
)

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
	if err == nil {
		f.flushed, err = f.flushesIn(x)
	}
	if err != nil {
		f.closeLastOpened() // or each attempt would keep a descriptor
		return nil, 0, err
	}
	f.index = x
	return x, f.flushed, nil
}

// flushesIn returns the databases that the file may flush, according to its index.
func (f *File) flushesIn(x *index.File) (flushed DBSet, _ error) {
	var block index.Block
	for db := uint16(0); db < commit.BaseDatabases && !f.IsSnapshot; db++ {
		offset, err := x.First(f.FlushHash(db), 0, index.MaxOffset, &block)
		if err != nil {
			return 0, err
		}
		if offset != index.None {
			flushed |= 1 << db
		}
	}
	return flushed, nil
}

// IndexIsSound reads the whole index file, and reports whether it is undamaged and matches.
func (f *File) IndexIsSound() bool {
	postings, _, err := f.openIndex()
	return err == nil && postings.(*index.File).Verify() == nil
}
