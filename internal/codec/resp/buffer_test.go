package resp

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"
)

// The model is a list of elements, each encoded by itself.
func TestLargeBufferMatchesModel(t *testing.T) {
	filler := make([]byte, 3<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(filler)
	sizes := []int{0, 10, minShared, LargeSize - 1, LargeSize, 700_000, maxGrown}
	for seed := range uint64(12) {
		random := rand.New(rand.NewPCG(seed, 0))
		var w Writer
		var model [][]byte
		offset := func(i int) (n int) {
			for _, element := range model[:i] {
				n += len(element)
			}
			return n
		}
		for range 60 {
			payload := filler[random.IntN(2):][:sizes[random.IntN(len(sizes))]]
			i, written := random.IntN(len(model)+1), true
			switch random.IntN(10) {
			case 0:
				i = max(i, len(model)-4)
				w.Truncate(offset(i))
				model, written = model[:i], false
			case 1, 2:
				w.InsertArray(offset(i), 7)
				model, written = slices.Insert(model, i, []byte("*7\r\n")), false
			case 3:
				end := min(i+1, len(model))
				w.Replace(offset(i), offset(end), []byte("-NO\r\n"))
				model, written = slices.Replace(model, i, end, []byte("-NO\r\n")), false
			case 4:
				var other Writer
				other.Bulk(payload)
				w.Move(&other)
			case 5:
				w.BulkShared(payload)
			case 6:
				w.BulkString(string(payload))
			default:
				w.Bulk(payload)
			}
			if written {
				model = append(model, fmt.Appendf(nil, "$%d\r\n%s\r\n", len(payload), payload))
			}
		}
		from := random.IntN(len(model) + 1)
		r := w.Reader(offset(from))
		for _, want := range model[from:] {
			if kind, text := r.Next(); kind != want[0] || !bytes.HasSuffix(want[:len(want)-2], text) || len(want)-len(text) > maxHeader {
				t.Fatalf("seed %d: read %c and %d bytes, want %.20q", seed, kind, len(text), want)
			}
		}
		if r.Peek() != 0 || w.Len() != offset(len(model)) || !bytes.Equal(w.Bytes(), bytes.Join(model, nil)) {
			t.Fatalf("seed %d: the buffer differs from the model", seed)
		}
	}
}

func TestLargeReplyAllocatesAboutItsSize(t *testing.T) {
	const total = 32 << 20
	for _, size := range []int{20, 1000, LargeSize - 1, LargeSize + 1, 600_000, total} {
		var w Writer
		var before, after runtime.MemStats
		payload := make([]byte, size)
		runtime.ReadMemStats(&before)
		for ; w.Len() < total; payload[0]++ {
			w.Bulk(payload)
		}
		w.InsertArray(0, 1)
		runtime.ReadMemStats(&after)
		if got := after.TotalAlloc - before.TotalAlloc; got > total*13/10 {
			t.Errorf("%d bytes in strings of %d allocated %d", w.Len(), size, got)
		}
	}
}

func TestExpectCountsExactly(t *testing.T) {
	write := func(w *Writer) {
		for _, size := range []int{0, 9, 10, 5000, 1 << 20} {
			w.Array(size)
			w.Bulk(make([]byte, size))
			w.Status("fine")
		}
	}
	var whole Writer
	whole.OK()
	write(&whole)
	for _, limit := range []int{whole.Len() - 1, whole.Len()} {
		var w Writer
		w.SetLimit(limit)
		w.OK()
		w.Expect(func() { write(&w) })
		if w.Overflowed() != (limit < whole.Len()) || string(w.Bytes()) != "+OK\r\n" {
			t.Errorf("%d bytes under a limit of %d: overflowed is %v, with %.20q", whole.Len(), limit, w.Overflowed(), w.Bytes())
		}
	}
}
