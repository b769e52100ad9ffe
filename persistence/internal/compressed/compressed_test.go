package compressed

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/klauspost/compress/zstd"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/persistence/internal/segment"
)

var testHeader = segment.Header{Start: 1_800_000_000_000_000_000, Salt: 0x1234_5678_9abc}

func noise(rng *rand.Rand, n int) []byte {
	b := make([]byte, n)
	for i := range b {
		b[i] = byte(rng.Uint32())
	}
	return b
}

// segmentOf returns a segment of n commits, each with the effects that fill adds.
func segmentOf(rng *rand.Rand, n int, fill func(d *commit.Draft, t int64)) []byte {
	file := testHeader.Bytes()
	var d commit.Draft
	for t := testHeader.Start; n > 0; n-- {
		t += 1 + rng.Int64N(50_000)
		d.Reset()
		d.Attribute("set", fmt.Sprintf("default@127.0.0.1:%d", 40000+rng.IntN(8)))
		fill(&d, t)
		for i := range max(d.Len()-1, 0) {
			file = segment.Append(file, segment.Part, t, d.Chunk(i))
		}
		var last []byte
		if d.Len() > 0 {
			last = d.Chunk(d.Len() - 1)
		}
		file = segment.Append(file, segment.End, t, last)
		if rng.IntN(100) == 0 {
			file = segment.Append(file, segment.Synced, t-1000, nil)
		}
	}
	segment.Seal(file[segment.HeaderSize:], testHeader.Salt, segment.HeaderSize)
	return file
}

// mixedSegment has every shape of frame: empty, small, in parts, and larger than a block.
func mixedSegment(rng *rand.Rand, n int) []byte {
	return segmentOf(rng, n, func(d *commit.Draft, t int64) {
		for range rng.IntN(4) {
			size := rng.IntN(60)
			if rng.IntN(300) == 0 {
				size = rng.IntN(3 * maxBlock)
			}
			d.Add(&commit.Effect{
				Op: commit.Op(1 + rng.IntN(7)), DB: uint16(rng.IntN(3) * 200), Kind: uint8(rng.IntN(6)), Version: rng.Uint64() >> (1 + rng.IntN(63)),
				Created: int64(rng.IntN(2)) * (t - rng.Int64N(1e12)), Deadline: int64(rng.IntN(2)) * rng.Int64(),
				Key: fmt.Appendf(nil, "key:%d", rng.IntN(500)), Value: noise(rng, size),
			})
		}
	})
}

// compress writes plain in pieces of random sizes.
func compress(t testing.TB, rng *rand.Rand, plain []byte, isSegment bool) []byte {
	t.Helper()
	var out bytes.Buffer
	w := NewWriter(&out)
	if isSegment {
		w = NewSegmentWriter(&out, testHeader)
	}
	for piece := range slices.Chunk(plain, 1+rng.IntN(2*maxBlock)) {
		if _, err := w.Write(piece); err != nil {
			t.Fatal(err)
		}
	}
	if size, err := w.Finish(); err != nil || size != int64(out.Len()) {
		t.Fatalf("Finish gave %d, %v for %d bytes", size, err, out.Len())
	}
	return out.Bytes()
}

