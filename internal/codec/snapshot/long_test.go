package snapshot

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"runtime"
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/hash"
	"github.com/yoredb/yore/internal/value/list"
	"github.com/yoredb/yore/internal/value/set"
	"github.com/yoredb/yore/internal/value/stream"
	"github.com/yoredb/yore/internal/value/zset"
)

var collections = []kv.Kind{kv.Hash, kv.List, kv.Set, kv.ZSet, kv.Stream}

func plainWord(i int) []byte { return fmt.Appendf(nil, "element-%08d", i) }

func oddWord(i int) []byte {
	word := fmt.Appendf(plainWord(i), "%s", []string{"", "\xff", "\"\n\x01", "é", `,"version":`}[i%5])
	if i%9000 == 77 {
		word = bytes.Repeat(word, 9000) // longer than the reader's window
	}
	return word
}

func collection(kind kv.Kind, n int, word func(int) []byte) value.Large {
	c := new(value.Cell)
	for i := range n {
		switch w := word(i); kind {
		case kv.Hash:
			hash.Of(c).Set(w, w)
		case kv.List:
			list.Of(c).Push(list.Right, w)
		case kv.Set:
			set.Of(c).Add(w)
		case kv.ZSet:
			zset.Of(c).Set(w, float64(i%1000)/4)
		default:
			s, id := stream.Stream{Cell: c}, stream.ID{Ms: uint64(1 + i)}
			s.Add(id, [][]byte{word(i / 500), w})
			g, _ := s.AddGroup(word(i%2), stream.Position{Last: id})
			if k, _ := g.AddConsumer(word(i%3), 5); i%4 < 2 {
				k.Assign(id, 6, 7)
			}
		}
		c.Patch = c.Patch[:0]
	}
	return c.Large
}

// longEntries returns entries with long lines, both whole and as a store gives them.
func longEntries() (whole, viewed []kv.Entry) {
	noise := make([]byte, longLine)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	whole = []kv.Entry{entry(string(noise), 9), entry("short", 0), entry(strings.Repeat("é\"\n", longLine/4), 0), entry("", 0)}
	whole[3].Kind, whole[3].Key, whole[3].Value = kv.Set, noise, collection(kv.Set, 200, oddWord).AppendWhole(nil)
	viewed = append(viewed, whole...)
	for _, kind := range collections {
		e, large := entry("", int64(kind)), collection(kind, 25_000, oddWord)
		e.Kind, e.Value = kind, large.AppendWhole(nil)
		whole = append(whole, e)
		e.Value, e.Long = nil, large.View()
		viewed = append(viewed, e)
	}
	return whole, viewed
}

func sameEntry(t *testing.T, got, want *kv.Entry) {
	t.Helper()
	if err := errors.Join(got.Check(), got.Fetch()); err != nil || got.Meta != want.Meta || !bytes.Equal(got.Key, want.Key) || !bytes.Equal(got.Value, want.Value) {
		t.Errorf("a %s came back changed: %v", want.Kind, err)
	}
}

func TestLongLines(t *testing.T) {
	whole, viewed := longEntries()
	file, offsets := write(t, viewed...)
	if want, _ := write(t, whole...); !bytes.Equal(file, want) {
		t.Fatal("views and whole values are written differently")
	}
	t.Run("scan", func(t *testing.T) {
		var again bytes.Buffer
		w, n := NewWriter(&again, sampleHeader), 0
		err := errors.Join(w.Removed(sampleRemoved), reader(file).Scan(func(l *Line) error {
			if l.Type != KeyLine {
				return nil
			}
			if l.Offset != offsets[n] || (l.Entry.Long == nil) != (n == 1 || n == 3) {
				t.Errorf("entry %d is at %d, with %T", n, l.Offset, l.Entry.Long)
			}
			err := w.Entry(&l.Entry)
			sameEntry(t, &l.Entry, &whole[n])
			n++
			return err
		}), w.Finish())
		if err != nil || !bytes.Equal(again.Bytes(), file) {
			t.Fatalf("the copy differs: %v", err)
		}
	})
	t.Run("pick and copy", func(t *testing.T) {
		var again bytes.Buffer
		var l Line
		w, n := NewWriter(&again, sampleHeader), 0
		err := errors.Join(reader(file).Pick(func(int, []byte) bool { return true }, func(text []byte) error {
			err := w.Copy(text, &l)
			if l.Type == KeyLine {
				sameEntry(t, &l.Entry, &whole[n])
				n++
			}
			return err
		}), w.Finish())
		if err != nil || !bytes.Equal(again.Bytes(), file) {
			t.Fatalf("the copy differs: %v", err)
		}
	})
	t.Run("erase", func(t *testing.T) {
		var out bytes.Buffer
		erased, err := reader(file).Erase(&out, func(e *kv.Entry) bool { return e.Kind == kv.List })
		if !erased || out.Len() != len(file) || errors.Join(err, reader(out.Bytes()).Scan(ignore)) != nil {
			t.Fatalf("erased %t, %d bytes of %d: %v", erased, out.Len(), len(file), err)
		}
		if bytes.Contains(out.Bytes()[offsets[5]:offsets[6]], []byte("element")) || !bytes.Equal(out.Bytes()[:offsets[5]], file[:offsets[5]]) {
			t.Error("the wrong lines are blank")
		}
		l, err := reader(out.Bytes()).Line(offsets[6])
		if sameEntry(t, &l.Entry, &whole[6]); err != nil {
			t.Error(err)
		}
	})
	t.Run("damage", func(t *testing.T) {
		for _, at := range []int64{offsets[4], offsets[4] + bufferSize - 5, offsets[4] + longLine, offsets[5] - 4} {
			file[at] ^= 1
			fault, _ := errors.AsType[*format.Fault](reader(file).Scan(ignore))
			skipped, err := reader(file).Salvage(ignore)
			if file[at] ^= 1; fault == nil || fault.Offset != offsets[4] || skipped != 1 || err != nil {
				t.Errorf("damage at %d gave %v; skipped %d: %v", at, fault, skipped, err)
			}
			if reader(file[:at]).Scan(ignore) == nil {
				t.Errorf("a cut at %d went unnoticed", at)
			}
		}
	})
}

