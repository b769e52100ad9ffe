package wal

import (
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/persistence/internal/segment"
)

// borrowed is the bytes of large commits that wait to be written. The log refers to them where they
// are, and copies them into its buffer a little at a time, so that it never holds them twice.
type borrowed []part

// A part is whole frames or, if it has a kind, the payload of one frame.
type part struct {
	data []byte
	kind segment.Kind
	time int64
}

// addFrames adds a run of whole frames.
func (b *borrowed) addFrames(frames []byte) {
	if len(frames) > 0 {
		*b = append(*b, part{data: frames})
	}
}

// addCommit adds the chunks of a draft that has outgrown its buffer.
func (b *borrowed) addCommit(t int64, draft *commit.Draft) {
	for i := range draft.Len() {
		*b = append(*b, part{draft.Chunk(i), segment.Part, t})
	}
	(*b)[len(*b)-1].kind = segment.End
}

// size returns about how many bytes are left to write.
func (b *borrowed) size() (n int) {
	for _, p := range *b {
		if n += len(p.data); p.kind != 0 {
			n += segment.FrameOverhead
		}
	}
	return n
}

// moveTo appends the first frames to a buffer until that reaches a size, and lets go of them.
func (b *borrowed) moveTo(frames []byte, size int) []byte {
	for len(*b) > 0 && len(frames) < size {
		p := &(*b)[0]
		if p.kind != 0 {
			frames, p.data = segment.Append(frames, p.kind, p.time, p.data), nil
		} else {
			n := wholeFrames(p.data, size-len(frames))
			frames, p.data = append(frames, p.data[:n]...), p.data[n:]
		}
		if len(p.data) == 0 {
			p.data, *b = nil, (*b)[1:]
		}
	}
	return frames
}

// wholeFrames returns the length of the first frames that together reach a size, or of them all.
func wholeFrames(frames []byte, size int) int {
	if len(frames) <= size {
		return len(frames)
	}
	rest := frames
	for ok := true; ok && len(frames)-len(rest) < size; {
		_, ok = segment.Cut(&rest)
	}
	return len(frames) - len(rest)
}
