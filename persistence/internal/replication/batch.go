package replication

import (
	"encoding/binary"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/persistence/internal/segment"
)

// A batch is a run of whole commits on its way to the logs of a shard.
//
//	0      8    16    17
//	after  end  save  frames, as segment.Append makes them
type batch struct {
	after, end int64    // the times of the commit before the batch, and of its last commit
	save       bool     // an explicit snapshot belongs at its end
	frames     []byte   // of a batch that is being built, after room for the header
	runs       [][]byte // of a batch that was received; each ends with a frame
}

const batchHeader = 17

func (b *batch) encode() []byte {
	binary.LittleEndian.PutUint64(b.frames, uint64(b.after))
	binary.LittleEndian.PutUint64(b.frames[8:], uint64(b.end))
	b.frames[16] = 0
	if b.save {
		b.frames[16] = 1
	}
	return b.frames
}

// decodeBatch takes a batch in pieces that end anywhere after its header.
func decodeBatch(pieces ...[]byte) (b batch, err error) {
	if len(pieces) == 0 || len(pieces[0]) < batchHeader {
		return b, commit.ErrMalformed
	}
	data := pieces[0]
	b.after, b.end = int64(binary.LittleEndian.Uint64(data)), int64(binary.LittleEndian.Uint64(data[8:]))
	b.save, b.runs = data[16] != 0, segment.Regroup(append([][]byte{data[batchHeader:]}, pieces[1:]...))
	return b, nil
}

// trim checks the batch's frames and drops the commits up to a time. It returns how many of the
// remaining commits have effects, and the time of the last that does.
func (b *batch) trim(upTo int64) (changes, lastChange int64, err error) {
	previous := segment.Frame{Kind: segment.End, Time: b.after}
	for i, rest := range b.runs {
		for len(rest) > 0 {
			frame, ok := segment.Cut(&rest)
			if !ok || frame.Kind == segment.Synced || frame.Time < previous.Time || (frame.Time > previous.Time) != (previous.Kind == segment.End) {
				return 0, 0, commit.ErrMalformed
			}
			previous = frame
			if frame.Time <= upTo {
				b.runs[i] = rest
			} else if len(frame.Payload) > 0 && frame.Time != lastChange {
				changes, lastChange = changes+1, frame.Time
			}
		}
	}
	if previous.Kind != segment.End || previous.Time != b.end {
		return 0, 0, commit.ErrMalformed
	}
	return changes, lastChange, nil
}
