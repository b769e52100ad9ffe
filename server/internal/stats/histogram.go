package stats

import (
	"math/bits"
	"time"
)

// A Histogram counts durations; see bucketOf.
type Histogram [buckets]int64

// Total returns the number of durations.
func (h *Histogram) Total() (n int64) {
	for _, count := range h {
		n += count
	}
	return n
}

// Percentile returns the upper bound, in microseconds, of the bucket that holds it.
func (h *Histogram) Percentile(p float64) int64 {
	rank, n := max(p/100*float64(h.Total()), 1), int64(0)
	for i, count := range h {
		if n += count; float64(n) >= rank {
			return 1 << i
		}
	}
	return 1 << (buckets - 1)
}

// Bucket i of a histogram counts the durations of at most 2^i microseconds that
// fit no earlier one. The last, of 17 seconds, also takes all that are longer.
const buckets = 25

func bucketOf(took time.Duration) int {
	return min(bits.Len64(uint64(max(took-1, 0)/time.Microsecond)), buckets-1)
}
