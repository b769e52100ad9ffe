package replication

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/sys/heap"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/segment"
)

// catchUpBatch is the size after which a batch ends, at the next end of a commit.
const catchUpBatch = 1 << 20

// SendLog implements replica.Log. It serves a replica that has missed what Raft no longer keeps.
// Each batch is written after its length, in 8 bytes.
func (l *Log) SendLog(ctx context.Context, after int64, w io.Writer) error {
	held, err := l.Host.Pin()
	if err != nil {
		return err
	}
	defer held.Release()
	if after < held.Files.Horizon() {
		return replica.ErrNeedsCopy
	}
	b := batch{after: after, end: after, frames: make([]byte, batchHeader)}
	saved := l.State.LastSave(held.Files)
	var overflow net.Buffers // the frames of a huge commit, which b.frames would copy as it grew
	overflowSize := 0
	send := func() error {
		size := binary.LittleEndian.AppendUint64(nil, uint64(len(b.frames)+overflowSize))
		all := append(net.Buffers{size, b.encode()}, overflow...)
		overflow, overflowSize = nil, 0
		_, err := all.WriteTo(w)
		b.after, b.frames = b.end, b.frames[:batchHeader]
		return err
	}
	err = held.Files.Walk(ctx, &history.Cursor{Time: after}, held.End, func(_ *datadir.File, frame segment.Frame) error {
		if !commit.Portable(frame.Payload) {
			return replica.ErrNeedsCopy
		}
		if len(b.frames) < catchUpBatch {
			b.frames = segment.Append(b.frames, frame.Kind, frame.Time, frame.Payload)
		} else {
			one := segment.Append(nil, frame.Kind, frame.Time, frame.Payload)
			overflow, overflowSize = append(overflow, one), overflowSize+len(one)
		}
		b.end = frame.Time
		b.save = frame.Time == saved
		if frame.Kind == segment.End && (b.save || len(b.frames) >= catchUpBatch) {
			return send()
		}
		return nil
	})
	if err != nil || b.end == b.after {
		return err
	}
	return send()
}

// ReceiveLog implements replica.Log.
func (l *Log) ReceiveLog(in io.Reader) error {
	for {
		var size uint64
		if err := binary.Read(in, binary.LittleEndian, &size); errors.Is(err, io.EOF) {
			return l.Sync()
		} else if err != nil {
			return err
		}
		pieces, err := readBatch(in, size)
		if err == nil {
			_, err = l.Apply(0, pieces...)
		}
		if err != nil {
			return err
		}
	}
}

// readBatch reads a batch of a size, in pieces.
func readBatch(in io.Reader, size uint64) (pieces [][]byte, err error) {
	for size > 0 {
		heap.NoteReplay()
		piece := make([]byte, min(size, 2*catchUpBatch))
		if _, err := io.ReadFull(in, piece); err != nil {
			return nil, fmt.Errorf("%w: a batch is cut short: %w", commit.ErrMalformed, err)
		}
		pieces, size = append(pieces, piece), size-uint64(len(piece))
	}
	return pieces, nil
}
