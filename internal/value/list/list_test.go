package list

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/codec/jsonbytes"
	"github.com/yoredb/yore/internal/value"
)

// A model is a list as a slice, driven by Redis commands.
type model []string

func (m *model) do(name string, args ...[]byte) {
	n, _ := strconv.Atoi(string(args[1]))
	last := string(args[len(args)-1])
	switch name {
	case "LPUSH":
		for _, e := range args[1:] {
			*m = slices.Insert(*m, 0, string(e))
		}
	case "RPUSH":
		for _, e := range args[1:] {
			*m = append(*m, string(e))
		}
	case "LPOP":
		*m = (*m)[n:]
	case "RPOP":
		*m = (*m)[:len(*m)-n]
	case "LSET":
		(*m)[n] = last
	case "LINSERT":
		if i := slices.Index(*m, string(args[2])); i >= 0 && string(args[1]) == "AFTER" {
			*m = slices.Insert(*m, i+1, last)
		} else if i >= 0 {
			*m = slices.Insert(*m, i, last)
		}
	case "LREM":
		if n < 0 {
			slices.Reverse(*m)
			defer func() { slices.Reverse(*m) }()
		}
		left := max(n, -n)
		*m = slices.DeleteFunc(*m, func(e string) bool {
			if e == last {
				left--
			}
			return e == last && left >= 0
		})
	}
}

// change makes one random change to both.
func change(rng *rand.Rand, l List, m *model, widest int, growing bool) {
	element := func() []byte {
		size := rng.IntN(3)
		if rng.IntN(8) == 0 {
			size = rng.IntN(widest)
		}
		return bytes.Repeat([]byte{"a\xff"[rng.IntN(2)]}, size)
	}
	number := func(n int) []byte { return []byte(strconv.Itoa(n)) }
	end, e, n := End(rng.IntN(2)), element(), len(*m)
	push := [...]string{"LPUSH", "RPUSH"}[end]
	switch way := rng.IntN(8); {
	case n == 0 || way < 3 && growing:
		elements := [][]byte{e, element(), element(), element()}[:1+rng.IntN(4)]
		l.Push(end, elements...)
		m.do(push, append([][]byte{nil}, elements...)...)
	case way < 3:
		n = min(rng.IntN(12), n)
		l.Drop(end, n)
		m.do([...]string{"LPOP", "RPOP"}[end], nil, number(n))
	case way == 3:
		i := rng.IntN(n)
		l.Push(end, l.At(i))
		m.do(push, nil, []byte((*m)[i]))
	case way == 4:
		i := rng.IntN(n)
		l.Set(i, e)
		m.do("LSET", nil, number(i), e)
	case way == 5:
		limit := 1 + rng.IntN(3)
		if e = []byte((*m)[rng.IntN(n)]); !growing && rng.IntN(10) == 0 {
			limit = n
		}
		l.Remove(end, limit, e)
		m.do("LREM", nil, number(limit*(1-2*int(end))), e)
	default:
		pivot := []byte((*m)[rng.IntN(n)])
		l.Insert(end, pivot, e)
		m.do("LINSERT", nil, []byte([...]string{"BEFORE", "AFTER"}[end]), pivot, e)
	}
}

func verify(t *testing.T, l List, want model) {
	t.Helper()
	if l.Len() != len(want) || l.Empty() != (len(want) == 0) {
		t.Fatalf("the length is %d, want %d", l.Len(), len(want))
	}
	forward, backward := l.From(Left), l.From(Right)
	for i, e := range want {
		if string(forward.Next()) != e || string(backward.Next()) != want[len(want)-1-i] || i%37 == 0 && string(l.At(i)) != e {
			t.Fatalf("element %d of %d differs", i, len(want))
		}
	}
	d := l.large()
	if d == nil {
		return
	}
	held, chunks := 0, d.chunks.live()
	for i, c := range chunks {
		held += cap(c.buf)
		if c.n == 0 || c.n > 1 && c.len() > chunkSize || i > 0 && c.first != chunks[i-1].first+chunks[i-1].n {
			t.Fatalf("chunk %d has %d entries in %d bytes, from number %d", i, c.n, c.len(), c.first)
		}
	}
	if held != d.bytes {
		t.Fatalf("%d bytes are counted and %d held", d.bytes, held)
	}
}

// roundTrip passes a whole encoding through Check, JSON and Build.
func roundTrip(t *testing.T, whole []byte) (built model) {
	t.Helper()
	if err := Type.Check(whole); err != nil {
		t.Fatal(err)
	}
	var in jsonbytes.Reader
	in.Reset(Type.AppendJSON(nil, whole))
	if again := Type.ReadJSON([]byte("x"), &in); !in.Done() || !bytes.Equal(again[1:], whole) {
		t.Fatal("JSON changed the list")
	}
	Type.Build(nil, whole, built.do)
	return built
}

