package datadir

import (
	"bytes"
	"errors"

	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/persistence/internal/index"
)

// remotePostings is Postings for a remote file. If the backup has no sound index, or if rebuild is
// set, it builds one in memory. It takes no lock that a local file needs, since it may wait long.
//
// To learn which databases a segment flushes would cost more requests than to search it for one.
// So it says that a segment may flush any.
func (f *File) remotePostings(rebuild bool) (index.Postings, DBSet, error) {
	f.remote.building.Lock()
	defer f.remote.building.Unlock()
	x, err := f.openRemoteIndex()
	if _, fault := errors.AsType[*format.Fault](err); fault || err == nil && (x == nil || rebuild) {
		x, err = f.buildRemoteIndex()
	}
	if err != nil {
		return nil, 0, err
	}
	return x, ^DBSet(0), nil
}

// openRemoteIndex returns nil if there is no index.
func (f *File) openRemoteIndex() (*index.File, error) {
	if f.IsGap() {
		return nil, f.remote.gap
	}
	f.noteOpen()
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.index != nil {
		return f.index, nil
	}
	stored, size := f.remote.source.Index()
	if size == 0 {
		return nil, nil
	}
	var err error
	f.index, err = index.Open(stored, size, f.source())
	return f.index, err
}

func (f *File) buildRemoteIndex() (*index.File, error) {
	b := &indexBuilder{file: f}
	if f.IsSnapshot {
		b.Spill = func() (index.Scratch, error) { return new(memoryFile), nil }
		if err := f.ScanLines(b.addLine); err != nil {
			return nil, err
		}
	} else {
		scanned, err := f.ScanIndex()
		if err != nil {
			return nil, err
		}
		b.Builder = *scanned.postings.Builder(nil)
	}
	var built memoryFile
	size, err := b.Finish(&built, f.source(), format.V2)
	if err != nil {
		return nil, err
	}
	f.remote.source.KeepIndex(built)
	f.mu.Lock()
	defer f.mu.Unlock()
	f.index, err = index.Open(&built, size, f.source())
	return f.index, err
}

// A memoryFile takes the place of an index file or a scratch file.
type memoryFile []byte

func (m *memoryFile) ReadAt(p []byte, offset int64) (int, error) {
	return bytes.NewReader(*m).ReadAt(p, offset)
}

func (m *memoryFile) WriteAt(p []byte, offset int64) (int, error) {
	if more := int(offset) + len(p) - len(*m); more > 0 {
		*m = append(*m, make([]byte, more)...)
	}
	return copy((*m)[offset:], p), nil
}
