package datadir

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/yoredb/yore/internal/codec/snapshot"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/segment"
)

// A Corruption is the first place where a run of segments stops being whole commits.
type Corruption struct {
	*storage.DamageError
	Segment int            // its index in the run
	Whole   segment.Extent // the undamaged start of that segment; Size is 0 if the header is bad
}

// A LogScan is what reading a run of segments found, up to any corruption.
type LogScan struct {
	Commits    int64
	End        int64 // the time that the log has reached
	Corruption *Corruption
}

// VerifyEverything is the budget with which Verify reads every file, and decodes compressed ones.
const VerifyEverything = math.MaxInt64

// Verify reads all of the log that recovery needs, and up to budget bytes of older history,
// newest first. A Corruption in the result is a torn tail; any other is returned as an error.
// holes is from State.MayHaveHoles.
func (d *Dir) Verify(set *FileSet, holes bool, budget int64) (LogScan, error) {
	newest := set.Newest()
	everything := budget == VerifyEverything
	older := make(map[*File]bool) // the segments before the newest snapshot whose frames are to be read
	for _, f := range set.olderWithin(budget) {
		switch {
		case !everything && f.hasIntactBlocks():
		case f.IsSnapshot:
			err := f.ScanLines(func(*snapshot.Line) error { return nil })
			f.closeAfterScan()
			if err != nil {
				return LogScan{}, err
			}
		default:
			older[f] = true
		}
	}
	s, err := d.scanLog(set.Segments, newest.Time, func(f *File) bool { return f.Time >= newest.Time || older[f] })
	if err != nil || s.Corruption == nil {
		return s, err
	}
	if set.Segments[s.Corruption.Segment].Time >= newest.Time {
		if torn, err := s.Corruption.isTornTail(set.Segments, holes); torn || err != nil {
			return s, err
		}
	}
	return s, s.Corruption.DamageError
}

// olderWithin returns the files before the newest snapshot, newest first, as far as budget bytes reach.
func (set *FileSet) olderWithin(budget int64) (files []*File) {
	for _, f := range slices.Backward(Between(set.Files(), 0, set.Newest().Time)) {
		if budget -= f.StoredSize(); budget < 0 {
			break
		}
		files = append(files, f)
	}
	return files
}

// hasIntactBlocks reports whether the file is compressed and passes its checksums, which is much
// quicker to find out than decoding it. If not, reading it tells where and what the trouble is.
func (f *File) hasIntactBlocks() bool {
	if !f.IsCompressed {
		return false
	}
	defer f.closeAfterScan()
	blocks, err := f.compressedContents()
	if err != nil {
		return false
	}
	intact, err := blocks.Intact()
	return intact && err == nil
}

// VerifyImported reads every byte of an imported history.
func (d *Dir) VerifyImported(set *FileSet) error {
	for _, f := range set.Snapshots {
		if err := f.VerifySnapshot(); err != nil {
			return err
		}
	}
	s, err := d.ScanLog(set.Segments, 0)
	if s.Corruption != nil {
		return s.Corruption.DamageError
	}
	return err
}

// VerifySnapshot reads every line of a snapshot, and decodes every value.
func (f *File) VerifySnapshot() error {
	defer f.closeAfterScan()
	if err := f.ReadHeader(); err != nil {
		return err
	}
	return f.ScanLines(func(line *snapshot.Line) error {
		if line.Type == snapshot.KeyLine {
			if err := line.Entry.Check(); err != nil {
				return f.dir.Damage(f.Name, line.Offset, err.Error())
			}
		}
		return nil
	})
}

// ScanLog checks each segment's header and its link to the segment before. It also reads the
// frames of each segment that starts at or after the time deep.
func (d *Dir) ScanLog(segments []*File, deep int64) (LogScan, error) {
	return d.scanLog(segments, math.MaxInt64, func(f *File) bool { return f.Time >= deep })
}

