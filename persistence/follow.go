package persistence

import (
	"cmp"
	"encoding/binary"
	"fmt"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/persistence/internal/segment"
	"github.com/yoredb/yore/store/keyspace"
)

// A batch is a run of whole commits on its way to the logs of a shard.
//
//	0      8    16    17
//	after  end  save  frames, as segment.Append makes them
type batch struct {
	after, end int64  // the time of the commit before it, and of its last
	save       bool   // an explicit snapshot belongs at its end
	frames     []byte // behind room for the header, until it is decoded
}

const batchHeader = 17

func (b *batch) encode() []byte {
	binary.LittleEndian.PutUint64(b.frames, uint64(b.after))
	binary.LittleEndian.PutUint64(b.frames[8:], uint64(b.end))
	if b.frames[16] = 0; b.save {
		b.frames[16] = 1
	}
	return b.frames
}

func decodeBatch(data []byte) (b batch, err error) {
	if len(data) < batchHeader {
		return b, commit.ErrMalformed
	}
	b.after, b.end = int64(binary.LittleEndian.Uint64(data)), int64(binary.LittleEndian.Uint64(data[8:]))
	b.save, b.frames = data[16] != 0, data[batchHeader:]
	return b, nil
}

// trim checks the batch's frames and drops the commits up to a time. It returns how many of
// the rest have effects, and the time of the last such.
func (b *batch) trim(upTo int64) (changes, lastChange int64, err error) {
	previous := segment.Frame{Kind: segment.End, Time: b.after}
	for rest := b.frames; len(rest) > 0; {
		frame, ok := segment.Cut(&rest)
		if !ok || frame.Kind == segment.Synced || frame.Time < previous.Time || (frame.Time > previous.Time) != (previous.Kind == segment.End) {
			return 0, 0, commit.ErrMalformed
		}
		if previous = frame; frame.Time <= upTo {
			b.frames = rest
		} else if len(frame.Payload) > 0 && frame.Time != lastChange {
			changes, lastChange = changes+1, frame.Time
		}
	}
	if previous.Kind != segment.End || previous.Time != b.end {
		return 0, 0, commit.ErrMalformed
	}
	return changes, lastChange, nil
}

func (r *relay) Apply(term uint64, data []byte) (int64, error) {
	b, err := decodeBatch(data)
	if err != nil {
		return 0, err
	}
	r.turn.Lock()
	defer r.turn.Unlock()
	if b.end <= r.End() {
		return b.end, nil
	}
	if b.after > r.End() {
		return b.after, replica.ErrBehind
	}
	changes, lastChange, err := b.trim(r.End())
	if err != nil {
		return 0, err
	}
	r.mu.Lock()
	own := r.role == leading && term == r.term
	r.mu.Unlock()
	if own {
		err = r.extend(b.frames, b.end, lastChange)
		r.mu.Lock()
		defer r.mu.Unlock()
		r.wake()
		return b.end, err
	}

	r.stepDown()
	if has, err := r.hasArrivals(b.frames); !has {
		return b.end, cmp.Or(err, replica.ErrBehind)
	}
	r.db.clock.Resume(b.end)
	if b.save { // first, since a crash may come before the snapshot is written
		if err := r.state.update(func(s *state) { s.Saved = b.end }); err != nil {
			return 0, err
		}
	}
	// The log is written under the store's locks, so that a snapshot or a rebuild finds
	// the two at the same commit.
	err = r.db.store.Follow(func(into *keyspace.Replay) (int64, int64, error) {
		if err := r.extend(b.frames, b.end, lastChange); err != nil {
			return 0, 0, err
		}
		return b.end, changes, r.replay(into, b.frames)
	})
	if err == nil && b.save {
		r.db.saveAlong()
	}
	return b.end, err
}

// hasArrivals reports whether the folder has the files of every arrival among some frames.
// A replica that missed part of a shipment has not, and needs another's copy.
func (r *relay) hasArrivals(frames []byte) (bool, error) {
	var chunk commit.Reader
	var e commit.Effect
	for len(frames) > 0 {
		frame, _ := segment.Cut(&frames)
		// An Arrive is the first effect of its commit.
		if chunk.Reset(frame.Payload); chunk.Next(&e) && e.Op == commit.ImportSlots {
			if has, err := r.folder.canImport(e.SlotImport()); !has {
				return false, err
			}
		}
	}
	return true, nil
}

// replay makes in memory the commits of frames that have been checked.
func (r *relay) replay(into *keyspace.Replay, frames []byte) error {
	var chunk commit.Reader
	var e commit.Effect
	for len(frames) > 0 {
		frame, _ := segment.Cut(&frames)
		for chunk.Reset(frame.Payload); chunk.Next(&e); {
			if err := into.Apply(frame.Time, &e); err != nil {
				return fmt.Errorf("cannot apply the commit at %d: %w", frame.Time, err)
			}
		}
		if err := chunk.Err(); err != nil {
			return err
		}
	}
	return nil
}

// extend writes agreed commits and opens the gate to them. Raft's log has them synced,
// and keeps them until this one does.
func (l *commitLog) extend(frames []byte, end, lastChange int64) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	if refusal := l.refusal.Load(); refusal != nil {
		return refusal
	}
	if err := l.state.cover(end, 0); err != nil {
		return err
	}
	frames = append(l.spare[:0], frames...) // sealing writes to them
	if !l.writeFrames(frames) {
		return l.losses.Load().err
	}
	if cap(frames) <= keepBuffer {
		l.spare = frames
	}
	l.room.Add(-int64(len(frames)))
	l.mu.Lock()
	l.appended, l.lastChange = end, max(l.lastChange, lastChange)
	l.mu.Unlock()
	l.written = end
	l.open(end)
	return nil
}

// lastSave returns the time of the shard's last explicit snapshot, which v may lack, or 0.
func (db *DB) lastSave(v *view) int64 {
	if v.saved == nil {
		return db.log.state.saved()
	}
	return max(v.saved.time, db.log.state.saved())
}

// saveAlong starts the explicit snapshot that the leader took at the log's last commit.
func (db *DB) saveAlong() {
	db.saver.takeTurn()
	db.saver.explicit.Store(true)
	if finish, err := db.startSnapshot(true); err == nil { // or else it has logged why not
		db.background(finish)
	}
}
