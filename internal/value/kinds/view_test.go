package kinds_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"runtime"
	"strings"
	"sync"
	"testing"

	"github.com/yoredb/yore/internal/codec/jsonbytes"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/hash"
	"github.com/yoredb/yore/internal/value/kinds"
	"github.com/yoredb/yore/internal/value/list"
	"github.com/yoredb/yore/internal/value/set"
	"github.com/yoredb/yore/internal/value/stream"
	"github.com/yoredb/yore/internal/value/zset"
)

func word(r *rand.Rand, among int) []byte {
	n := r.IntN(among)
	return fmt.Appendf(nil, "%d%s", n, strings.Repeat("x", n%90))
}

// changes make one random change to a collection of each kind. They add more than they remove.
var changes = map[uint8]func(*value.Cell, *rand.Rand){
	kinds.Hash: func(c *value.Cell, r *rand.Rand) {
		if r.IntN(3) == 0 {
			hash.Of(c).Delete(word(r, 5000))
		} else {
			hash.Of(c).Set(word(r, 5000), word(r, 5000))
		}
	},
	kinds.Set: func(c *value.Cell, r *rand.Rand) {
		if r.IntN(3) == 0 {
			set.Of(c).Remove(word(r, 5000))
		} else {
			set.Of(c).Add(word(r, 5000))
		}
	},
	kinds.ZSet: func(c *value.Cell, r *rand.Rand) {
		switch z, n := zset.Of(c), r.IntN(30); {
		case n == 0 && z.Len() > 9:
			from := r.IntN(z.Len() - 3)
			z.RemoveSpan(zset.Span{From: from, To: from + 3})
		case n < 8:
			z.Remove(word(r, 5000))
		default:
			z.Set(word(r, 5000), float64(r.IntN(99)))
		}
	},
	kinds.List: func(c *value.Cell, r *rand.Rand) {
		switch l, n, end := list.Of(c), r.IntN(40), list.End(r.IntN(2)); {
		case n < 26 || l.Len() < 9:
			l.Push(end, word(r, 900))
		case n < 31:
			l.Drop(end, 1+r.IntN(3))
		case n < 38:
			l.Set(r.IntN(l.Len()), word(r, 900))
		case n < 39:
			l.Insert(end, word(r, 900), word(r, 900))
		default:
			l.Remove(end, 2, word(r, 900))
		}
	},
	kinds.Stream: changeStream,
}

func changeStream(c *value.Cell, r *rand.Rand) {
	s := stream.Stream{Cell: c}
	last := s.Marks().Last.Ms
	id := stream.ID{Ms: 1 + r.Uint64N(last+1)}
	g, _ := s.AddGroup(word(r, 2), stream.Position{Read: stream.Unknown})
	k, _ := g.AddConsumer(word(r, 3), 7)
	switch n := r.IntN(4000); {
	case n < 1500:
		s.Add(stream.ID{Ms: last + 1}, [][]byte{word(r, 2), word(r, 5000)})
	case n < 1800:
		s.Delete(id)
	case n < 1900:
		s.Trim(stream.Trim{MaxLen: int64(max(s.Len()-2, 0))})
	case n < 3700:
		k.Assign(id, r.Int64(), r.Int64())
		k.See(r.Int64())
		g.Move(stream.Position{Last: id, Read: int64(n)})
	case n < 3999:
		g.Ack(id)
	default:
		k.Remove()
	}
}

func change(kind uint8, c *value.Cell, r *rand.Rand, n int) {
	for range n {
		changes[kind](c, r)
		c.Patch = c.Patch[:0]
	}
}

// rebuild returns the whole encoding that a view's pieces build.
func rebuild(t *testing.T, typ value.Type, v value.View) []byte {
	var c value.Cell
	for piece := range v.Pieces {
		var err error
		if len(piece) > value.PieceSize+8<<10 {
			t.Errorf("a piece has %d bytes", len(piece))
		}
		if !c.Empty() {
			err = typ.Apply(&c, piece)
		} else if err = typ.Check(piece); err == nil {
			c.Load(typ, bytes.Clone(piece))
		}
		if c.Patch = c.Patch[:0]; err != nil {
			t.Error(err)
			break
		}
	}
	return c.AppendWhole(nil)
}

func TestScatteredWritesUnderAViewCopyLittle(t *testing.T) {
	const elements, writes = 100_000, 5000
	element := func(i int) []byte { return fmt.Appendf(nil, "%064d", i) }
	l, h := list.Of(new(value.Cell)), hash.Of(new(value.Cell))
	for i := range elements {
		l.Push(list.Right, element(i))
		h.Set(element(i), element(i))
	}
	for c, write := range map[*value.Cell]func(int){
		l.Cell: func(i int) { l.Set(i, element(0)) },
		h.Cell: func(i int) { h.Set(element(i), element(0)) },
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		v := c.Large.View()
		for i := range writes {
			c.Patch = c.Patch[:0]
			write(i * 7919 % elements)
		}
		v.Close()
		runtime.ReadMemStats(&after)
		if each := (after.TotalAlloc - before.TotalAlloc) / writes; each > 900 {
			t.Errorf("%T: %d bytes for each write", c.Large, each)
		}
	}
}

func TestViewIsOnePointInTime(t *testing.T) {
	for kind := range changes {
		t.Run(kinds.Name(kind), func(t *testing.T) {
			r, c, typ := rand.New(rand.NewPCG(1, uint64(kind))), new(value.Cell), kinds.Type(kind)
			change(kind, c, r, 12000)
			var readers sync.WaitGroup
			for round := range 8 {
				want, v := c.AppendWhole(nil), c.Large.View()
				change(kind, c, r, round*100)
				readers.Go(func() {
					defer v.Close()
					if !bytes.Equal(rebuild(t, typ, v), want) {
						t.Errorf("round %d: the pieces build another value", round)
					}
					var text jsonbytes.Writer
					if v.WriteJSON(&text); !bytes.Equal(text.Buf, typ.AppendJSON(nil, want)) {
						t.Errorf("round %d: the JSON is of another value", round)
					}
					for range v.Pieces {
						break // a reader may stop early
					}
				})
				if change(kind, c, r, 1500); round%4 != 0 {
					readers.Wait() // some views overlap, and some changes meet none
					change(kind, c, r, 200)
				}
			}
			readers.Wait()
		})
	}
}
