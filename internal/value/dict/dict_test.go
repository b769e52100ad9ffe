package dict

import (
	"math/rand/v2"
	"strconv"
	"testing"
)

func name(n int) []byte { return strconv.AppendInt(nil, int64(n), 10) }

func TestGrowsAndShrinksLikeAMap(t *testing.T) {
	const keys = 30000
	rng := rand.New(rand.NewPCG(1, 2))
	var m Map[int]
	model := map[int]bool{}
	for _, insertsInTen := range []int{9, 1, 8, 0} {
		for range 3 * keys {
			n := rng.IntN(keys)
			i, found := m.Find(name(n))
			if found != model[n] || found && (m.Value(i) != n || string(m.Bytes(i)) != m.Key(i)) || m.Len() != len(model) {
				t.Fatalf("key %d: found %v, want %v, with %d entries, want %d", n, found, model[n], m.Len(), len(model))
			}
			if rng.IntN(10) < insertsInTen {
				i, added := m.Insert(name(n))
				if added == found {
					t.Fatalf("key %d: added %v though found %v", n, added, found)
				}
				*m.Edit(i), model[n] = n, true
			} else if found {
				m.Delete(i)
				delete(model, n)
			}
		}
	}
	for m.Len() > 3 {
		m.Delete(0)
	}
	if m.Size() > 1024 {
		t.Errorf("3 entries hold %d bytes", m.Size())
	}
}

func TestScanMissesNothingThatStays(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	var m Map[struct{}]
	for n := range 5000 {
		m.Insert(name(n))
	}
	seen := map[string]bool{}
	visit := func(i int) { seen[m.Key(i)] = true }
	for cursor := m.Scan(0, 7, visit); cursor != 0; cursor = m.Scan(cursor, 7, visit) {
		for range 20 {
			if i, ok := m.Find(name(2*rng.IntN(3000) + 1)); ok {
				m.Delete(i)
			}
		}
		m.Insert(name(5000 + rng.IntN(1000)))
	}
	for n := 0; n < 5000; n += 2 {
		if !seen[string(name(n))] {
			t.Fatalf("the scan missed %d", n)
		}
	}
}
