package keyspace

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value/list"
)

// changeLarge changes one of a few large strings and lists, in any way that writes in place.
func changeLarge(tx *Tx, rng *rand.Rand) (err error) {
	k, word := key(rng.IntN(4)), fmt.Appendf(nil, "%0*d", 1+rng.IntN(900), rng.Int())
	switch op := rng.IntN(40); {
	case op == 0:
		put(tx, k, bytes.Repeat(word[len(word)-1:], 100_000), kv.NoDeadline)
	case op < 20:
		_, err = tx.SetRange(k, rng.Int64N(101_000), word)
	default:
		cell, err := tx.Edit(append(k, "-list"...), kv.List)
		if err != nil {
			return err
		}
		if l := list.Of(cell); l.Len() < 100 || op < 25 {
			l.Push(list.Left, word)
		} else {
			l.Set(rng.IntN(l.Len()), word)
		}
	}
	return err
}

func (f *fixture) changeLarge(tx *Tx, rng *rand.Rand, n int) {
	for range n {
		if err := tx.Run(&kv.Request{Access: kv.Write, All: true}, func(tx *Tx) error { return changeLarge(tx, rng) }); err != nil {
			f.t.Error(err)
		}
	}
}

// checkSnapshot reads a snapshot of f, and compares it with a log up to time t. It calls
// meanwhile before it reads anything, and beside the reading of each value.
func (f *fixture) checkSnapshot(log *journal, t int64, meanwhile func()) {
	c, err := f.OpenSnapshot(func(int64) (int64, error) { return t, nil })
	f.must(err)
	defer c.Close()
	want := NewReplay(kv.ReplayOptions{})
	defer want.Close()
	f.must(log.each(t, want.Apply))
	meanwhile()
	viewed := int64(0)
	f.must(c.Each(func(e *kv.Entry) error {
		if e.Long != nil {
			viewed++
		}
		var writer sync.WaitGroup
		writer.Go(meanwhile)
		err := e.Fetch()
		writer.Wait()
		then := want.Entry(e.DB, e.Key)
		equal(f.t, "the same "+string(e.Key), stateOf(e) == stateOf(&then), true)
		return err
	}))
	equal(f.t, "keys that were viewed", viewed, want.Len())
}

func TestSnapshotOfLargeValuesIsOnePointInTime(t *testing.T) {
	f, rng := newFixture(t, kv.Limits{}), rand.New(rand.NewPCG(1, 1))
	f.changeLarge(f.tx, rng, 1000)
	for round := range 3 {
		f.checkSnapshot(f.log, f.clock.Next(), func() { f.changeLarge(f.tx, rng, 1+round*15) })
	}
}

func TestSnapshotOfAFollowerIsOnePointInTime(t *testing.T) {
	leader, rng := newFixture(t, kv.Limits{}), rand.New(rand.NewPCG(2, 2))
	follower := newFixture(t, kv.Limits{})
	follower.log.discard = true
	var applied int64
	catchUp := func(changes int) {
		leader.changeLarge(leader.tx, rng, changes)
		now := leader.clock.Next()
		err := follower.Follow(func(r *Replay) (int64, int64, error) {
			return now, int64(changes), leader.log.each(now, func(t int64, e *commit.Effect) error {
				if t <= applied {
					return nil
				}
				return r.Apply(t, e)
			})
		})
		if applied = now; err != nil {
			t.Error(err)
		}
	}
	catchUp(1000)
	for range 2 {
		follower.checkSnapshot(leader.log, applied, func() { catchUp(30) })
	}
}
