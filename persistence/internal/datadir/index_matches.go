package datadir

import (
	"cmp"
	"errors"
	"slices"

	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/persistence/internal/index"
	"github.com/yoredb/yore/persistence/internal/segment"
)

// A Match is a place that an index lists for a hash.
type Match struct {
	Offset int64
	Hash   index.Hash
}

// SearchAll is Search for many hashes at once. It returns every match in order of offset, so a
// caller who reads them in turn comes to each compressed block once. It reorders hashes.
func (f *File) SearchAll(hashes []index.Hash, low, high int64) ([]Match, error) {
	cut, err := f.cutOffset()
	if err != nil {
		return nil, err
	}
	high = min(high, cut)
	slices.Sort(hashes)
	hashes = slices.Compact(hashes)
	var block index.Block
	for retried := false; ; retried = true {
		postings, _, err := f.Postings()
		if err != nil {
			return nil, err
		}
		var matches []Match
		err = postings.Each(hashes, low, high, &block, func(h index.Hash, offset int64) { matches = append(matches, Match{offset, h}) })
		if _, fault := errors.AsType[*format.Fault](err); !fault || retried {
			slices.SortFunc(matches, func(a, b Match) int { return cmp.Compare(a.Offset, b.Offset) })
			return matches, f.dir.locate(f.IndexName(), err)
		}
		if err := f.buildIndex(true); err != nil {
			return nil, err
		}
	}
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