func TestLineEndsAtEveryPlaceAroundABorder(t *testing.T) {
	_, offsets := write(t, entry("", 0), entry("", 0))
	overhead := int(offsets[1] - offsets[0])
	for _, border := range []int{longLine, 5 * (bufferSize - format.SealSize)} {
		for size := border - 2; size < border+format.SealSize+2; size++ {
			want := entry(strings.Repeat("x", size-overhead), 0)
			file, _ := write(t, want)
			r := reader(file)
			l, err := r.Line(offsets[0])
			if sameEntry(t, &l.Entry, &want); errors.Join(err, r.Scan(ignore)) != nil {
				t.Fatalf("a line of %d bytes: %v", size, err)
			}
		}
	}
}

func TestMalformedLongValueIsRefused(t *testing.T) {
	padding := strings.Repeat("x", longLine)
	for kind, values := range map[string][]string{
		"string": {`"` + padding, `{"base64":"` + padding + `="}`, `"` + padding + `\q"`},
		"list":   {`["` + padding + `",]`},
		"hash":   {`{"` + padding + `"}`},
		"zset": {
			`[{"member":"` + padding + `","score":2},{"member":"b","score":1}]`,
			`[{"member":"` + padding + `","score":1},{"member":"` + padding + `","score":2}]`,
			`[{"member":"` + padding + `","score":-0}]`,
		},
		"stream": {`{"entries":[{"id":"5-0","fields":["a","` + padding + `"]}],"lastId":"4-0","maxDeletedId":"0-0","entriesAdded":1,"groups":[]}`},
	} {
		for i, text := range values {
			e := entry("", 0)
			body := appendMeta(fmt.Appendf(nil, ` {"type":%q,"db":0,"key":"k","value":%s`, kind, text), &e.Meta)
			l, err := reader(format.SealLine(body, 1)).Line(1)
			if err != nil || !errors.Is(l.Entry.Check(), value.ErrMalformed) {
				t.Errorf("%s %d was not refused: %v", kind, i, err)
			}
		}
	}
}

// A failingFile fails once it has been read a number of times.
type failingFile struct {
	io.ReaderAt
	reads int
}

var errDisk = errors.New("the disk has failed")

func (f *failingFile) ReadAt(p []byte, offset int64) (int, error) {
	if f.reads--; f.reads == -1 {
		return 0, errDisk
	}
	return f.ReaderAt.ReadAt(p, offset)
}

func TestReadErrorInALongLineIsNotDamage(t *testing.T) {
	file, _ := write(t, entry(strings.Repeat("x", longLine), 0))
	for reads := 0; ; reads++ {
		disk := &failingFile{bytes.NewReader(file), reads}
		skipped, err := (&Reader{File: disk, Size: int64(len(file))}).Salvage(func(l *Line) error {
			_ = l.Entry.Check() // a repair drops a key that fails this
			return nil
		})
		if disk.reads >= 0 {
			return
		}
		if skipped != 0 || !errors.Is(err, errDisk) {
			t.Fatalf("after %d reads, skipped %d: %v", reads, skipped, err)
		}
	}
}

func TestWriterCanBeStoppedBeforeItHasReadALongValue(t *testing.T) {
	hashed := entry("", 0)
	hashed.Kind, hashed.Long = kv.Hash, collection(kv.Hash, 5000, func(i int) []byte { return fmt.Append(nil, i) }).View()
	for _, e := range []kv.Entry{hashed, entry(strings.Repeat("x", bufferSize/2), 0)} {
		w := NewWriter(io.Discard, sampleHeader)
		w.Pace(func() error { return errDisk })
		if err := w.Entry(&e); !errors.Is(err, errDisk) {
			t.Errorf("a %s that does not fill the buffer gave %v", e.Kind, err)
		}
	}
}

func allocated(do func()) int {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	do()
	runtime.ReadMemStats(&after)
	return int(after.TotalAlloc - before.TotalAlloc)
}

func TestLongLinesAllocateLittle(t *testing.T) {
	const buffers = 4 << 20
	for _, kind := range collections {
		e, large := entry("", 0), collection(kind, 150_000, plainWord)
		e.Kind = kind
		saving := allocated(func() {
			e.Long = large.View()
			_ = NewWriter(io.Discard, sampleHeader).Entry(&e)
		})
		file, _ := write(t, e)
		erasing := allocated(func() { _, _ = reader(file).Erase(io.Discard, func(*kv.Entry) bool { return false }) })
		loading := allocated(func() {
			if err := reader(file).Scan(func(l *Line) error {
				if l.Type == KeyLine {
					return l.Entry.Check()
				}
				return nil
			}); err != nil {
				t.Error(err)
			}
		})
		if saving > buffers/2 || erasing > buffers || loading > large.Size()*3/2+buffers {
			t.Errorf("a %s of %d bytes took %d to save, %d to erase and %d to load", kind, large.Size(), saving, erasing, loading)
		}
	}
}
