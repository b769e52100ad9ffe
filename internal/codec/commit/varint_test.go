package commit

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"testing"
)

func TestTimesAreOrdinaryVarints(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 20_000 {
		v := random.Uint64() >> random.IntN(1<<random.IntN(7))
		want := binary.AppendUvarint(nil, v)
		if got := appendTime(nil, v); !bytes.Equal(got, want) {
			t.Fatalf("%#x is written as %x, want %x", v, got, want)
		}
		if got, size := readTime(binary.LittleEndian.AppendUint64(want, random.Uint64())); got != v || size != len(want) {
			t.Fatalf("%x is read as %#x in %d bytes", want, got, size)
		}
		if _, size := readTime(want[:len(want)-1]); size != 0 {
			t.Fatalf("%x is read without its last byte", want)
		}
	}
}
