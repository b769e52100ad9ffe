package segment

import (
	"bytes"
	"slices"
	"testing"
)

func TestRegroupEndsEveryRunWithAFrame(t *testing.T) {
	var frames []byte
	for _, size := range []int{0, 1, 50, 0, 0, 200, 7} {
		frames = Append(frames, Part, int64(size), bytes.Repeat([]byte{0xff}, size))
	}
	for size := 1; size <= len(frames); size++ {
		short := frames[:len(frames)-1]
		if runs := Regroup(slices.Collect(slices.Chunk(short, size))); !bytes.Equal(bytes.Join(runs, nil), short) {
			t.Fatalf("pieces of %d bytes that end inside a frame were changed", size)
		}
		runs := Regroup(slices.Collect(slices.Chunk(frames, size)))
		if !bytes.Equal(bytes.Join(runs, nil), frames) {
			t.Fatalf("pieces of %d bytes were changed", size)
		}
		for _, run := range runs {
			for len(run) > 0 {
				if _, ok := Cut(&run); !ok {
					t.Fatalf("pieces of %d bytes left a run that ends inside a frame", size)
				}
			}
		}
	}
}
