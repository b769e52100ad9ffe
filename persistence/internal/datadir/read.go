package datadir

import (
	"io"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/snapshot"
	"github.com/yoredb/yore/internal/sys/vfs"
	"github.com/yoredb/yore/persistence/internal/compressed"
	"github.com/yoredb/yore/persistence/internal/segment"
)

// contents returns the file's plain bytes, whether it is compressed or not. They stay readable
// while the caller holds a FileSet that lists the file.
func (f *File) contents() (io.ReaderAt, error) {
	if f.IsCompressed {
		return f.compressedContents()
	}
	return f.storedBytes()
}

// storedBytes returns the file as it is on the disk.
func (f *File) storedBytes() (io.ReaderAt, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.storedBytesLocked()
}

func (f *File) storedBytesLocked() (io.ReaderAt, error) {
	switch {
	case f.IsGap():
		return nil, f.remote.gap
	case f.IsRemote():
		return f.remote.source.Data(), nil
	}
	f.used = true
	if f.stored == nil {
		stored, err := f.open(f.Name)
		if err != nil {
			return nil, err
		}
		f.stored = stored
	}
	return f.stored, nil
}

// compressedContents is contents for a file that is known to be compressed.
func (f *File) compressedContents() (*compressed.Reader, error) {
	f.noteOpen()
	f.mu.Lock()
	defer f.mu.Unlock()
	stored, err := f.storedBytesLocked()
	if err == nil && f.blocks == nil {
		if f.blocks, err = compressed.Open(stored, f.storedSize); err == nil {
			f.size.Store(f.blocks.Size())
		}
	}
	return f.blocks, f.Locate(err)
}

// open opens the file or its index, until Close. It needs f.mu.
func (f *File) open(name string) (vfs.File, error) {
	handle, err := f.dir.fs.Open(name, false)
	if err == nil {
		handle = f.dir.watch(handle)
		f.handles = append(f.handles, handle)
	}
	return handle, err
}

// closeLastOpened undoes a call of open. It needs f.mu, held since that call.
func (f *File) closeLastOpened() {
	last := len(f.handles) - 1
	_ = f.handles[last].Close() // it was only read
	f.handles = f.handles[:last]
}

// Close releases the file's descriptors. It must not run while anyone reads the file.
func (f *File) Close() {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, handle := range f.handles {
		_ = handle.Close() // it was only read
	}
	f.handles, f.stored, f.blocks, f.index, f.unstoredSummary = nil, nil, nil, nil, nil
}

// DropCache lets the system take the file's contents out of memory. It is for background work that
// has read the whole file, which no client has asked for. It does nothing once the file is closed.
func (f *File) DropCache() {
	f.mu.Lock()
	stored := f.stored
	f.mu.Unlock()
	if stored != nil {
		stored.DropCache()
	}
}

// closeAfterScan is Close for a file that has been read whole, and is not needed again soon.
func (f *File) closeAfterScan() {
	f.DropCache()
	f.Close()
}

// closeIfIdle closes the file if it has not been used since the last call.
func (f *File) closeIfIdle() {
	f.mu.Lock()
	idle := !f.used
	f.used = false
	f.mu.Unlock()
	if idle {
		f.Close()
	}
}

// Lines returns a reader of a snapshot. Pass its errors through Locate.
func (f *File) Lines() (snapshot.Reader, error) {
	data, err := f.contents()
	return snapshot.Reader{File: data, Size: f.Size()}, err
}

// Frames points r at a segment. Pass its errors through Locate.
func (f *File) Frames(r *segment.Reader) error {
	data, err := f.contents()
	r.Reset(data, f.SegmentHeader.Salt, f.Size())
	return err
}

// CopyTo writes the first size bytes of the file, as it is stored, to w, using buf.
func (f *File) CopyTo(w io.Writer, size int64, buf []byte) error {
	data, err := f.storedBytes()
	if err != nil {
		return err
	}
	defer f.DropCache()
	_, err = io.CopyBuffer(w, io.NewSectionReader(data, 0, size), buf)
	return err
}

// ReadHeader fills in SegmentHeader or SnapshotHeader, and closes the file.
func (f *File) ReadHeader() error {
	defer f.Close()
	data, err := f.contents()
	if err != nil {
		return err
	}
	var t int64
	if f.IsSnapshot {
		line, err := (&snapshot.Reader{File: data, Size: f.Size()}).Line(0)
		if err != nil {
			return f.dir.locate(f.Name, err)
		}
		f.SnapshotHeader, t = line.Header, line.Header.Time
	} else {
		if f.SegmentHeader, err = segment.ReadHeader(data); err != nil {
			return f.dir.locate(f.Name, err)
		}
		t = f.SegmentHeader.Start
	}
	if t != f.Time {
		return f.dir.Damage(f.Name, 0, "the time in its header is not the one in its name")
	}
	return nil
}

// ScanLines passes every line of a snapshot to visit.
func (f *File) ScanLines(visit func(*snapshot.Line) error) error {
	lines, err := f.Lines()
	if err != nil {
		return err
	}
	return f.Locate(lines.Scan(visit))
}

// scanFrames reads a whole segment; see segment.Reader.Scan.
func (f *File) scanFrames(visit func(segment.Frame) error) (segment.Extent, error) {
	var r segment.Reader
	if err := f.Frames(&r); err != nil {
		return segment.Extent{}, err
	}
	whole, err := r.Scan(f.Time, visit)
	return whole, f.dir.locate(f.Name, err)
}

// EachEffect decodes each effect of one of the segment's frames into e, and calls visit.
// The effect's bytes are valid as long as the frame's.
func (f *File) EachEffect(frame segment.Frame, e *commit.Effect, visit func(*commit.Reader) error) error {
	var chunk commit.Reader
	for chunk.Reset(frame.Payload); chunk.Next(e); {
		if err := visit(&chunk); err != nil {
			return err
		}
	}
	if err := chunk.Err(); err != nil {
		return f.dir.Damage(f.Name, frame.Offset, err.Error())
	}
	return nil
}
