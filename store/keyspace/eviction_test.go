package keyspace

import (
	"container/list"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/types/kv"
)

type lru struct {
	capacity int
	order    list.List
	elements map[int]*list.Element
}

func newLRU(capacity int) *lru { return &lru{capacity: capacity, elements: map[int]*list.Element{}} }

// use reports a hit, or else adds k and returns what that evicts, or -1.
func (c *lru) use(k int) (hit bool, evicted int) {
	if e := c.elements[k]; e != nil {
		c.order.MoveToFront(e)
		return true, -1
	}
	if c.elements[k] = c.order.PushFront(k); c.order.Len() <= c.capacity {
		return false, -1
	}
	evicted = c.order.Remove(c.order.Back()).(int)
	delete(c.elements, evicted)
	return false, evicted
}

func TestLRUIsExactWhenSmall(t *testing.T) {
	for _, capacity := range []int{1, 2, 3, 7, 8, 9, 64, 100, 511, 1023, 1024} {
		t.Run(fmt.Sprint(capacity), func(t *testing.T) {
			f := newFixture(t, kv.Limits{Capacity: int64(capacity), Policy: kv.AllKeysLRU})
			want, rng := newLRU(capacity), rand.New(rand.NewPCG(uint64(capacity), 0))
			for range 500 + 8*capacity {
				k := rng.IntN(2 * capacity)
				hit, evicted := want.use(k)
				if hit && rng.IntN(2) == 0 {
					equal(t, "hit", f.touch(key(k)), true)
				} else {
					f.set(key(k), kv.NoDeadline)
				}
				equal(t, "the oldest key is still there", f.meta(key(evicted)).Exists(), false)
				equal(t, "keys", f.keys.Load(), int64(want.order.Len()))
			}
		})
	}
}

func TestLRUHitRatioWhenLarge(t *testing.T) {
	if testing.Short() {
		t.Skip("a hit ratio needs many requests")
	}
	for _, capacity := range []int{3000, 20_000} {
		t.Run(fmt.Sprint(capacity), func(t *testing.T) {
			f := newFixture(t, kv.Limits{Capacity: int64(capacity), Policy: kv.AllKeysLRU})
			f.log.discard = true
			want, zipf := newLRU(capacity), rand.NewZipf(rand.New(rand.NewPCG(1, 0)), 1.01, 1, 1_000_000)
			const requests = 300_000
			var got, exact float64
			for range requests {
				k := int(zipf.Uint64())
				if hit, _ := want.use(k); hit {
					exact += 100.0 / requests
				}
				if f.touch(key(k)) {
					got += 100.0 / requests
				} else {
					f.set(key(k), kv.NoDeadline)
				}
			}
			t.Logf("hit ratio %.2f%%, exact LRU %.2f%%", got, exact)
			equal(t, "within one point", math.Abs(got-exact) < 1, true)
		})
	}
}

func TestPolicies(t *testing.T) {
	// Keys 0 to 9 have no deadline. Keys 10 to 19 have ever nearer ones. All but
	// 5 and 15 are used again, in order.
	for policy, victim := range map[kv.Policy]int{
		kv.AllKeysLRU: 5, kv.AllKeysLFU: 5, kv.VolatileLRU: 15, kv.VolatileLFU: 15, kv.VolatileTTL: 19,
		kv.AllKeysRandom: -1, kv.VolatileRandom: -1,
	} {
		t.Run(string(policy), func(t *testing.T) {
			f := newFixture(t, kv.Limits{Capacity: 20, Policy: policy})
			for i := range 20 {
				f.advance(time.Millisecond)
				f.set(key(i), int64(i/10)*f.in(time.Duration(100-i)*time.Hour))
			}
			for i := range 20 {
				if i%10 != 5 {
					f.touch(key(i))
				}
			}
			f.set(key(20), kv.NoDeadline)
			equal(t, "the victim is still there", f.meta(key(victim)).Exists(), false)
			equal(t, "the new key", f.meta(key(20)).Exists(), true)
			equal(t, "evicted", f.Stats().Evicted, 1)
			for i := 21; i < 30; i++ {
				f.set(key(i), kv.NoDeadline)
			}
			_, err := trySet(f.tx, key(30), nil, kv.NoDeadline)
			equal(t, "refused", err != nil, policy.Volatile())
			equal(t, "keys", f.Stats().Keys, 20)
			for i := 0; i < 10 && policy.Volatile(); i++ {
				equal(t, "a key with no deadline", f.meta(key(i)).Exists(), true)
			}
		})
	}
}