func open(t testing.TB, stored []byte) *Reader {
	t.Helper()
	r, err := Open(bytes.NewReader(stored), int64(len(stored)))
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func readAll(t testing.TB, r *Reader) []byte {
	t.Helper()
	plain, err := io.ReadAll(io.NewSectionReader(r, 0, r.Size()))
	if err != nil {
		t.Fatal(err)
	}
	return plain
}

func TestAnyRangeReadsAsItWasWritten(t *testing.T) {
	for seed := range uint64(8) {
		rng := rand.New(rand.NewPCG(seed, 0))
		plain := mixedSegment(rng, rng.IntN(3000))
		r := open(t, compress(t, rng, plain, seed%4 != 0))
		if !bytes.Equal(readAll(t, r), plain) {
			t.Fatalf("seed %d: the contents differ", seed)
		}
		for range 200 {
			offset := rng.IntN(len(plain) + 1)
			got := make([]byte, 1+rng.IntN(1<<rng.IntN(18)))
			if rng.IntN(2) == 0 {
				r.id = cache.newID() // so that none of its blocks is in the cache
			}
			n, err := r.ReadAt(got, int64(offset))
			want := plain[offset:min(offset+len(got), len(plain))]
			if !bytes.Equal(got[:n], want) || (n < len(got)) != errors.Is(err, io.EOF) {
				t.Fatalf("seed %d: %d bytes at %d gave %d, %v", seed, len(got), offset, n, err)
			}
		}
	}
}

// The columns drop each frame's checksums, so they must not be used for a frame that fails one.
func TestDamageInThePlainFileIsKeptOrRefused(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	sound := mixedSegment(rng, 600)
	inHeader := make(map[int]bool)
	var offsets []int
	for at := segment.HeaderSize; at < len(sound); at += segment.FrameOverhead + int(le.Uint32(sound[at:])) {
		field := at + rng.IntN(16) // the header's last 4 bytes check the payload
		inHeader[field], offsets = true, append(offsets, field, at+16+rng.IntN(4+int(le.Uint32(sound[at:]))))
	}
	for range 50 {
		plain, at := slices.Clone(sound), offsets[rng.IntN(len(offsets))]
		plain[at] ^= 1 << rng.IntN(8)
		if !inHeader[at] {
			if !bytes.Equal(readAll(t, open(t, compress(t, rng, plain, true))), plain) {
				t.Fatalf("the damage at %d changed", at)
			}
			continue
		}
		w := NewSegmentWriter(io.Discard, testHeader)
		_, err := w.Write(plain)
		if err == nil {
			_, err = w.Finish()
		}
		if fault, ok := errors.AsType[*format.Fault](err); !ok || fault.Offset > int64(at) || fault.Offset+16 <= int64(at) {
			t.Fatalf("a damaged header at %d gave %v", at, err)
		}
	}
}

func TestEveryFlippedBitIsFound(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 0))
	stored := compress(t, rng, mixedSegment(rng, 12), true)
	for i := range stored {
		damaged := slices.Clone(stored)
		damaged[i] ^= 1 << rng.IntN(8)
		r, err := Open(bytes.NewReader(damaged), int64(len(damaged)))
		if _, fault := errors.AsType[*format.Fault](err); fault {
			continue
		}
		if err != nil {
			t.Fatalf("byte %d: %v", i, err)
		}
		_, headerErr := segment.ReadHeader(r)
		_, scanErr := (&segment.Reader{File: r, Salt: testHeader.Salt, Size: r.Size()}).Scan(testHeader.Start, nil)
		if intact, _ := r.Intact(); intact || headerErr == nil && scanErr == nil {
			t.Fatalf("byte %d: intact is %t, and reading gave %v, %v", i, intact, headerErr, scanErr)
		}
	}
}

func TestSizes(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 0))
	put := func(key func() []byte, value func() []byte) func(*commit.Draft, int64) {
		return func(d *commit.Draft, _ int64) {
			d.Add(&commit.Effect{Op: commit.Put, Kind: 1, Version: 1 + rng.Uint64N(30), Key: key(), Value: value()})
		}
	}
	user := func() []byte { return fmt.Appendf(nil, "user:%d", rng.IntN(20000)) }
	random := func(n int) func() []byte { return func() []byte { return noise(rng, n) } }
	for name, test := range map[string]struct {
		plain []byte
		ratio float64
	}{
		"counters":            {segmentOf(rng, 5000, put(user, func() []byte { return fmt.Append(nil, rng.IntN(30)) })), 0.16},
		"small random values": {segmentOf(rng, 1000, put(random(16), random(100))), 0.8},
		"random values":       {segmentOf(rng, 100, put(user, random(4000))), 1},
		"large random values": {segmentOf(rng, 10, put(user, random(maxBlock+100))), 1.005},
	} {
		if got := float64(len(compress(t, rng, test.plain, true))) / float64(len(test.plain)); got > test.ratio {
			t.Errorf("%s take %.3f of their plain size; want at most %.3f", name, got, test.ratio)
		}
	}
}

