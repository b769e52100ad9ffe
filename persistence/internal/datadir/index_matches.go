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