// Each of these writes passes the limit, and the others arrive before it has evicted.
func TestNoWriteIsRefusedWhileKeysCanBeEvicted(t *testing.T) {
	f := newFixture(t, kv.Limits{MaxMemory: 100_000, Policy: kv.VolatileLRU})
	value, deadline := make([]byte, 1000), f.in(time.Hour)
	var writers sync.WaitGroup
	for w := range 4 {
		writers.Go(func() {
			tx := f.NewTx()
			for i := range 3000 {
				_, err := trySet(tx, key(4*i+w), value, deadline)
				if err = errors.Join(err, tx.Run(&kv.Request{All: true}, (*Tx).CheckMemory)); err != nil {
					t.Errorf("write %d: %v", i, err)
					return
				}
			}
		})
	}
	writers.Wait()
}

func TestRareDeadlinesAreFoundInALargeStore(t *testing.T) {
	f := newFixture(t, kv.Limits{})
	for i := range 10_100 {
		f.set(key(i), int64(i/10_000)*f.in(time.Hour))
	}
	f.SetLimits(kv.Limits{Capacity: 1, Policy: kv.VolatileLRU})
	equal(t, "left", f.Stats().DBs[0], kv.DBStats{Keys: 10_000})
}

func TestExpiredKeysGoBeforeLiveOnes(t *testing.T) {
	for _, policy := range []kv.Policy{kv.AllKeysLRU, kv.NoEviction} {
		t.Run(string(policy), func(t *testing.T) {
			f := newFixture(t, kv.Limits{Capacity: 2, Policy: policy})
			f.set(key(0), kv.NoDeadline)
			f.set(key(1), f.in(time.Second))
			f.advance(time.Second)
			f.set(key(2), kv.NoDeadline)
			equal(t, "the live key", f.touch(key(0)), true)
			equal(t, "keys", f.Stats().Keys, 2)
		})
	}
}

func TestRefusalAtCapacityCostsNoRebuild(t *testing.T) {
	f := newFixture(t, kv.Limits{Capacity: 2})
	f.set(key(0), kv.NoDeadline)
	f.set(key(1), f.in(time.Second))
	f.advance(time.Second)
	err := f.tx.Run(&kv.Request{Access: kv.Grow, Keys: [][]byte{key(2), key(3)}}, func(*Tx) error { return nil })
	equal(t, "two new keys", err, kv.ErrCapacity)
	equal(t, "an overwrite", f.set(key(0), kv.NoDeadline), 2)
	equal(t, "restores", f.log.restores, 1)
}

func TestMaxMemory(t *testing.T) {
	const limit = 100_000
	for policy, want := range map[kv.Policy]error{kv.AllKeysLRU: nil, kv.NoEviction: kv.ErrMemoryLimit, kv.VolatileLRU: kv.ErrMemoryLimit} {
		t.Run(string(policy), func(t *testing.T) {
			f := newFixture(t, kv.Limits{MaxMemory: limit, Policy: policy})
			var err error
			for i := range 300 {
				_, err = trySet(f.tx, key(i), noise[:1000], kv.NoDeadline)
				equal(t, "over by one write at most", f.bytes.Load() < limit+1300, true)
			}
			equal(t, "the last write", err, want)
			keys := f.keys.Load()
			_, err = trySet(f.tx, key(0), make([]byte, limit+1), kv.NoDeadline)
			equal(t, "a value that could never fit", err, kv.ErrMemoryLimit)
			equal(t, "keys", f.keys.Load(), keys)
			f.do((*Tx).Flush)
			f.set(key(0), kv.NoDeadline)
		})
	}
}
