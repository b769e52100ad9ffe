package persistence

import (
	"io"
	"sort"
	"sync"
	"sync/atomic"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/snapshot"
	"github.com/yoredb/yore/internal/sys/vfs"
	"github.com/yoredb/yore/persistence/internal/index"
	"github.com/yoredb/yore/persistence/internal/segment"
)

// A file is a segment or a snapshot, with its index. It is opened when first
// read and closed again when idle, so old history costs neither memory nor
// descriptors.
type file struct {
	folder     *folder
	name       string
	time       int64 // a snapshot's time, or a segment's start
	isSnapshot bool
	origin     commit.Origin // zero unless it is inherited
	// One of these is read before the file is shared, and never changes.
	segment  segment.Header
	snapshot snapshot.Header

	size      atomic.Int64 // of whole commits, for the segment being written
	indexSize atomic.Int64 // 0 if there is no index file

	replaced    bool // an erased copy has its name; set under the catalog's lock
	unindexable bool // too damaged for the background to try again; guarded by DB.tending

	mu      sync.Mutex
	data    io.ReaderAt
	handles []vfs.File    // all that are open
	index   *index.File   // nil if not open
	recent  *segmentIndex // the index until there is a file of it
	flushed dbSet         // with index: the databases that the segment may flush
	used    bool          // since the last call of rest
}

func (f *file) indexName() string { return f.name + indexSuffix }

// bytes returns what the file and its index take on the disk.
func (f *file) bytes() int64 { return f.size.Load() + f.indexSize.Load() }

// reader returns the file's contents, which stay open while the caller holds a
// view that has the file.
func (f *file) reader() (io.ReaderAt, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.used = true
	if f.data == nil {
		data, err := f.open(f.name)
		if err != nil {
			return nil, err
		}
		f.data = data
	}
	return f.data, nil
}

// open needs f.mu.
func (f *file) open(name string) (vfs.File, error) {
	handle, err := f.folder.dir.Open(name, false)
	if err == nil {
		f.handles = append(f.handles, handle)
	}
	return handle, err
}

// rest closes the file if it has not been used since the last call. Like close,
// it must not run while anyone reads.
func (f *file) rest() {
	f.mu.Lock()
	idle := !f.used
	f.used = false
	f.mu.Unlock()
	if idle {
		f.close()
	}
}

func (f *file) close() {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, handle := range f.handles {
		_ = handle.Close() // it was only read
	}
	f.handles, f.data, f.index = nil, nil, nil
}

// readHeader fills in f.segment or f.snapshot.
func (f *file) readHeader() error {
	defer f.close()
	data, err := f.reader()
	if err != nil {
		return err
	}
	var t int64
	if f.isSnapshot {
		line, err := (&snapshot.Reader{File: data, Size: f.size.Load()}).Line(0)
		if err != nil {
			return f.folder.locate(f.name, err)
		}
		f.snapshot, t = line.Header, line.Header.Time
	} else {
		if f.segment, err = segment.ReadHeader(data); err != nil {
			return f.folder.locate(f.name, err)
		}
		t = f.segment.Start
	}
	if t != f.time {
		return f.folder.damage(f.name, 0, "the time in its header is not the one in its name")
	}
	return nil
}

// scanLines reads a whole snapshot.
func (f *file) scanLines(visit func(*snapshot.Line) error) error {
	data, err := f.reader()
	if err != nil {
		return err
	}
	return f.folder.locate(f.name, (&snapshot.Reader{File: data, Size: f.size.Load()}).Scan(visit))
}

// frames points r at a segment.
func (f *file) frames(r *segment.Reader) error {
	data, err := f.reader()
	r.Reset(data, f.segment.Salt, f.size.Load())
	return err
}

// scanFrames reads a whole segment; see segment.Reader.Scan.
func (f *file) scanFrames(visit func(segment.Frame) error) (segment.Extent, error) {
	var r segment.Reader
	if err := f.frames(&r); err != nil {
		return segment.Extent{}, err
	}
	whole, err := r.Scan(f.time, visit)
	return whole, f.folder.locate(f.name, err)
}

// eachEffect passes the effects of one of the segment's frames to visit. They
// alias the frame.
func (f *file) eachEffect(frame segment.Frame, e *commit.Effect, visit func(*commit.Reader) error) error {
	var chunk commit.Reader
	for chunk.Reset(frame.Payload); chunk.Next(e); {
		if err := visit(&chunk); err != nil {
			return err
		}
	}
	if err := chunk.Err(); err != nil {
		return f.folder.damage(f.name, frame.Offset, err.Error())
	}
	return nil
}

// from returns the files whose time is t or later.
func from(files []*file, t int64) []*file {
	return files[sort.Search(len(files), func(i int) bool { return files[i].time >= t }):]
}

// startsAt reports whether one of the files has exactly the time t.
func startsAt(files []*file, t int64) bool {
	rest := from(files, t)
	return len(rest) > 0 && rest[0].time == t
}

// between returns the files whose time is at least low and below high.
func between(files []*file, low, high int64) []*file {
	files = from(files, low)
	return files[:len(files)-len(from(files, high))]
}

func totalBytes(files []*file) (n int64) {
	for _, f := range files {
		n += f.bytes()
	}
	return n
}

func last(files []*file) *file { return files[len(files)-1] }

// upTo returns the files whose time is t or earlier.
func upTo(files []*file, t int64) []*file {
	return files[:sort.Search(len(files), func(i int) bool { return files[i].time > t })]
}
