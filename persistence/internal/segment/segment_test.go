package segment

import (
	"bytes"
	"errors"
	"reflect"
	"testing"

	"github.com/yoredb/yore/internal/codec/format"
)

var sampleHeader = Header{Start: 10, Salt: 0xfeedface, PrevStart: 3, PrevSize: 99}

func build(frames ...Frame) (file []byte, sealed []Frame) {
	file = sampleHeader.Bytes()
	for _, f := range frames {
		file = Append(file, f.Kind, f.Time, f.Payload)
	}
	Seal(file[HeaderSize:], sampleHeader.Salt, HeaderSize)
	for f := range Each(file[HeaderSize:], HeaderSize) {
		sealed = append(sealed, *f)
	}
	return file, sealed
}

func sample() ([]byte, []Frame) {
	return build(
		Frame{Kind: Part, Time: 11, Payload: []byte("one")}, Frame{Kind: End, Time: 11, Payload: []byte("two")},
		Frame{Kind: Synced, Time: 11}, Frame{Kind: End, Time: 12},
	)
}

func reader(file []byte) *Reader {
	return &Reader{File: bytes.NewReader(file), Salt: sampleHeader.Salt, Size: int64(len(file))}
}

func scan(file []byte) (Extent, error) {
	h, err := ReadHeader(bytes.NewReader(file))
	if err != nil {
		return Extent{}, err
	}
	return reader(file).Scan(h.Start, nil)
}

func isFault(err error) bool {
	_, ok := errors.AsType[*format.Fault](err)
	return ok
}

func TestRoundTrip(t *testing.T) {
	file, frames := sample()
	if h, err := ReadHeader(bytes.NewReader(file)); err != nil || h != sampleHeader {
		t.Fatalf("header %+v: %v", h, err)
	}
	if got, err := scan(file); err != nil || got != (Extent{int64(len(file)), 12, 2}) {
		t.Fatalf("extent %+v: %v", got, err)
	}
	for _, want := range frames {
		if got, err := reader(file).Frame(want.Offset); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v, want %+v: %v", got, want, err)
		}
	}
}

func TestEveryChangedByteIsAFault(t *testing.T) {
	file, frames := sample()
	for at := range file {
		for flip := 1; flip < 256; flip++ {
			file[at] ^= byte(flip)
			if _, err := scan(file); !isFault(err) {
				t.Fatalf("byte %d ^ %#x: %v", at, flip, err)
			}
			file[at] ^= byte(flip)
		}
		file[at]++
		found, err := reader(file).Search(HeaderSize, func(f Frame) bool { return f.Time == 12 })
		if err != nil || found != (int64(at) < frames[3].Offset) {
			t.Fatalf("searching past byte %d: %t, %v", at, found, err)
		}
		file[at]--
	}
}

func TestCutFileKeepsWholeCommits(t *testing.T) {
	file, frames := sample()
	want := int64(HeaderSize)
	for size := want; size < int64(len(file)); size++ {
		if size == frames[2].Offset || size == frames[3].Offset {
			want = size
		}
		if got, err := scan(file[:size]); got.Size != want || isFault(err) != (size != want) {
			t.Fatalf("cut at %d: %+v, %v", size, got, err)
		}
	}
}

func TestFramesOutOfOrder(t *testing.T) {
	for _, frames := range [][]Frame{
		{{Kind: End, Time: 10}},
		{{Kind: End, Time: 12}, {Kind: End, Time: 12}},
		{{Kind: Part, Time: 11}, {Kind: End, Time: 12}},
		{{Kind: Part, Time: 11}, {Kind: Synced, Time: 11}, {Kind: End, Time: 11}},
	} {
		file, _ := build(frames...)
		if _, err := scan(file); !isFault(err) {
			t.Errorf("%+v: %v", frames, err)
		}
	}
}

func TestCopyOfALogIsNoFrame(t *testing.T) {
	inner, _ := sample()
	file, _ := build(Frame{Kind: End, Time: 20, Payload: inner})
	if found, err := reader(file).Search(HeaderSize+1, func(Frame) bool { return true }); found || err != nil {
		t.Fatalf("found %t: %v", found, err)
	}
}

func TestNewerHeader(t *testing.T) {
	b := sampleHeader.Bytes()[:HeaderSize-4]
	b[8]++
	_, err := scan(le.AppendUint32(b, format.Sum(0, b)))
	if _, ok := errors.AsType[*format.Newer](err); !ok {
		t.Fatal(err)
	}
}

func FuzzSegment(f *testing.F) {
	file, _ := sample()
	f.Add(file)
	f.Add(file[:70])
	f.Add(make([]byte, 100))
	f.Fuzz(func(t *testing.T, file []byte) {
		whole, _ := scan(file)
		if whole.Size > 0 {
			if again, err := scan(file[:whole.Size]); err != nil || again != whole {
				t.Fatalf("%+v scans again as %+v: %v", whole, again, err)
			}
		}
		if found, err := reader(file).Search(0, func(f Frame) bool { return f.Kind == End }); err != nil || !found && whole.Commits > 0 {
			t.Fatalf("found %t in %+v: %v", found, whole, err)
		}
	})
}
