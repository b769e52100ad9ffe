package keyspace

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/sys/mem"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/store/keyspace/internal/slab"
)

// A model is a keyspace in maps, with the version rules spelled out.
type model struct {
	live    map[name]modelKey
	version map[name]uint64
	changed map[name]bool // by the open commit
}

type modelKey struct {
	value    string
	deadline int64
}

func (m *model) bump(n name) {
	if !m.changed[n] {
		m.changed[n] = true
		m.version[n]++
	}
}

func (m *model) set(n name, k modelKey) { m.bump(n); m.live[n] = k }
func (m *model) remove(n name)          { m.bump(n); delete(m.live, n) }

var noise = func() []byte {
	b := make([]byte, 3*slab.MaxSlotSize)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}()

// randomValue is as likely to be of one order of size as of another.
func randomValue(rng *rand.Rand) []byte {
	return noise[rng.IntN(100):][:rng.IntN(2*slab.MaxSlotSize>>rng.IntN(12))]
}

func (m *model) step(f *fixture, tx *Tx, rng *rand.Rand, keys [][]byte) {
	k, db := keys[rng.IntN(len(keys))], rng.IntN(2)
	n := name{db, string(k)}
	old, exists := m.live[n]
	deadline := f.in(time.Duration(1+rng.IntN(300)) * time.Millisecond)
	tx.Select(db)
	switch op := rng.IntN(400); {
	case op < 140:
		value, deadline := randomValue(rng), deadline*rng.Int64N(2)
		m.set(n, modelKey{string(value), deadline})
		equal(f.t, "Set", put(tx, k, value, deadline), m.version[n])
	case op < 220:
		data, offset := randomValue(rng), rng.IntN(len(old.value)+50)
		value := append([]byte(old.value), make([]byte, max(offset+len(data)-len(old.value), 0))...)
		copy(value[offset:], data)
		m.set(n, modelKey{string(value), old.deadline})
		length, err := tx.SetRange(k, int64(offset), data)
		f.must(err)
		equal(f.t, "SetRange", length, len(value))
	case op < 280:
		if equal(f.t, "Delete", tx.Delete(k) != 0, exists); exists {
			m.remove(n)
		}
	case op < 320:
		if equal(f.t, "Expire", tx.Expire(k, deadline), exists); exists {
			m.set(n, modelKey{old.value, deadline})
		}
	case op < 350:
		if equal(f.t, "Persist", tx.Persist(k), old.deadline != 0); old.deadline != 0 {
			m.set(n, modelKey{old.value, 0})
		}
	case op < 399:
		to := name{rng.IntN(2), string(keys[rng.IntN(len(keys))])}
		moved, err := tx.Move(k, to.db, []byte(to.key))
		f.must(err)
		if equal(f.t, "Move", moved, exists); exists && to != n {
			m.set(to, old)
			m.remove(n)
		}
	default:
		tx.Flush()
		for other := range m.live {
			if other.db == db {
				m.remove(other)
			}
		}
	}
	want, exists := m.live[n]
	value, found, err := tx.Get(k)
	f.must(err)
	equal(f.t, "Get agrees", found == exists && string(value) == want.value, true)
	if meta := tx.Meta(k); exists {
		equal(f.t, "version", meta.Version, m.version[n])
		equal(f.t, "deadline", meta.Deadline, want.deadline)
	}
}

func TestRandomOperationsAgainstModel(t *testing.T) {
	for seed := range uint64(4) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			f, rng := newFixture(t, kv.Limits{}), rand.New(rand.NewPCG(seed, 0))
			m := model{live: map[name]modelKey{}, version: map[name]uint64{}}
			keys := append(keysOfShard(0, 8<<(2*seed)/4), []byte{}, key(1), noise[:slab.MaxSlotSize])
			for round := range 2000 {
				f.advance(time.Millisecond)
				for n, k := range m.live {
					if kv.Passed(k.deadline, f.clock.Now()) {
						delete(m.live, n)
					}
				}
				m.changed = map[name]bool{}
				f.do(func(tx *Tx) {
					for range 1 + rng.IntN(5) {
						m.step(f, tx, rng, keys)
					}
				})
				switch round % 500 {
				case 100, 200, 300:
					f.Sweep()
				case 400:
					f.check()
					f.Invalidate()
				}
			}
		})
	}
}

func TestScanSeesLastingKeysOnce(t *testing.T) {
	f, rng := newFixture(t, kv.Limits{}), rand.New(rand.NewPCG(1, 0))
	const lasting = 2000
	for i := range lasting {
		f.set(key(i), kv.NoDeadline)
	}
	seen, next := map[string]int{}, lasting
	for at, step := uint64(0), 0; step == 0 || at != 0; step++ {
		f.do(func(tx *Tx) {
			at = tx.Scan(at, rng.IntN(30)*min(step, 1), func(k []byte, _ kv.Kind) { seen[string(k)]++ })
			for range 300 {
				if step/40%2 == 0 {
					put(tx, key(next), nil, kv.NoDeadline)
					next++
				} else {
					next--
					tx.Delete(key(next))
				}
			}
		})
	}
	for i := range lasting {
		equal(t, "visits", seen[string(key(i))], 1)
	}
}

func TestRandomKey(t *testing.T) {
	f := newFixture(t, kv.Limits{})
	f.set(key(0), f.in(time.Second))
	f.advance(time.Second)
	f.do(func(tx *Tx) {
		_, found := tx.RandomKey()
		equal(t, "found among expired keys", found, false)
		put(tx, key(1), nil, kv.NoDeadline)
		k, _ := tx.RandomKey()
		equal(t, "the only key", string(k), "key:1")
	})
}

func TestPagesGoBackToThePool(t *testing.T) {
	f, pages := newFixture(t, kv.Limits{}), mem.InUse()
	keys := keysOfShard(0, 1000)
	for name, empty := range map[string]func(*Tx){
		"flush": (*Tx).FlushAll,
		"delete": func(tx *Tx) {
			for _, k := range keys {
				tx.Delete(k)
			}
		},
	} {
		for _, k := range keys {
			f.do(func(tx *Tx) { put(tx, k, noise[:1000], kv.NoDeadline) })
		}
		equal(t, "pages are in use", mem.InUse() > pages+10, true)
		f.do(empty)
		equal(t, "pages after "+name, mem.InUse(), pages)
	}
}

func TestRecordsAroundEverySlotSize(t *testing.T) {
	f := newFixture(t, kv.Limits{})
	var probe slab.Slabs
	defer probe.Release()
	header, _ := slab.Layout(0, 0, &kv.Meta{})
	for slotSize := header; slotSize < slab.MaxSlotSize; {
		slotSize = len(probe.Record(probe.Alloc(slotSize + 1)))
		for size := slotSize - 9; size <= slotSize+1; size++ {
			f.do(func(tx *Tx) {
				put(tx, key(size), noise[:max(size-header-len(key(size)), 0)], f.in(time.Hour)*int64(size%2))
			})
		}
	}
}
