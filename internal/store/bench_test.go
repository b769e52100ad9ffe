package store

import (
	"math/rand/v2"
	"testing"
)

func BenchmarkGet(b *testing.B) {
	benchmark(b, Read, func(tx *Tx, k []byte) error {
		_, _, err := tx.Get(k)
		return err
	})
}

func BenchmarkSet(b *testing.B) {
	benchmark(b, Grow, func(tx *Tx, k []byte) error {
		_, err := tx.Set(k, noise[:64], NoDeadline)
		return err
	})
}

func benchmark(b *testing.B, access Access, op func(*Tx, []byte) error) {
	f := newFixture(b, Limits{})
	f.log.discard = true
	keys := make([][]byte, 100_000)
	for i := range keys {
		keys[i] = key(i)
		_, err := trySet(f.tx, keys[i], noise[:64], NoDeadline)
		f.must(err)
	}
	b.ReportAllocs()
	b.ResetTimer()
	b.RunParallel(func(pb *testing.PB) {
		tx, req := f.NewTx(), Request{Access: access}
		run := func(tx *Tx) error { return op(tx, req.Keys[0]) }
		for pb.Next() {
			req.Keys = keys[rand.IntN(len(keys)):][:1]
			if err := tx.Run(&req, run); err != nil {
				b.Error(err)
				return
			}
		}
	})
	b.StopTimer()
}
