package replication

import (
	"context"
	"encoding/binary"
	"errors"
	"io"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/codec/commit"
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
	send := func() error {
		_, err := w.Write(binary.LittleEndian.AppendUint64(nil, uint64(len(b.frames))))
		if err == nil {
			_, err = w.Write(b.encode())
		}
		b.after, b.frames = b.end, b.frames[:batchHeader]
		return err
	}
	err = held.Files.Walk(ctx, &history.Cursor{Time: after}, held.End, func(_ *datadir.File, frame segment.Frame) error {
		if !commit.Portable(frame.Payload) {
			return replica.ErrNeedsCopy
		}
		b.frames = segment.Append(b.frames, frame.Kind, frame.Time, frame.Payload)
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
		data, err := io.ReadAll(io.LimitReader(in, int64(size)))
		if err == nil {
			_, err = l.Apply(0, data) // which refuses one that was cut short
		}
		if err != nil {
			return err
		}
	}
}
