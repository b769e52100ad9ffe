package persistence

import (
	"bytes"
	"testing"

	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/segment"
	"github.com/yoredb/yore/store/keyspace"
)

// FuzzBatch checks that trimming a batch that is accepted leaves just its later commits.
func FuzzBatch(f *testing.F) {
	frames := segment.Append(make([]byte, batchHeader), segment.Part, 2, []byte("one"))
	frames = segment.Append(segment.Append(frames, segment.End, 2, []byte("two")), segment.End, 5, nil)
	for upTo := range int64(6) {
		f.Add((&batch{after: 1, end: 5, frames: frames}).encode(), upTo)
	}
	f.Fuzz(func(t *testing.T, data []byte, upTo int64) {
		b, err := decodeBatch(data)
		if err != nil {
			return
		}
		changes, lastChange, err := b.trim(upTo)
		if err != nil {
			return
		}
		if changes > 0 && (lastChange <= upTo || lastChange > b.end) || !bytes.HasSuffix(data, b.frames) {
			t.Fatalf("%d changes up to %d, in %+v", changes, lastChange, b)
		}
		for last := max(upTo, b.after); len(b.frames) > 0; {
			frame, ok := segment.Cut(&b.frames)
			if !ok || frame.Time <= last || frame.Time > b.end {
				t.Fatalf("after %d comes %+v, in a batch that ends at %d", last, frame, b.end)
			}
			if frame.Kind == segment.End {
				last = frame.Time
			}
		}
	})
}

// FuzzShipment checks that no shipment, wherever it is cut in two, harms the shard that stages it.
func FuzzShipment(f *testing.F) {
	from := newRig(f, storage.Options{})
	from.set("{k}old", "in the snapshot")
	from.must(from.db.Snapshot())
	from.set("{k}new", "in the log")
	from.must(from.db.Update(func(tx *keyspace.Tx) error { tx.SetLibrary("name", "code"); return nil }))
	var stream []byte
	for _, piece := range from.pieces() {
		in := numbers{rest: piece}
		_, _, _ = in.next(), in.next(), in.next()
		stream = append(stream, in.rest...)
	}
	f.Add(stream, uint(0))
	f.Add(stream, uint(len(stream)/2))
	f.Fuzz(func(t *testing.T, stream []byte, cut uint) {
		r := newRig(t, storage.Options{})
		r.set("own", "kept")
		m := mover{r.db}
		cut %= uint(len(stream) + 1)
		if m.Receive(append([]byte{1, 1, 0}, stream[:cut]...)) == nil {
			_ = m.Receive(append([]byte{1, 1, 1}, stream[cut:]...))
		}
		if r.must(m.DropPending()); len(r.inherited()) > 0 {
			t.Errorf("left behind: %v", r.inherited())
		}
		r.expect("own", "kept")
	})
}
