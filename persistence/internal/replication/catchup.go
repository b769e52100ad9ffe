package replication

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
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
		data, err := readBatch(in, size)
		if err == nil {
			_, err = l.Apply(0, data)
		}
		if err != nil {
			return err
		}
	}
}

// readBatch reads a batch of a size. It allocates a large one once, but only after enough has
// arrived to show that the size is no garbage.
func readBatch(in io.Reader, size uint64) ([]byte, error) {
	const trusted = 64 // times what has arrived
	var data []byte
	for have := uint64(0); have < size; have = uint64(len(data)) {
		data = append(make([]byte, 0, min(size, max(trusted*have, 2*catchUpBatch))), data...)
		data = data[:cap(data)]
		if _, err := io.ReadFull(in, data[have:]); err != nil {
			return nil, fmt.Errorf("%w: a batch is cut short: %w", commit.ErrMalformed, err)
		}
	}
	return data, nil
}