func TestAroundBracketsATime(t *testing.T) {
	rng := rand.New(rand.NewPCG(4, 0))
	plain := mixedSegment(rng, 3000)
	r := open(t, compress(t, rng, plain, true))
	var frames []segment.Frame
	if _, err := (&segment.Reader{File: r, Salt: testHeader.Salt, Size: r.Size()}).Scan(testHeader.Start, func(f segment.Frame) error {
		frames = append(frames, f)
		return nil
	}); err != nil {
		t.Fatal(err)
	}
	for range 300 {
		at := frames[rng.IntN(len(frames))].Time + rng.Int64N(3) - 1
		low, high := r.Around(at)
		for _, f := range frames {
			if f.Offset < low && f.Time > at || f.Offset >= high && f.Time <= at || high-low > maxBlock {
				t.Fatalf("time %d is put between %d and %d, but the frame at %d has %d", at, low, high, f.Offset, f.Time)
			}
		}
	}
}

func TestOrdinaryZstdReadsAFileThatIsNoSegment(t *testing.T) {
	plain := bytes.Repeat([]byte(`{"type":"string","key":"k"}`+"\n"), 5000)
	z, err := zstd.NewReader(bytes.NewReader(compress(t, rand.New(rand.NewPCG(5, 0)), plain, false)))
	if err != nil {
		t.Fatal(err)
	}
	defer z.Close()
	if got, err := io.ReadAll(z); err != nil || !bytes.Equal(got, plain) {
		t.Fatalf("got %d of %d bytes, %v", len(got), len(plain), err)
	}
}

func TestLaterFormats(t *testing.T) {
	stored := compress(t, rand.New(rand.NewPCG(6, 0)), []byte("contents"), false)
	sections, start, err := readSections(bytes.NewReader(stored), int64(len(stored)))
	if err != nil {
		t.Fatal(err)
	}
	extended := appendFooter(slices.Clone(stored[:start]), append(appendText([]byte{99}, []byte("unknown")), sections...))
	if got := readAll(t, open(t, extended)); string(got) != "contents" {
		t.Errorf("with an unknown section: %q", got)
	}
	trailer := stored[len(stored)-trailerSize:]
	le.PutUint32(trailer[4:], format.Sum(Version+1, sections))
	le.PutUint32(trailer[8:], Version+1)
	_, err = Open(bytes.NewReader(stored), int64(len(stored)))
	if _, newer := errors.AsType[*format.Newer](err); !newer {
		t.Errorf("with a later version: %v", err)
	}
}

// FuzzBlock feeds the decoder of columns, which a checksum shields in a real file.
func FuzzBlock(f *testing.F) {
	rng := rand.New(rand.NewPCG(7, 0))
	e, d := encoders.Get().(*encoder), decoders.Get().(*decoder)
	columns, err := d.zstd.DecodeAll(e.encode(nil, mixedSegment(rng, 5)[segment.HeaderSize:], frameColumns), nil)
	if err != nil {
		f.Fatal(err)
	}
	f.Add(columns)
	f.Fuzz(func(t *testing.T, block []byte) {
		frames, _, ok := new(columnDecoder).decode(nil, block, span{size: maxBlock, to: min(len(block), maxBlock)})
		if len(frames) > maxBlock+2*len(block)+100 {
			t.Fatalf("%d bytes of columns gave %d of frames", len(block), len(frames))
		}
		if ok {
			segment.Seal(frames, 0, 0)
		}
	})
}

// FuzzFile takes its input as a segment to compress, or as a plain file if a frame's header is damaged.
// It also takes it as the directory of a file.
func FuzzFile(f *testing.F) {
	rng := rand.New(rand.NewPCG(8, 0))
	f.Add(mixedSegment(rng, 5))
	f.Add(append(make([]byte, 8), 0, 1, 0, 0, 0, 0, 0, 0))
	f.Fuzz(func(t *testing.T, input []byte) {
		w := NewSegmentWriter(io.Discard, testHeader)
		_, err := w.Write(input)
		if err == nil {
			_, err = w.Finish()
		}
		if _, damaged := errors.AsType[*format.Fault](err); err != nil && !damaged {
			t.Fatal(err)
		}
		if !bytes.Equal(readAll(t, open(t, compress(t, rng, input, err == nil))), input) {
			t.Fatal("the contents differ")
		}
		file := appendFooter(nil, appendText([]byte{directoryTag}, input))
		if r, err := Open(bytes.NewReader(file), int64(len(file))); err == nil {
			readAll(t, r)
		}
	})
}
