package datadir

import (
	"errors"
	"fmt"
	"io"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/persistence/internal/segment"
)

// FramesAt passes to visit the frames of a segment that its index has listed, until visit returns ErrStop.
func (f *File) FramesAt(matches []Match, visit func(segment.Frame) error) error {
	if len(matches) == 0 {
		return nil
	}
	var frames segment.Reader
	err := f.Frames(&frames)
	for i := 0; i < len(matches) && err == nil; i++ {
		var frame segment.Frame
		if frame, err = frames.Frame(matches[i].Offset); err == nil {
			err = visit(frame)
		}
	}
	if errors.Is(err, ErrStop) {
		return nil
	}
	return f.Locate(err)
}

// InlineRenames durably replaces a segment with a copy in which some Renames are Puts. value returns a
// Rename's whole value, or nil to leave it as it is. The results are those of Erase.
//
// The copy is longer, so the segment must not be written to again, and the next one's link must be mended.
func (f *File) InlineRenames(value func(Rename) ([]byte, error)) (*File, error) {
	fresh, err := f.rewrite(func(out io.Writer) (bool, error) {
		var frames segment.Reader
		if err := f.Frames(&frames); err != nil {
			return false, err
		}
		return frames.Rewrite(out, f.SegmentHeader, func(frame *segment.Frame) (bool, error) { return f.inlineIn(frame, value) })
	})
	if fresh != nil && err == nil {
		_, err = fresh.contents() // a compressed copy learns its size
	}
	return fresh, err
}

func (f *File) inlineIn(frame *segment.Frame, value func(Rename) ([]byte, error)) (changed bool, err error) {
	var e commit.Effect
	var chunk []byte
	err = f.EachEffect(*frame, &e, func(from *commit.Reader) error {
		if len(chunk) == 0 {
			chunk = from.AppendHead(chunk)
		}
		if e.Op == commit.Rename {
			whole, err := value(Rename{Effect: &e, Segment: f, Offset: frame.Offset, Time: frame.Time})
			if err != nil {
				return err
			}
			if int64(len(chunk))+int64(len(whole)) > commit.MaxValueSize {
				return fmt.Errorf("%s has a rename of over 3 GB, which cannot be written whole: forget the new name too", f.Name)
			}
			if whole != nil {
				e, changed = e.AsPut(whole), true
			}
		}
		chunk = commit.AppendEffect(chunk, &e)
		return nil
	})
	if changed {
		frame.Payload = chunk
	}
	return changed, err
}
