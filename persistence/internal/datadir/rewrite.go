package datadir

import (
	"errors"
	"fmt"
	"io"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/sys/vfs"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/persistence/internal/segment"
)

// Erase durably replaces the file with a copy in which some keys (of a snapshot) or effects
// (of a segment) are blanked. Nothing moves, so offsets into the file stay valid.
//
// It returns the copy, or nil if there was nothing to blank. An error together with a copy
// means that the copy has the file's name, but perhaps not durably.
func (f *File) Erase(key func(*kv.Entry) bool, effect func(t int64, e *commit.Effect) bool) (*File, error) {
	return f.rewrite(func(w io.Writer) (bool, error) { return f.copyErased(w, key, effect) })
}

// rewrite replaces the file with what fill writes, unless fill reports that it changed nothing. The
// results are those of Erase.
func (f *File) rewrite(fill func(io.Writer) (changed bool, err error)) (*File, error) {
	d := f.dir
	defer f.DropCache()
	var storedSize int64
	err := d.replace(f.Name, func(out vfs.File) error {
		stored := d.newReserveWriter(out)
		err := f.writeLike(stored, func(w io.Writer) error {
			changed, err := fill(w)
			if err == nil && !changed {
				return ErrStop
			}
			return err
		})
		if err != nil {
			return f.Locate(err)
		}
		storedSize = stored.written
		// The index goes too: its summary may name the keys, and a reader would visit every blanked version.
		return errors.Join(out.Sync(), f.removeIndexForErasure())
	})
	if errors.Is(err, ErrStop) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return f.copyNamed(f.Name, storedSize), d.Sync()
}

// writeLike passes to out what fill writes, compressed if the file is.
func (f *File) writeLike(out io.Writer, fill func(io.Writer) error) error {
	if !f.IsCompressed {
		return fill(out)
	}
	w := f.newCompressedWriter(out)
	if err := fill(w); err != nil {
		return err
	}
	_, err := w.Finish()
	return err
}

func (f *File) copyErased(out io.Writer, key func(*kv.Entry) bool, effect func(int64, *commit.Effect) bool) (erased bool, err error) {
	if f.IsSnapshot {
		lines, err := f.Lines()
		if err != nil {
			return false, err
		}
		return lines.Erase(out, key)
	}
	var frames segment.Reader
	if err := f.Frames(&frames); err != nil {
		return false, err
	}
	return frames.Rewrite(out, f.SegmentHeader, func(frame *segment.Frame) (bool, error) {
		return commit.Erase(frame.Payload, func(e *commit.Effect) bool { return effect(frame.Time, e) })
	})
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