// scanLog leaves in the page cache only the segments from replayFrom on, which are about to be read again.
func (d *Dir) scanLog(segments []*File, replayFrom int64, readFrames func(*File) bool) (LogScan, error) {
	var s LogScan
	var whole segment.Extent
	stop := func(i int, err error) (LogScan, error) {
		damage, ok := errors.AsType[*storage.DamageError](err)
		if !ok {
			return s, err
		}
		s.Corruption = &Corruption{damage, i, whole}
		return s, nil
	}
	for i, f := range segments {
		if err := f.ReadHeader(); err != nil {
			whole.Size = 0
			return stop(i, err)
		}
		if i > 0 {
			if err := d.checkLink(segments[i-1], f); err != nil {
				return stop(i-1, err)
			}
		}
		whole = segment.Extent{Size: f.Size(), Time: f.Time}
		var err error
		if readFrames(f) {
			whole, err = f.scanFrames(nil)
			if f.Time < replayFrom {
				f.DropCache()
			}
			f.Close()
		}
		s.Commits += whole.Commits
		s.End = whole.Time
		if err != nil {
			return stop(i, err)
		}
	}
	return s, nil
}

func (d *Dir) checkLink(prev, next *File) error {
	switch h, size := next.SegmentHeader, prev.Size(); {
	case h.PrevStart != prev.Time:
		return d.Damage(prev.Name, size, fmt.Sprintf("the log goes on in %s, but what lies between is missing", next.Name))
	case h.PrevSize != size:
		return d.Damage(prev.Name, min(size, h.PrevSize), fmt.Sprintf("it has %d bytes but was written with %d", size, h.PrevSize))
	}
	return nil
}

// isTornTail reports whether the corruption is only the unfinished end that a crash leaves.
//
// When a process dies, the system keeps all that it wrote, so no valid frame can follow a
// torn one. When the system dies (holes), unsynced sectors survive or not in any order, so a
// later valid frame proves nothing. But a Synced frame that names a commit past the corruption
// proves that the disk once had that commit whole.
func (r *Corruption) isTornTail(segments []*File, holes bool) (bool, error) {
	// A segment is whole and synced before it is compressed, and so is all the log before it.
	if slices.ContainsFunc(segments[r.Segment:], func(f *File) bool { return f.IsCompressed }) {
		return false, nil
	}
	broken := segments[r.Segment]
	if r.Whole.Size == 0 {
		data, err := broken.contents()
		if err != nil {
			return false, err
		}
		if blank, err := segment.Unwritten(data); !blank || !holes && broken.Size() > segment.HeaderSize {
			return false, err
		}
	}
	if !holes && r.Segment < len(segments)-1 {
		return false, nil
	}
	proof := func(f segment.Frame) bool { return !holes || f.Kind == segment.Synced && f.Time > r.Whole.Time }
	for _, f := range segments[r.Segment:] {
		offset := r.Offset
		if f != broken {
			offset = segment.HeaderSize
		}
		if found, err := f.hasFrame(offset, proof); found || err != nil {
			return false, err
		}
	}
	return true, nil
}

// hasFrame looks for a frame from an offset on, in a segment that may be damaged. If the header
// is damaged, no frame can be recognised.
func (f *File) hasFrame(offset int64, want func(segment.Frame) bool) (bool, error) {
	if err := f.ReadHeader(); err != nil {
		if IsDamage(err) {
			return false, nil
		}
		return false, err
	}
	defer f.Close()
	var r segment.Reader
	if err := f.Frames(&r); err != nil {
		return false, err
	}
	return r.Search(offset, want)
}

// CutLog ends the log at a corruption. It returns the segments that remain, and the names under
// which the rest was set aside. It works from the end backwards, so a crash in the middle leaves
// the same corruption to be found again.
func (d *Dir) CutLog(segments []*File, r *Corruption) (kept []*File, aside []string, err error) {
	keep := r.Segment + 1
	if r.Whole.Size == 0 {
		keep--
	}
	for _, f := range slices.Backward(segments[keep:]) {
		name, err := d.SetAside(f)
		if err != nil {
			return nil, nil, err
		}
		aside = append(aside, name)
	}
	if f := segments[r.Segment]; keep > r.Segment && f.Size() > r.Whole.Size {
		tail, err := d.CopyAside(f, r.Whole.Size)
		if err == nil {
			err = f.truncate(r.Whole.Size)
		}
		if err != nil {
			return nil, nil, err
		}
		aside = append(aside, tail.Name)
	}
	return segments[:keep], aside, nil
}
