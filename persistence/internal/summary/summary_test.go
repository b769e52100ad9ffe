package summary

import (
	"fmt"
	"testing"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/persistence/internal/segment"
)

const testWrites = 40_000

// summarise returns the summary of a segment of SETs by so many clients to so many prefixes, and
// the segment's size.
func summarise(t testing.TB, clients, prefixes int) (encoded []byte, size int64) {
	b := NewBuilder(7, func(*Write) bool { return true })
	size = segment.HeaderSize
	var draft commit.Draft
	for i := range testWrites {
		draft.Reset()
		draft.Attribute("set", fmt.Sprint("default@", i%clients))
		draft.Add(&commit.Effect{Op: commit.Put, Key: fmt.Appendf(nil, "%d:%d", i%prefixes, i)})
		frame := segment.Frame{Offset: size, Kind: segment.End, Time: int64(1000 + i), Payload: draft.Chunk(0)}
		if err := b.Add(frame); err != nil {
			t.Fatal(err)
		}
		size = frame.Next()
	}
	return b.Finish(), size
}

func TestASummaryGivesUpDetailToStaySmall(t *testing.T) {
	for _, c := range []struct {
		clients, prefixes int
		detail            Detail
		parts             int
	}{
		{1, 1, Prefixes, 20},
		{101, 5, Prefixes, 5},
		{3, 2000, Writers, 20},
		{3, testWrites, Writers, 20},
		{testWrites, 1, Nothing, 0},
	} {
		encoded, size := summarise(t, c.clients, c.prefixes)
		s, err := Decode(encoded)
		if err != nil {
			t.Fatal(err)
		}
		if s.Detail != c.detail || len(s.Parts) != c.parts || s.Exclusion != 7 || int64(len(encoded)) > size/bytesRatio {
			t.Errorf("%+v: detail %d and %d parts, in %d bytes for %d", c, s.Detail, len(s.Parts), len(encoded), size)
		}
		inParts := make([]int64, len(s.Groups))
		for _, part := range s.Parts {
			for _, n := range part.Counts {
				inParts[n.Group] += n.Writes
			}
		}
		var total int64
		for i, g := range s.Groups {
			if total += g.Writes; g.Writes != inParts[i] {
				t.Errorf("%+v: the parts have %d writes of %+v", c, inParts[i], g)
			}
		}
		if total != testWrites && s.Detail != Nothing {
			t.Errorf("%+v: counted %d writes", c, total)
		}
	}
}

func FuzzDecode(f *testing.F) {
	encoded, _ := summarise(f, 2, 3)
	f.Add(encoded)
	f.Add(encoded[:len(encoded)/2])
	f.Fuzz(func(t *testing.T, encoded []byte) {
		s, err := Decode(encoded)
		if err != nil {
			return
		}
		for _, part := range s.Parts {
			for _, n := range part.Counts {
				if n.Group < 0 || n.Group >= len(s.Groups) {
					t.Fatalf("group %d of %d", n.Group, len(s.Groups))
				}
			}
		}
	})
}
