package stats

import (
	"testing"
	"time"
)

func TestHistogramBuckets(t *testing.T) {
	var h Histogram
	for _, took := range []time.Duration{0, 1000, 1001, 4000, time.Hour} {
		h[bucketOf(took)]++
	}
	for p, want := range map[float64]int64{0: 1, 40: 1, 50: 2, 80: 4, 100: 1 << 24} {
		if got := h.Percentile(p); got != want {
			t.Errorf("percentile %v is %d, want %d", p, got, want)
		}
	}
}
