package store

import (
	"math/rand/v2"
	"strconv"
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
	const keys = 100_000
	name := func(b []byte, i int) []byte { return strconv.AppendInt(append(b[:0], "key:"...), int64(i), 10) }
	for i := range keys {
		_, err := trySet(f.tx, name(nil, i), noise[:64], NoDeadline)
		f.must(err)
	}
	b.ReportAllocs()
	b.ResetTimer()
	b.RunParallel(func(pb *testing.PB) {
		tx, req := f.NewTx(), Request{Access: access, Keys: [][]byte{make([]byte, 128)}}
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
