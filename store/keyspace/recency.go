package keyspace

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/store/keyspace/internal/slab"
)

// The LFU counter behaves as Redis's does with its default settings: it starts
// at 5, takes about a million uses to reach 255, and loses one for each idle
// minute.
const (
	initialFrequency = 5
	frequencyFactor  = 10
	frequencyDecay   = int64(time.Minute)
)

// nextUse returns a key's recency and frequency after a use.
//
// Where eviction can happen, each use draws a time of its own, which puts all
// uses in one exact order. Otherwise the transaction's time will do, and reads
// write nothing that cores share.
func (tx *Tx) nextUse(used int64, frequency uint8) (int64, uint8) {
	if tx.NoTouch {
		return used, frequency
	}
	if !tx.limits.evicts {
		return tx.now, frequency
	}
	// A key that this transaction has made, or used already, counts no further.
	if tx.limits.Policy.LFU() && used < tx.now {
		frequency = decayed(frequency, used, tx.now)
		odds := max(int(frequency)-initialFrequency, 0)*frequencyFactor + 1
		if frequency < math.MaxUint8 && rand.IntN(odds) == 0 {
			frequency++
		}
	}
	return tx.store.clock.Next(), frequency
}

func decayed(frequency uint8, used, now int64) uint8 {
	return frequency - uint8(min(max(now-used, 0)/frequencyDecay, int64(frequency)))
}

// rank orders candidates for eviction: the lowest goes first. Except under LRU, keys
// written after since go last.
func rank(p kv.Policy, rec slab.Record, now, since int64) int64 {
	used := rec.Used()
	switch {
	case kv.Passed(rec.Deadline(), now):
		return math.MinInt64
	case p == kv.AllKeysLRU || p == kv.VolatileLRU:
		return used
	case rec.Updated() > since:
		return math.MaxInt64
	case p.LFU():
		return int64(decayed(rec.Frequency(), used, now))<<55 | used>>8
	case p == kv.VolatileTTL:
		return rec.Deadline()
	}
	return rand.Int64()
}
