package mem

import (
	"bytes"
	"runtime"
	"testing"
)

func TestABlockStartsAsZerosAndKeepsItsBytes(t *testing.T) {
	pages := InUse()
	for range 2 { // the second block has the address space of the first
		b := NewBlock(100_000)
		if n := len(b.Bytes()); n < 100_000 || bytes.Count(b.Bytes(), []byte{0}) != n {
			t.Fatalf("a new block of %d bytes is short, or not all zeros", n)
		}
		b.Bytes()[99_999] = 1
		if grew := b.Grow(1 << 20); grew != (runtime.GOOS == "linux") || b.Grow(MaxBlockSize+1) || b.Bytes()[99_999] != 1 {
			t.Errorf("grew: %v, to %d bytes", grew, len(b.Bytes()))
		}
		b.Free()
	}
	if InUse() != pages {
		t.Errorf("%d pages are still in use", InUse()-pages)
	}
}
