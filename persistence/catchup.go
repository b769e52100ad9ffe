package persistence

import (
	"context"
	"encoding/binary"
	"errors"
	"io"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/persistence/internal/segment"
)

// A replica that has missed what Raft no longer keeps gets it from another's log, as
// batches that each follow their length in 8 bytes.

// catchUpBatch is the size at which a batch ends with the commit that it has reached.
const catchUpBatch = 1 << 20

func (r *relay) SendLog(ctx context.Context, after int64, w io.Writer) error {
	return r.db.holding(func(held reading) error {
		if after < held.view.horizon() {
			return replica.ErrNeedsCopy
		}
		b := batch{after: after, end: after, frames: make([]byte, batchHeader)}
		saved := r.db.lastSave(held.view)
		send := func() error {
			_, err := w.Write(binary.LittleEndian.AppendUint64(nil, uint64(len(b.frames))))
			if err == nil {
				_, err = w.Write(b.encode())
			}
			b.after, b.frames = b.end, b.frames[:batchHeader]
			return err
		}
		err := held.view.walk(ctx, &history.Cursor{Time: after}, held.end, func(_ *file, frame segment.Frame) error {
			if !commit.Portable(frame.Payload) {
				return replica.ErrNeedsCopy
			}
			b.frames, b.end = segment.Append(b.frames, frame.Kind, frame.Time, frame.Payload), frame.Time
			if b.save = frame.Time == saved; frame.Kind == segment.End && (b.save || len(b.frames) >= catchUpBatch) {
				return send()
			}
			return nil
		})
		if err != nil || b.end == b.after {
			return err
		}
		return send()
	})
}

func (r *relay) ReceiveLog(in io.Reader) error {
	for {
		var size uint64
		if err := binary.Read(in, binary.LittleEndian, &size); errors.Is(err, io.EOF) {
			return r.Sync()
		} else if err != nil {
			return err
		}
		data, err := io.ReadAll(io.LimitReader(in, int64(size)))
		if err == nil {
			_, err = r.Apply(0, data) // which refuses one that was cut short
		}
		if err != nil {
			return err
		}
	}
}
