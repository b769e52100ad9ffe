package keyspace

import (
	"reflect"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/sys/mem"
	"github.com/yoredb/yore/internal/types/kv"
)

func TestLazyExpiry(t *testing.T) {
	f := newFixture(t, kv.Limits{})
	f.set(key(0), f.in(time.Second))
	f.advance(999 * time.Millisecond)
	equal(t, "before the deadline", f.touch(key(0)), true)
	f.advance(time.Millisecond)
	equal(t, "at the deadline", f.touch(key(0)), false)
	want := kv.Stats{Hits: 1, Misses: 1, Expired: 1, Changes: 2, DBs: make([]kv.DBStats, kv.BaseDatabases)}
	if got := f.Stats(); !reflect.DeepEqual(got, want) {
		t.Errorf("stats: got %+v, want %+v", got, want)
	}
}

func TestSweepIsBoundedAndFindsEverything(t *testing.T) {
	f := newFixture(t, kv.Limits{})
	const n = 9000
	for i, k := range keysOfShard(0, n) {
		f.set(k, f.in(time.Duration(1+i%3)*time.Second))
	}
	for second := range int64(3) {
		equal(t, "more before anything is due", f.Sweep(), false)
		f.advance(time.Second)
		for calls := 0; f.Stats().Expired < (second+1)*n/3; calls++ {
			before := f.Stats().Expired
			f.Sweep()
			equal(t, "bounded work", f.Stats().Expired-before <= sweepRounds*(sweepBatch+mem.PageSize/32) && calls < 20, true)
		}
		equal(t, "keys", f.Stats().Keys, n-(second+1)*n/3)
		f.check()
	}
}

func TestSweepNamesTheKeys(t *testing.T) {
	f := newFixture(t, kv.Limits{})
	f.set(key(0), f.in(time.Second))
	f.set(key(1), f.in(time.Minute))
	f.advance(time.Second)
	var names string
	f.do(func(tx *Tx) { tx.Sweep(func(k []byte) { names += string(k) }) })
	equal(t, "swept", names, "key:0")
	equal(t, "stats", f.Stats().DBs[0], kv.DBStats{Keys: 1, Expires: 1, AverageTTL: 59000})
}

func TestDefaultAndMaxTTL(t *testing.T) {
	f := newFixture(t, kv.Limits{DefaultTTL: time.Minute, MaxTTL: time.Hour})
	for i, c := range []struct{ asked, want int64 }{
		{kv.NoDeadline, f.in(time.Minute)},
		{kv.KeepDeadline, f.in(time.Minute)},
		{kv.Persistent, 0},
		{f.in(time.Second), f.in(time.Second)},
		{f.in(2 * time.Hour), f.in(time.Hour)},
	} {
		f.set(key(i), c.asked)
		equal(t, "deadline", f.meta(key(i)).Deadline, c.want)
		f.set(key(i), kv.KeepDeadline)
		equal(t, "kept deadline", f.meta(key(i)).Deadline, c.want)
	}
	f.do(func(tx *Tx) { tx.Expire(key(0), never) })
	equal(t, "after Expire", f.meta(key(0)).Deadline, f.in(time.Hour))
}
