package slab

import "testing"

func TestEverySizeHasTheSmallestClassThatFits(t *testing.T) {
	for size := headerSize; size <= MaxSlotSize; size++ {
		class := classOf(size)
		if int(slotSizes[class]) < size || class > 0 && int(slotSizes[class-1]) >= size {
			t.Fatalf("a record of %d bytes gets a slot of %d", size, slotSizes[class])
		}
	}
}
