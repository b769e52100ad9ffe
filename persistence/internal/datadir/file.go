package datadir

import (
	"sort"
	"sync"
	"sync/atomic"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/snapshot"
	"github.com/yoredb/yore/internal/sys/vfs"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/compressed"
	"github.com/yoredb/yore/persistence/internal/index"
	"github.com/yoredb/yore/persistence/internal/segment"
)

// A File is a segment or a snapshot, with its index. It is opened when first read and closed
// again when idle, so old history costs neither memory nor descriptors.
//
// The exported fields are set before the File is shared, and never change.
type File struct {
	Name           string
	Time           int64 // a snapshot's time, or a segment's start
	IsSnapshot     bool
	IsCompressed   bool
	Origin         commit.Origin // zero unless the file came from another shard
	SegmentHeader  segment.Header
	SnapshotHeader snapshot.Header

	dir        *Dir
	remote     *remoteState // nil unless the file is in a backup
	size       atomic.Int64
	storedSize int64        // set only if the file is compressed
	indexSize  atomic.Int64 // 0 if there is no index file
	damaged    atomic.Bool  // a background job found damage, so none tries again
	replacedBy string       // the name of the copy that took its place, if any; set under Catalog.mu
	building   *sync.Mutex  // held while the index is built; its erased and compressed copies share it

	held atomic.Pointer[map[int]bool] // see databases

	mu      sync.Mutex         // guards the rest
	stored  vfs.File           // the bytes on the disk; nil if not open
	blocks  *compressed.Reader // set with stored, if the file is compressed
	handles []vfs.File         // all that are open
	index   *index.File        // nil if not open
	recent  *SegmentIndex      // the index in memory, until it has been written to a file
	flushed DBSet              // set with index: the databases that the segment may flush
	used    bool               // since the last call of closeIfIdle

	unstoredSummary []byte // a summary that the index file could not take
}

// Size returns the length of the file's contents, which is what offsets count in and which
// compression does not change. For the segment being written it counts only whole commits.
// A compressed file from an Inventory learns its size when it is first read.
func (f *File) Size() int64 { return f.size.Load() }

// StoredSize returns the file's length on the disk. It differs from Size once it is compressed.
func (f *File) StoredSize() int64 {
	if f.IsCompressed {
		return f.storedSize
	}
	return f.Size()
}

func (f *File) setStoredSize(size int64) {
	if f.IsCompressed {
		f.storedSize = size
	} else {
		f.size.Store(size)
	}
}

// copyNamed returns the File for a copy of f that has the same headers and offsets, and no index yet.
func (f *File) copyNamed(name string, storedSize int64) *File {
	fresh := f.dir.newFile(name)
	fresh.SegmentHeader, fresh.SnapshotHeader = f.SegmentHeader, f.SnapshotHeader
	fresh.building = f.building
	fresh.size.Store(f.Size())
	fresh.setStoredSize(storedSize)
	return fresh
}

// DiskBytes returns what the file and its index take on the disk.
func (f *File) DiskBytes() int64 { return f.StoredSize() + f.indexSize.Load() }

// Damage returns the error for damage at an offset in the file.
func (f *File) Damage(offset int64, reason string) *storage.DamageError {
	return f.dir.Damage(f.Name, offset, reason)
}

// Locate adds the file's name to an error from the decoder of its format. err may be nil.
func (f *File) Locate(err error) error { return f.dir.locate(f.Name, err) }

// From returns the files whose time is t or later. Like the functions below, it takes files
// that are sorted by time.
func From(files []*File, t int64) []*File {
	return files[sort.Search(len(files), func(i int) bool { return files[i].Time >= t }):]
}

// UpTo returns the files whose time is t or earlier.
func UpTo(files []*File, t int64) []*File {
	return files[:sort.Search(len(files), func(i int) bool { return files[i].Time > t })]
}

// Between returns the files whose time is at least low and below high.
func Between(files []*File, low, high int64) []*File {
	files = From(files, low)
	return files[:len(files)-len(From(files, high))]
}

// StartsAt reports whether one of the files has exactly the time t.
func StartsAt(files []*File, t int64) bool {
	rest := From(files, t)
	return len(rest) > 0 && rest[0].Time == t
}

// Last returns the last of the files. There must be one.
func Last(files []*File) *File { return files[len(files)-1] }

// TotalBytes returns what the files and their indexes take on the disk.
func TotalBytes(files []*File) (n int64) {
	for _, f := range files {
		n += f.DiskBytes()
	}
	return n
}
