package datadir

import "github.com/yoredb/yore/persistence/internal/segment"

// Around returns offsets in a segment that lie close to a time. Every frame that starts before low
// has that time or an earlier one, and every commit that starts at high or later has a later one.
// Only a compressed segment lists its times, so for a plain one they are its two ends.
func (f *File) Around(t int64) (low, high int64, err error) {
	if !f.IsCompressed {
		return segment.HeaderSize, f.Size(), nil
	}
	blocks, err := f.compressedContents()
	if err != nil {
		return 0, 0, err
	}
	low, high = blocks.Around(t)
	return max(low, segment.HeaderSize), high, nil
}

// OffsetAfter returns where a segment's first commit after a time starts, or else its size.
func (f *File) OffsetAfter(t int64) (int64, error) {
	if f.cutBefore(t) {
		t = f.remote.until
	}
	var frames segment.Reader
	if err := f.Frames(&frames); err != nil {
		return 0, err
	}
	offset, err := f.offsetBefore(&frames, t)
	frames.ReadAhead()
	frames.LimitReadAhead(compressedReadAhead)
	for err == nil && offset < frames.Size {
		var frame segment.Frame
		if frame, err = frames.Frame(offset); err != nil || frame.Kind != segment.Synced && frame.Time > t {
			break
		}
		offset = frame.Next()
	}
	return offset, f.Locate(err)
}

// offsetBefore returns the offset of a frame shortly before a segment's first commit after a time.
func (f *File) offsetBefore(frames *segment.Reader, t int64) (int64, error) {
	if f.IsCompressed || t <= f.Time {
		offset, _, err := f.Around(t)
		return offset, err
	}
	return frames.Before(t)
}

// CommitsAround returns the times of a segment's last commit at or before t, and of its first
// commit after t. Each is 0 if there is no such commit.
func (f *File) CommitsAround(t int64) (before, after int64, err error) {
	var frames segment.Reader
	if err := f.Frames(&frames); err != nil {
		return 0, 0, err
	}
	offset := int64(segment.HeaderSize)
	if t > f.Time {
		if offset, err = frames.Before(t); err != nil {
			return 0, 0, f.Locate(err)
		}
	}
	for offset < frames.Size {
		frame, err := frames.Frame(offset)
		switch {
		case err != nil:
			return 0, 0, f.Locate(err)
		case frame.Kind == segment.Synced:
		case frame.Time > t:
			return before, frame.Time, nil
		default:
			before = frame.Time
		}
		offset = frame.Next()
	}
	return before, 0, nil
}
