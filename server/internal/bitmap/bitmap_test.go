package bitmap

import (
	"bytes"
	"math/big"
	"math/rand/v2"
	"testing"
)

func bit(b []byte, i int64) bool { return i/8 < int64(len(b)) && b[i/8]&(0x80>>(i%8)) != 0 }

// sample is mostly one byte repeated, so that searches cross whole words.
func sample(r *rand.Rand) []byte {
	b := bytes.Repeat([]byte{byte(-r.IntN(2))}, 1+r.IntN(40))
	for range r.IntN(4) {
		b[r.IntN(len(b))] = byte(r.Uint32())
	}
	return b
}

func TestCountAndFind(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for range 5000 {
		b, set := sample(r), r.IntN(2) == 0
		last := r.Int64N(8 * int64(len(b)))
		first := r.Int64N(last + 1)
		ones, at := int64(0), int64(-1)
		for i := last; i >= first; i-- {
			if bit(b, i) {
				ones++
			}
			if bit(b, i) == set {
				at = i
			}
		}
		if n, found := Count(b, first, last), Find(b, set, first, last); n != ones || found != at {
			t.Fatalf("%x from %d to %d: %d ones, %v at %d; want %d, %d", b, first, last, n, set, found, ones, at)
		}
	}
}

func TestOperations(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for range 500 {
		a, b := sample(r), sample(r)
		b = b[:min(len(a), len(b))]
		and, or, xor, not := bytes.Clone(a), bytes.Clone(a), bytes.Clone(a), bytes.Clone(a)
		And(and, b)
		Or(or, b)
		Xor(xor, b)
		Not(not)
		for i := range 8 * int64(len(a)) {
			x, y := bit(a, i), bit(b, i)
			if bit(and, i) != (x && y) || bit(or, i) != (x || y) || bit(xor, i) != (x != y) || bit(not, i) == x {
				t.Fatalf("%x and %x: bit %d is wrong", a, b, i)
			}
		}
	}
}

func TestOne(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 4))
	sources, got := make([][]byte, 4), make([]byte, 10_000)
	for i, length := range []int{len(got), 0, 4097, 9000} {
		for range length {
			sources[i] = append(sources[i], byte(r.Uint32()))
		}
	}
	One(got, sources)
	for i := range 8 * int64(len(got)) {
		set := 0
		for _, source := range sources {
			if bit(source, i) {
				set++
			}
		}
		if bit(got, i) != (set == 1) {
			t.Fatalf("bit %d is set in %d sources, and is %v", i, set, bit(got, i))
		}
	}
}

func TestFieldsAgainstBigIntegers(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 3))
	for range 20000 {
		f := Field{Offset: r.Int64N(100), Width: 1 + r.UintN(64)}
		f.Signed = f.Width == 64 || r.IntN(2) == 0
		b, by, how := sample(r), int64(r.Uint64())>>r.IntN(64), Overflow(r.IntN(3))

		want, wantOK := modelAdd(f, f.Get(b), by, how)
		got, ok := f.Add(f.Get(b), by, how)
		if ok != wantOK || ok && got != want {
			t.Fatalf("%+v: %d + %d under %d gives %d, %v; want %d, %v", f, f.Get(b), by, how, got, ok, want, wantOK)
		}

		written := append(bytes.Clone(b), make([]byte, 24)...)
		copy(written[f.Start():], f.AppendWith(nil, b, want))
		for i := range 8 * int64(len(written)) {
			expected := bit(b, i)
			if place := f.Offset + int64(f.Width) - 1 - i; i >= f.Offset && place >= 0 {
				expected = want>>place&1 == 1
			}
			if bit(written, i) != expected || f.Get(written) != want {
				t.Fatalf("%+v: writing %d into %x gives %x", f, want, b, written)
			}
		}
	}
}

func modelAdd(f Field, n, by int64, how Overflow) (int64, bool) {
	size, lowest := new(big.Int).Lsh(big.NewInt(1), f.Width), new(big.Int)
	if f.Signed {
		lowest.Rsh(size, 1).Neg(lowest)
	}
	above := big.NewInt(n) // how far the sum is above lowest
	above.Add(above, big.NewInt(by)).Sub(above, lowest)
	fits := above.Sign() >= 0 && above.Cmp(size) < 0
	switch {
	case fits || how != Saturate:
		above.Mod(above, size)
	case above.Sign() < 0:
		above.SetInt64(0)
	default:
		above.Sub(size, big.NewInt(1))
	}
	return above.Add(above, lowest).Int64(), fits || how != Fail
}