func TestAgainstModel(t *testing.T) {
	widths := []int{4, 200, 1500, 20_000}
	if testing.Short() {
		widths = widths[:2]
	}
	for seed, widest := range widths {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			rng := rand.New(rand.NewPCG(uint64(seed), 0))
			var live, replayed value.Cell
			var want, described model
			for i := range 3000 {
				change(rng, Of(&live), &want, widest, i%1000 < 600)
				if err := Type.Apply(&replayed, live.Patch); err != nil {
					t.Fatal(err)
				}
				if err := Type.Describe(nil, live.Patch, described.do); err != nil || !slices.Equal(described, want) {
					t.Fatalf("step %d is described wrongly: %v", i, err)
				}
				for _, c := range []*value.Cell{&live, &replayed} {
					verify(t, Of(c), want)
					c.Reset(slices.Clone(c.Packed), c.Large)
				}
				if whole := live.AppendWhole(nil); i%50 == 0 && len(want) > 0 {
					if !slices.Equal(roundTrip(t, whole), want) {
						t.Fatal("Build makes another list")
					}
					replayed.Load(Type, whole)
				}
			}
		})
	}
}

func TestMemoryFollowsContents(t *testing.T) {
	const n, width = 100_000, 20
	l := Of(new(value.Cell))
	keep, lose := []byte(strings.Repeat("k", width)), []byte(strings.Repeat("l", width))
	check := func(when string) {
		t.Helper()
		if size, most := l.Large.Size(), l.Len()*width*3/2+2*chunkSize; size > most {
			t.Errorf("%s, %d elements take %d bytes, want at most %d", when, l.Len(), size, most)
		}
	}
	for i := range n / 10 {
		l.Push(End(i%2), append(slices.Repeat([][]byte{lose}, 9), keep)...)
	}
	check("after pushes")
	l.Remove(Left, n, lose)
	check("after a removal throughout")
	l.Drop(Right, l.Len()-1)
	check("after a trim")
}

func FuzzDecoders(f *testing.F) {
	l := Of(new(value.Cell))
	l.Push(Left, []byte("a"), make([]byte, 200), nil)
	l.Set(2, []byte("b"))
	l.Insert(Right, []byte("b"), []byte("c"))
	l.Remove(Right, 1, nil)
	l.Drop(Right, 1)
	f.Add(l.Packed, l.Patch)
	f.Add([]byte(`["a",{"base64":"/w=="}]`), []byte{2, 1})
	f.Fuzz(func(t *testing.T, whole, patch []byte) {
		var in jsonbytes.Reader
		in.Reset(whole)
		if read := Type.ReadJSON(nil, &in); in.Done() {
			roundTrip(t, read)
		}
		var loaded, large value.Cell
		if Type.Check(whole) == nil {
			loaded.Load(Type, whole)
			large.Grow(newDeque(runOf(whole)))
			verify(t, Of(&loaded), roundTrip(t, whole))
		}
		described := Type.Describe(nil, patch, func(string, ...[]byte) {})
		err := Type.Apply(&loaded, patch)
		if (Type.Apply(&large, patch) == nil) != (err == nil) || err == nil && described != nil {
			t.Fatal("the forms, or Describe, disagree about a patch")
		}
		if !loaded.Empty() {
			verify(t, Of(&large), roundTrip(t, loaded.AppendWhole(nil)))
		}
	})
}

func TestALongQueueReusesChunksThatNoViewHolds(t *testing.T) {
	const n = 5000
	l, next := Of(new(value.Cell)), 0
	element := make([]byte, 0, 64)
	push := func() {
		next++
		l.Push(Left, strconv.AppendInt(element[:50], int64(next), 10))
	}
	turnOver := func() {
		for range n {
			push()
			l.Drop(Right, 1)
			l.Patch = l.Patch[:0]
		}
	}
	for range n {
		push()
	}
	want, view := Type.AppendJSON(nil, l.AppendWhole(nil)), l.Large.View()
	turnOver()
	var got jsonbytes.Writer
	if view.WriteJSON(&got); !bytes.Equal(got.Buf, want) {
		t.Error("the view has changed")
	}
	view.Close()
	if allocs, chunks := testing.AllocsPerRun(3, turnOver), l.large().chunks.len(); int(allocs) > chunks/4 {
		t.Errorf("replacing %d chunks took %v allocations", chunks, allocs)
	}
}
