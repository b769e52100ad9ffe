package snapshot

import (
	"bytes"
	"encoding/json"
	"errors"
	"reflect"
	"slices"
	"testing"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/codec/jsonbytes"
	"github.com/yoredb/yore/internal/types/kv"
)

var (
	sampleHeader  = Header{Time: 1893456000e9, Explicit: true, MaxRemoved: 3, MaxLost: 4}
	sampleRemoved = commit.RemovedVersion{ID: 1<<63 + 5, Version: 4}
)

func entry(value string, deadline int64) kv.Entry {
	meta := kv.Meta{Kind: kv.String, Version: 2, Created: 1, Updated: 2e18, Used: 3e18, Frequency: 255, Deadline: deadline}
	return kv.Entry{Meta: meta, DB: 15, Key: []byte("k\n\""), Value: []byte(value)}
}

func write(t testing.TB, entries ...kv.Entry) (file []byte, offsets []int64) {
	var out bytes.Buffer
	w := NewWriter(&out, sampleHeader)
	err := w.Removed(sampleRemoved)
	for i := range entries {
		offsets = append(offsets, w.Offset())
		err = errors.Join(err, w.Entry(&entries[i]))
	}
	if err = errors.Join(err, w.Finish()); err != nil || w.Offset() != int64(out.Len()) {
		t.Fatalf("wrote %d bytes of %d: %v", out.Len(), w.Offset(), err)
	}
	return out.Bytes(), offsets
}

func reader(file []byte) *Reader { return &Reader{File: bytes.NewReader(file), Size: int64(len(file))} }

func ignore(*Line) error { return nil }

func TestRoundTrip(t *testing.T) {
	entries := []kv.Entry{entry("\xff", 9), entry("", 0), entry(string(make([]byte, 2*bufferSize)), 0), entry("é\t", 1)}
	file, offsets := write(t, entries...)
	n := 0
	err := reader(file).Scan(func(l *Line) error {
		if n++; n == 1 && l.Header != sampleHeader || n == 2 && l.Removed != sampleRemoved ||
			n > 2 && (l.Offset != offsets[n-3] || !reflect.DeepEqual(l.Entry, entries[n-3])) {
			t.Errorf("line %d differs", n)
		}
		return nil
	})
	if err != nil || n != 2+len(entries) {
		t.Fatalf("%d lines: %v", n, err)
	}
	r := reader(file)
	for _, i := range []int{3, 0, 2, 1} {
		if l, err := r.Line(offsets[i]); err != nil || !reflect.DeepEqual(l.Entry, entries[i]) {
			t.Errorf("entry %d differs: %v", i, err)
		}
	}
	for line := range bytes.Lines(file) {
		if !json.Valid(line) {
			t.Errorf("not JSON: %.100s", line)
		}
	}
}

func TestDamageIsDetected(t *testing.T) {
	file, _ := write(t, entry("v", 0))
	for at := range file {
		if reader(file[:at]).Scan(ignore) == nil {
			t.Fatalf("a cut at %d went unnoticed", at)
		}
		for flip := 1; flip < 256; flip++ {
			if file[at] ^= byte(flip); reader(file).Scan(ignore) == nil {
				t.Fatalf("byte %d ^ %#x went unnoticed", at, flip)
			}
			file[at] ^= byte(flip)
		}
	}
	lines := slices.Collect(bytes.Lines(file))
	for _, order := range [][]int{{1, 2, 3}, {0, 2, 3}, {0, 2, 1, 3}, {0, 1, 2, 2, 3}, {0, 1, 2, 3, 3}} {
		var shuffled []byte
		for _, i := range order {
			shuffled = append(shuffled, lines[i]...)
		}
		if reader(shuffled).Scan(ignore) == nil {
			t.Errorf("lines %v went unnoticed", order)
		}
	}
}

func TestSalvageSkipsDamagedLines(t *testing.T) {
	file, offsets := write(t, entry("a", 0), entry("b", 0), entry("c", 0))
	file[offsets[1]+5]++
	var values string
	skipped, err := reader(file).Salvage(func(l *Line) error {
		if l.Type == KeyLine {
			values += string(l.Entry.Value)
		}
		return nil
	})
	if err != nil || skipped != 1 || values != "ac" {
		t.Fatalf("read %q and skipped %d: %v", values, skipped, err)
	}
}

func TestNewerFormat(t *testing.T) {
	err := reader([]byte(`{"format":2}`)).Scan(ignore)
	if _, ok := errors.AsType[*format.Newer](err); !ok {
		t.Fatal(err)
	}
}

// FuzzLine seals its input, so that the decoder is reached.
func FuzzLine(f *testing.F) {
	file, _ := write(f, entry("\xff", 9), entry("v", 0))
	for line := range bytes.Lines(file) {
		body, _ := format.OpenLine(line)
		f.Add(body, bytes.HasPrefix(file, line))
	}
	f.Fuzz(func(t *testing.T, body []byte, first bool) {
		var l, again Line
		offset := int64(1)
		if first {
			offset = 0
		}
		if l.decode(format.SealLine(slices.Clone(body), 0), offset) != nil || l.Type != KeyLine {
			return
		}
		var text jsonbytes.Writer
		writeEntry(&text, &l.Entry)
		err := again.decode(format.SealLine(text.Buf, 0), offset)
		if a, b := l.Entry, again.Entry; err != nil || a.Meta != b.Meta || a.DB != b.DB || !bytes.Equal(a.Key, b.Key) || !bytes.Equal(a.Value, b.Value) {
			t.Fatalf("%+v came back as %+v: %v", a, b, err)
		}
	})
}
