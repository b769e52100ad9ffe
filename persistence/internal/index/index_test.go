package index

import (
	"bytes"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/yoredb/yore/internal/codec/format"
)

type buffer struct{ data []byte }

func (b *buffer) ReadAt(p []byte, off int64) (int, error) {
	return bytes.NewReader(b.data).ReadAt(p, off)
}

func (b *buffer) WriteAt(p []byte, off int64) (int, error) {
	b.data = append(b.data, make([]byte, max(int(off)+len(p)-len(b.data), 0))...)
	return copy(b.data[off:], p), nil
}

var source = Source{Salt: 7, Size: 1000}

func hash(k int) Hash { return HashOf(source.Salt, 0, []byte{byte(k), byte(k >> 8)}) }

// postings has one hot key, and some postings twice.
func postings(rng *rand.Rand, n int) (r Recent) {
	for i := range n {
		r = append(r, hash(rng.IntN(300)*rng.IntN(2)).Posting(int64(i/2*3)))
	}
	return r
}

func naive(r Recent, h Hash, low, high int64) (first, last int64) {
	first, last = None, None
	for _, p := range r {
		if offset := int64(p & MaxOffset); Hash(p&^MaxOffset) == h && low <= offset && offset < high {
			if last = offset; first == None {
				first = offset
			}
		}
	}
	return first, last
}

func open(data []byte, src Source) (*File, error) {
	f, err := Open(bytes.NewReader(data), int64(len(data)), src)
	if err != nil {
		return nil, err
	}
	return f, f.Verify()
}

func TestAgainstNaiveSearch(t *testing.T) {
	for _, n := range []int{0, 1, 256, 257, 5000, runPostings, 2*runPostings + 9} {
		rng := rand.New(rand.NewPCG(uint64(n), 0))
		recent, spilled := postings(rng, n), false
		b := Builder{Spill: func() (Scratch, error) { spilled = true; return new(buffer), nil }}
		for _, p := range recent {
			b.Add(p)
		}
		var built, written buffer
		size, buildErr := b.Finish(&built, source, format.Latest)
		_, writeErr := recent.Builder(nil).Finish(&written, source, format.Latest)
		file, openErr := open(built.data[:size], source)
		if err := errors.Join(buildErr, writeErr, openErr); err != nil || spilled != (n >= runPostings) || !bytes.Equal(built.data, written.data) {
			t.Fatalf("%d postings, spilled %t: the files differ, or %v", n, spilled, err)
		}
		var cache Block
		for i := range min(2000, 3e7/(n+1)) {
			h, low := hash(rng.IntN(310)*rng.IntN(2)), rng.Int64N(int64(2*n+2))-1
			high := [...]int64{low - 1, low + 1, low + rng.Int64N(int64(n+1)), math.MaxInt64}[i%4]
			wantFirst, wantLast := naive(recent, h, low, high)
			for _, x := range []Postings{recent, file} {
				first, firstErr := x.First(h, low, high, &cache)
				last, lastErr := x.Last(h, low, high, &cache)
				if err := errors.Join(firstErr, lastErr); err != nil || first != wantFirst || last != wantLast {
					t.Fatalf("%T of %d, [%d, %d): got %d and %d, want %d and %d: %v", x, n, low, high, first, last, wantFirst, wantLast, err)
				}
			}
		}
	}
}

func TestBuilderReportsAFailedSpill(t *testing.T) {
	full := errors.New("full")
	b := Builder{Spill: func() (Scratch, error) { return nil, full }}
	for i := range int64(runPostings) {
		b.Add(hash(0).Posting(i))
	}
	if _, err := b.Finish(new(buffer), source, format.Latest); !errors.Is(err, full) {
		t.Fatal(err)
	}
}

func sample(t testing.TB, n int) []byte {
	var b buffer
	if _, err := postings(rand.New(rand.NewPCG(1, 0)), n).Builder(nil).Finish(&b, source, format.Latest); err != nil {
		t.Fatal(err)
	}
	return b.data
}

func TestDamageIsDetected(t *testing.T) {
	data := sample(t, 261)
	if _, err := open(data, Source{source.Salt, source.Size + 1}); err == nil {
		t.Fatal("the index of another file was accepted")
	}
	for at := range data {
		_, cut := open(data[:at], source)
		data[at]++
		if _, changed := open(data, source); cut == nil || changed == nil {
			t.Fatalf("at byte %d: cut %v, changed %v", at, cut, changed)
		}
		data[at]--
	}
}

func FuzzFile(f *testing.F) {
	f.Add(sample(f, 0), int64(0), int64(1))
	f.Add(sample(f, 20), int64(3), int64(math.MaxInt64))
	f.Fuzz(func(t *testing.T, data []byte, low, high int64) {
		file, err := open(data, source)
		if err != nil {
			return
		}
		for _, find := range []func(Hash, int64, int64, *Block) (int64, error){file.First, file.Last} {
			if got, err := find(hash(0), low, high, new(Block)); err != nil || got != None && (got < low || got >= high) {
				t.Fatalf("got %d: %v", got, err)
			}
		}
	})
}

func TestVersion1IsWrittenAndRead(t *testing.T) {
	recent := postings(rand.New(rand.NewPCG(2, 0)), 1300)
	var blocks, fences []byte
	for block := range slices.Chunk(slices.Sorted(slices.Values(recent)), 512) {
		start := len(blocks)
		for _, p := range block {
			blocks = le.AppendUint64(blocks, p)
		}
		fences = le.AppendUint32(le.AppendUint64(fences, block[0]), format.Sum(0, blocks[start:]))
	}
	var written buffer
	if _, err := recent.Builder(nil).Finish(&written, source, format.V1); err != nil || !bytes.Equal(written.data, slices.Concat(fixedLayout.header(source, 1300, fences), blocks, fences)) {
		t.Fatalf("got %v, or not the layout of version 1", err)
	}
	file, err := open(written.data, source)
	if err != nil || !file.Outdated() {
		t.Fatalf("got %v, or it is not outdated", err)
	}
	var cache Block
	for k := range 310 {
		wantFirst, wantLast := naive(recent, hash(k), 0, MaxOffset)
		first, firstErr := file.First(hash(k), 0, MaxOffset, &cache)
		last, lastErr := file.Last(hash(k), 0, MaxOffset, &cache)
		if err := errors.Join(firstErr, lastErr); err != nil || first != wantFirst || last != wantLast {
			t.Fatalf("key %d: got %d and %d, want %d and %d: %v", k, first, last, wantFirst, wantLast, err)
		}
	}
}
