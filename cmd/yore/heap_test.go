package main

import "testing"

func TestMemoryIsReturnedOnlyWhenQuietAndWorthIt(t *testing.T) {
	const mb = 1 << 20
	w := heapWatch{floor: 100 * mb}
	for i, reading := range []struct {
		allocated, held uint64
		due             bool
	}{
		{0, 105 * mb, false},        // too little has grown
		{500 * mb, 200 * mb, false}, // busy
		{500 * mb, 200 * mb, true},
		{500 * mb, 20 * mb, false},
		{500 * mb, 40 * mb, true}, // measured from the lowest point
	} {
		if got := w.due(reading.allocated, reading.held); got != reading.due {
			t.Errorf("reading %d: due is %t", i, got)
		}
	}
}
