package hll

import (
	"encoding/binary"
	"hash/maphash"
	"math"
	"sync/atomic"
)

// A histogram counts the registers of each rank.
type histogram [rankMask + 1]int

// Count estimates the number of distinct elements in the union.
func (u *Union) Count() int64 {
	var h histogram
	for _, rank := range &u.ranks {
		h[rank&rankMask]++
	}
	return h.estimate()
}

// count estimates from a value's registers.
func count(value []byte) (int64, error) {
	var h histogram
	body := value[headerSize:]
	if isDense(value) {
		for i := 0; i < registers; i += 4 {
			four := denseFour(body, i)
			h[four&rankMask]++
			h[four>>rankBits&rankMask]++
			h[four>>(2*rankBits)&rankMask]++
			h[four>>(3*rankBits)&rankMask]++
		}
	} else if err := eachRun(body, func(_ int, r run) { h[r.rank] += r.length }); err != nil {
		return 0, err
	}
	return h.estimate(), nil
}

// estimate is the improved raw estimator of Otmar Ertl's "New cardinality
// estimation algorithms for HyperLogLog sketches". Conversions to float64 keep the
// compiler from fusing operations, so every machine gives the same count.
func (h *histogram) estimate() int64 {
	const m, alpha = float64(registers), 0.5 / math.Ln2
	z := float64(m * tau(1-float64(h[maxRank])/m))
	for rank := maxRank - 1; rank > 0; rank-- {
		z = float64((z + float64(h[rank])) / 2)
	}
	z += float64(m * sigma(float64(h[0])/m))
	if n := math.Round(alpha * m * m / z); n < 1<<63 {
		return int64(n)
	}
	return math.MinInt64 // what Redis says of registers that are all but full
}

// sigma corrects for empty registers: x + Σ x^(2^k)·2^(k-1), for k from 1.
func sigma(x float64) float64 {
	if x == 1 {
		return math.Inf(1)
	}
	sum := x
	for weight, last := 1.0, -1.0; sum != last; weight *= 2 {
		x *= x
		last, sum = sum, sum+float64(x*weight)
	}
	return sum
}

// tau corrects for full registers: (1 - x - Σ (1 - x^(2^-k))²·2^-k) / 3, for k from 1.
func tau(x float64) float64 {
	if x == 0 || x == 1 {
		return 0
	}
	sum := 1 - x
	for weight, last := 0.5, -1.0; sum != last; weight /= 2 {
		x = math.Sqrt(x)
		last, sum = sum, sum-float64((1-x)*(1-x)*weight)
	}
	return sum / 3
}

// A Counter counts values, and remembers recent answers by a 64-bit hash of the
// value, which is far quicker to take than an estimate. Going by content, it needs
// no invalidation and serves the past as well as the present. Its zero value is
// ready, and goroutines may share it.
type Counter struct {
	// check is the hash XOR the count, so that the halves of two racing writes
	// do not pass as an entry.
	memo [4096]struct{ check, count atomic.Uint64 }
}

// memoSeed is secret, so that clients cannot make values collide.
var memoSeed = maphash.MakeSeed()

// Count estimates the number of distinct elements in a value.
func (c *Counter) Count(value []byte) (int64, error) {
	if value[headerSize-1]&staleBit == 0 {
		return int64(binary.LittleEndian.Uint64(value[atCount:])), nil
	}
	hash := maphash.Bytes(memoSeed, value)
	entry := &c.memo[hash%uint64(len(c.memo))]
	if n := entry.count.Load(); entry.check.Load() == hash^n {
		return int64(n), nil
	}
	n, err := count(value)
	if err == nil {
		entry.count.Store(uint64(n))
		entry.check.Store(hash ^ uint64(n))
	}
	return n, err
}
