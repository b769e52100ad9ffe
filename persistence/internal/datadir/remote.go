package datadir

import (
	"io"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/yoredb/yore/internal/codec/snapshot"
	"github.com/yoredb/yore/persistence/internal/index"
	"github.com/yoredb/yore/persistence/internal/segment"
)

// maxOpenRemote is how many files of a RemoteDir keep their index and their list of blocks in memory.
const maxOpenRemote = 64

// A RemoteDir makes Files whose bytes are in a backup. They can be read like any other, but not
// changed, and need not be closed. It is safe for concurrent use.
type RemoteDir struct {
	dir Dir

	mu   sync.Mutex
	open []*File // the longest open first
}

// NewRemoteDir returns a RemoteDir whose errors name a URL. filter may be nil if no summary is read.
func NewRemoteDir(url string, filter KeyFilter, logger *slog.Logger) *RemoteDir {
	if logger == nil {
		logger = slog.New(slog.DiscardHandler)
	}
	return &RemoteDir{dir: Dir{Path: url, Logger: logger, Filter: filter}}
}

// A RemoteFile describes a snapshot or a segment in a backup.
type RemoteFile struct {
	Name             string
	Size, StoredSize int64
	SegmentHeader    segment.Header
	SnapshotHeader   snapshot.Header
	// Until, unless it is 0, cuts a segment: its later commits are no part of the history.
	Until  int64
	Source RemoteSource
}

// A RemoteSource has the bytes of a RemoteFile.
type RemoteSource interface {
	// Data returns the file as it is stored.
	Data() io.ReaderAt
	// Index returns the file's index and its size, which is 0 if there is none.
	Index() (io.ReaderAt, int64)
	// KeepIndex offers an index that had to be built. A later Index may return it.
	KeepIndex(built []byte)
}

// remoteState is what only a remote File has.
type remoteState struct {
	owner    *RemoteDir
	source   RemoteSource // nil in a gap
	gap      error        // what every read of a gap returns
	until    int64
	cut      atomic.Int64 // the offset at which until cuts the segment; 0 until it is needed
	isOpen   atomic.Bool  // it is in owner.open
	building sync.Mutex
}

// File returns nil if the name is not that of a snapshot or a segment. It reads nothing.
func (d *RemoteDir) File(r RemoteFile) *File {
	f := d.dir.newFile(r.Name)
	if f == nil {
		return nil
	}
	f.SegmentHeader, f.SnapshotHeader = r.SegmentHeader, r.SnapshotHeader
	f.size.Store(r.Size)
	f.storedSize = r.StoredSize
	f.remote = &remoteState{owner: d, source: r.Source, until: r.Until}
	return f
}

// Gap returns a segment that stands for the log from start to the next segment, which is not at
// hand. Every read of it fails with err.
func (d *RemoteDir) Gap(start int64, err error) *File {
	f := d.dir.newFile(SegmentName(start))
	f.remote = &remoteState{owner: d, gap: err}
	return f
}

// IsRemote reports whether the file is in a backup, or is a gap.
func (f *File) IsRemote() bool { return f.remote != nil }

// IsGap reports whether the file stands for log that cannot be read.
func (f *File) IsGap() bool { return f.remote != nil && f.remote.gap != nil }

// noteOpen counts a remote file as open, and closes another if there are too many. A reader of that
// one is not disturbed, since closing only drops pointers. It must be called without f.mu.
func (f *File) noteOpen() {
	if f.remote == nil || f.remote.isOpen.Swap(true) {
		return
	}
	d := f.remote.owner
	d.mu.Lock()
	var oldest *File
	if d.open = append(d.open, f); len(d.open) > maxOpenRemote {
		oldest = d.open[0]
		d.open = slices.Delete(d.open, 0, 1)
	}
	d.mu.Unlock()
	if oldest != nil {
		oldest.remote.isOpen.Store(false)
		oldest.Close()
	}
}

// cutBefore reports whether a segment is cut before its commit at time t.
func (f *File) cutBefore(t int64) bool {
	return f.remote != nil && f.remote.until != 0 && t > f.remote.until
}

// cutOffset returns the offset from which a segment is no part of the history.
func (f *File) cutOffset() (int64, error) {
	if f.remote == nil || f.remote.until == 0 {
		return index.MaxOffset, nil
	}
	if cut := f.remote.cut.Load(); cut != 0 {
		return cut, nil
	}
	cut, err := f.OffsetAfter(f.remote.until)
	if err == nil {
		f.remote.cut.Store(cut)
	}
	return cut, err
}
