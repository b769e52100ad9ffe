package persistence

import (
	"errors"
	"fmt"
	"slices"

	"github.com/yoredb/yore/internal/sys/vfs"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/segment"
)

// A rupture is the first place where a run of segments stops being whole commits.
type rupture struct {
	*storage.DamageError
	segment int
	whole   segment.Extent // of that segment; Size is 0 if its header is bad
}

// A survey is what reading a run of segments found, up to any rupture.
type survey struct {
	commits int64
	end     int64 // the time that the log has reached
	rupture *rupture
}

// surveyLog checks every header and link, and the frames of each segment that
// starts at or after deep.
func (fo *folder) surveyLog(segments []*file, deep int64) (survey, error) {
	var s survey
	var whole segment.Extent
	stop := func(i int, err error) (survey, error) {
		damage, ok := errors.AsType[*storage.DamageError](err)
		if !ok {
			return s, err
		}
		s.rupture = &rupture{damage, i, whole}
		return s, nil
	}
	for i, f := range segments {
		if err := f.readHeader(); err != nil {
			whole.Size = 0
			return stop(i, err)
		}
		if i > 0 {
			if err := fo.checkLink(segments[i-1], f); err != nil {
				return stop(i-1, err)
			}
		}
		whole = segment.Extent{Size: f.size.Load(), Time: f.time}
		var err error
		if f.time >= deep {
			whole, err = f.scanFrames(nil)
			f.close()
		}
		s.commits, s.end = s.commits+whole.Commits, whole.Time
		if err != nil {
			return stop(i, err)
		}
	}
	return s, nil
}

func (fo *folder) checkLink(prev, next *file) error {
	switch h, size := next.segment, prev.size.Load(); {
	case h.PrevStart != prev.time:
		return fo.damage(prev.name, size, fmt.Sprintf("the log goes on in %s, but what lies between is missing", next.name))
	case h.PrevSize != size:
		return fo.damage(prev.name, min(size, h.PrevSize), fmt.Sprintf("it has %d bytes but was written with %d", size, h.PrevSize))
	}
	return nil
}

// torn reports whether a rupture is only the ragged end that a crash leaves.
//
// When a process dies, the system keeps all that it wrote, so nothing sound can
// follow a tear. When the system dies, unsynced sectors survive or not in any
// order, so sound frames prove nothing; but a Synced frame that vouches for a
// commit past the rupture proves that the disk once had it whole.
func (r *rupture) torn(segments []*file, holes bool) (bool, error) {
	broken := segments[r.segment]
	if r.whole.Size == 0 {
		data, err := broken.reader()
		if err != nil {
			return false, err
		}
		if blank, err := segment.Unwritten(data); !blank || !holes && broken.size.Load() > segment.HeaderSize {
			return false, err
		}
	}
	if !holes && r.segment < len(segments)-1 {
		return false, nil
	}
	proof := func(f segment.Frame) bool { return !holes || f.Kind == segment.Synced && f.Time > r.whole.Time }
	for _, f := range segments[r.segment:] {
		offset := r.Offset
		if f != broken {
			offset = segment.HeaderSize
		}
		if found, err := f.search(offset, proof); found || err != nil {
			return false, err
		}
	}
	return true, nil
}

// search looks through a segment that may be damaged. Without its header, no
// frame can be recognised.
func (f *file) search(offset int64, want func(segment.Frame) bool) (bool, error) {
	if err := f.readHeader(); err != nil {
		if isDamage(err) {
			return false, nil
		}
		return false, err
	}
	defer f.close()
	var r segment.Reader
	if err := f.frames(&r); err != nil {
		return false, err
	}
	return r.Search(offset, want)
}

// cutLog ends the log at a rupture, and returns the segments that remain and the
// names under which the rest was set aside. It works from the end backwards, so
// a crash in the middle leaves the same rupture.
func (fo *folder) cutLog(segments []*file, r *rupture) (kept []*file, aside []string, err error) {
	keep := r.segment + 1
	if r.whole.Size == 0 {
		keep--
	}
	for _, f := range slices.Backward(segments[keep:]) {
		name, err := fo.setAside(f)
		if err != nil {
			return nil, nil, err
		}
		aside = append(aside, name)
	}
	if f := segments[r.segment]; keep > r.segment && f.size.Load() > r.whole.Size {
		name, err := fo.copyAside(f, r.whole.Size)
		if err == nil {
			err = f.truncate(r.whole.Size)
		}
		if err != nil {
			return nil, nil, err
		}
		aside = append(aside, name)
	}
	return segments[:keep], aside, nil
}

func (f *file) truncate(size int64) error {
	f.size.Store(size)
	return f.withHandle(func(out vfs.File) error { return errors.Join(out.Truncate(size), out.Sync()) })
}

func (f *file) sync() error { return f.withHandle(vfs.File.Sync) }

// withHandle opens the file for writing, for the length of one call.
func (f *file) withHandle(use func(vfs.File) error) error {
	out, err := f.folder.dir.Open(f.name, true)
	if err != nil {
		return err
	}
	return errors.Join(use(out), out.Close())
}
