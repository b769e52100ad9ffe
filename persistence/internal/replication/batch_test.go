package replication

import (
	"bytes"
	"testing"

	"github.com/yoredb/yore/persistence/internal/segment"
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
		if changes > 0 && (lastChange <= upTo || lastChange > b.end) || !bytes.HasSuffix(data, b.runs[0]) {
			t.Fatalf("%d changes up to %d, in %+v", changes, lastChange, b)
		}
		for last := max(upTo, b.after); len(b.runs[0]) > 0; {
			frame, ok := segment.Cut(&b.runs[0])
			if !ok || frame.Time <= last || frame.Time > b.end {
				t.Fatalf("after %d comes %+v, in a batch that ends at %d", last, frame, b.end)
			}
			if frame.Kind == segment.End {
				last = frame.Time
			}
		}
	})
}
