package keyspace

import (
	"math/rand/v2"
	"strconv"
	"testing"

	"github.com/yoredb/yore/internal/sys/clock"
	"github.com/yoredb/yore/internal/types/kv"
)

func BenchmarkGet(b *testing.B) {
	benchmark(b, kv.Read, func(tx *Tx, k []byte) error {
		_, _, err := tx.Get(k)
		return err
	})
}

func BenchmarkSet(b *testing.B) {
	benchmark(b, kv.Grow, func(tx *Tx, k []byte) error {
		_, err := tx.Set(k, noise[:64], kv.NoDeadline)
		return err
	})
}

// The smaller store fits the processor's cache, so with two threads its lines pass between cores.
func benchmark(b *testing.B, access kv.Access, op func(*Tx, []byte) error) {
	for _, keys := range []int{100_000, 1_000_000} {
		b.Run(strconv.Itoa(keys), func(b *testing.B) { benchmarkWith(b, keys, access, op) })
	}
}

func benchmarkWith(b *testing.B, keys int, access kv.Access, op func(*Tx, []byte) error) {
	f := New(kv.StoreOptions{Clock: clock.New(clock.System())}, nullJournal{})
	defer f.Close()
	loader := f.NewTx()
	name := func(b []byte, i int) []byte { return strconv.AppendInt(append(b[:0], "key:"...), int64(i), 10) }
	for i := range keys {
		if _, err := trySet(loader, name(nil, i), noise[:64], kv.NoDeadline); err != nil {
			b.Fatal(err)
		}
	}
	b.ReportAllocs()
	b.ResetTimer()
	b.RunParallel(func(pb *testing.PB) {
		tx, req := f.NewTx(), kv.Request{Access: access, Keys: [][]byte{make([]byte, 128)}}
		run := func(tx *Tx) error { return op(tx, req.Keys[0]) }
		for pb.Next() {
			req.Keys[0] = name(req.Keys[0], rand.IntN(keys))
			if err := tx.Run(&req, run); err != nil {
				b.Error(err)
				return
			}
		}
	})
	b.StopTimer()
}
