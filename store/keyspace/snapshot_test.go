package keyspace

import (
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/types/kv"
)

// churn makes one random transaction.
func churn(f *fixture, tx *Tx, rng *rand.Rand) error {
	a, b := key(rng.IntN(4000)), key(rng.IntN(4000))
	op := rng.IntN(3000)
	swap := op == 2 && rng.IntN(3) == 0
	req := kv.Request{DB: rng.IntN(2), Access: kv.Grow, Keys: [][]byte{a, b}, All: op == 0 || swap}
	tx.Prefetch(req.DB, req.Keys, make([][]byte, len(req.Keys)))
	if op%200 == 1 {
		f.advance(time.Millisecond)
		f.Sweep()
		f.Stats()
	}
	return tx.Run(&req, func(tx *Tx) (err error) {
		switch {
		case op == 0:
			put(tx, a, b, kv.NoDeadline)
			tx.Flush()
		case swap:
			err = tx.Swap(0, 1)
		case op < 1800:
			put(tx, a, noise[:rng.IntN(100)], f.in(20*time.Millisecond)*rng.Int64N(2))
		case op < 2200:
			_, err = tx.SetRange(a, 70, b)
		case op < 2500:
			if _, err := tx.Move(a, 0, b); err != nil {
				panic(err)
			}
		case op < 2700:
			tx.Delete(a)
		default:
			_, _, err = tx.Get(a)
		}
		return err
	})
}

func TestSnapshotIsOnePointInTime(t *testing.T) {
	f := newFixture(t, kv.Limits{Capacity: 1500, Policy: kv.AllKeysLRU})
	var writers sync.WaitGroup
	var stop atomic.Bool
	defer writers.Wait()
	defer stop.Store(true)
	for seed := range uint64(3) {
		writers.Go(func() {
			tx, rng := f.NewTx(), rand.New(rand.NewPCG(seed, 1))
			for n := 0; n < 15_000 && !stop.Load(); n++ {
				if err := churn(f, tx, rng); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	rng := rand.New(rand.NewPCG(0, 0))
	snapshots := 5
	if testing.Short() {
		snapshots = 2
	}
	for range snapshots {
		for range 2000 {
			f.must(churn(f, f.tx, rng))
		}
		c, err := f.OpenSnapshot(func(t int64) (int64, error) { return t, nil })
		f.must(err)
		got := map[name]state{}
		f.must(c.Each(func(e *kv.Entry) error {
			n := name{e.DB, string(e.Key)}
			equal(t, "visited before", got[n].Exists(), false)
			f.must(e.Fetch())
			got[n] = stateOf(e)
			return churn(f, f.tx, rng)
		}))
		c.Close()
		r := NewReplay(kv.ReplayOptions{})
		f.must(f.log.each(c.Time, r.Apply))
		sameContents(t, got, contents(r.store))
		r.Close()
	}
}

func TestSnapshotCarriesRecencyAndRemovedVersions(t *testing.T) {
	limits := kv.Limits{Capacity: 3, Policy: kv.AllKeysLRU}
	f := newFixture(t, limits)
	for _, i := range []int{0, 0, 1, 2, 3, 1} {
		f.set(key(i), kv.NoDeadline)
	}
	c, err := f.OpenSnapshot(func(t int64) (int64, error) { return t, nil })
	f.must(err)
	defer c.Close()
	restored := newFixture(t, limits)
	restored.log.discard = true
	r := &Replay{store: restored.Store}
	r.RestoreVersions(c.Versions)
	f.must(c.Each(r.Load))
	restored.clock.Resume(c.Time)
	equal(t, "meta", restored.meta(key(1)), f.meta(key(1)))
	equal(t, "the evicted key returns as", restored.set(key(0), kv.NoDeadline), 3)
	equal(t, "the oldest key is still there", restored.meta(key(2)).Exists(), false)
}

func TestSnapshotEndsWhenTheStoreIsRebuilt(t *testing.T) {
	f := newFixture(t, kv.Limits{})
	f.set(key(0), kv.NoDeadline)
	c, err := f.OpenSnapshot(func(t int64) (int64, error) { return t, nil })
	f.must(err)
	defer c.Close()
	f.Invalidate()
	f.must(f.Recover())
	equal(t, "error", c.Each(func(*kv.Entry) error { return nil }), errSnapshotAborted)
}
