package zset

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/codec/jsonbytes"
	"github.com/yoredb/yore/internal/value"
)

type pair struct {
	member string
	score  float64
}

// A model is a sorted set done naively.
type model []pair

func (m model) rank(member string) int {
	return slices.IndexFunc(m, func(p pair) bool { return p.member == member })
}

func (m *model) remove(member string) bool {
	i := m.rank(member)
	if i >= 0 {
		*m = slices.Delete(*m, i, i+1)
	}
	return i >= 0
}

func (m *model) set(member string, score float64) Outcome {
	if slices.Contains(*m, pair{member, score}) {
		return Unchanged
	}
	existed := m.remove(member)
	*m = append(*m, pair{member, score})
	slices.SortFunc(*m, func(a, b pair) int { return cmp.Or(cmp.Compare(a.score, b.score), cmp.Compare(a.member, b.member)) })
	if existed {
		return Updated
	}
	return Added
}

// run does a command from Build or Describe.
func (m *model) run(name string, args ...[]byte) {
	switch args = args[1:]; name {
	case "ZADD":
		for p := range slices.Chunk(args, 2) {
			score, _ := strconv.ParseFloat(string(p[0]), 64)
			m.set(string(p[1]), score)
		}
	case "ZREM":
		for _, member := range args {
			m.remove(string(member))
		}
	case "ZREMRANGEBYRANK":
		start, _ := strconv.Atoi(string(args[0]))
		stop, _ := strconv.Atoi(string(args[1]))
		*m = slices.Delete(*m, start, stop+1)
	}
}

func (m model) where(keep func(pair) bool) model {
	return slices.DeleteFunc(slices.Clone(m), func(p pair) bool { return !keep(p) })
}

func walked(z ZSet, s Span, reverse bool) (m model) {
	z.Walk(s, reverse, func(member []byte, score float64) bool {
		m = append(m, pair{string(member), score})
		return true
	})
	if reverse {
		slices.Reverse(m)
	}
	return m
}

// A trial changes a set and a model alike, and replays the patches on a twin.
type trial struct {
	*testing.T
	*rand.Rand
	members         int
	flat            bool // all scores are equal
	z, twin         ZSet
	want, described model
}

func (t *trial) member() string {
	if t.members > maxPackedLen && t.IntN(1000) == 0 {
		return strings.Repeat("long", 17+t.IntN(300))
	}
	n := t.IntN(t.members)
	return strings.Repeat(strconv.Itoa(n), min(n, 1)) + []string{"", "\xff", `"`}[n%3]
}

func (t *trial) score() float64 {
	if t.flat {
		return 7
	}
	scores := []float64{math.Inf(1), math.Inf(-1), math.Copysign(0, -1), 1e300, 5e-324, t.NormFloat64()}
	if i := t.IntN(20); i < len(scores) {
		return scores[i]
	}
	return float64(t.IntN(10))
}

func (t *trial) span(most int) Span {
	from := t.IntN(len(t.want) + 1)
	return Span{from, min(from+t.IntN(most+1), len(t.want))}
}

func (t *trial) same(what string, got, want model) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Fatalf("%s:\n got %v\nwant %v", what, got, want)
	}
}

func (t *trial) change() {
	member, score := t.member(), t.score()
	switch n := t.IntN(100); {
	case n < 80:
		if got, want := t.z.Set([]byte(member), score), t.want.set(member, score); got != want {
			t.Fatalf("Set(%q, %v) = %v, want %v", member, score, got, want)
		}
	case n < 97:
		if got := t.z.Remove([]byte(member)); got != t.want.remove(member) {
			t.Fatalf("Remove(%q) = %v", member, got)
		}
	default:
		s := t.span(10)
		t.z.RemoveSpan(s)
		t.want = slices.Delete(t.want, s.From, s.To)
	}
}

func (t *trial) checkReads() {
	reverse, s := t.IntN(2) == 0, t.span(len(t.want))
	t.same("Walk", walked(t.z, s, reverse), t.want[s.From:s.To])

	member := t.member()
	rank, ranked := t.z.Rank([]byte(member))
	score, scored := t.z.Score([]byte(member))
	if want := t.want.rank(member); ranked != (want >= 0) || scored != ranked || ranked && (rank != want || score != t.want[want].score) {
		t.Fatalf("%q: rank %d, %v; score %v, %v; want rank %d", member, rank, ranked, score, scored, want)
	}

	low, high := ScoreBound{t.score(), t.IntN(2) == 0}, ScoreBound{t.score(), t.IntN(2) == 0}
	t.same("ByScore", walked(t.z, t.z.ByScore(low, high), reverse), t.want.where(func(p pair) bool {
		return (p.score > low.Score || p.score == low.Score && !low.Exclusive) &&
			(p.score < high.Score || p.score == high.Score && !high.Exclusive)
	}))
	if t.flat {
		first, last := t.member(), t.member()
		s := t.z.ByLex(LexBound{Member: []byte(first)}, LexBound{Member: []byte(last), Exclusive: true})
		t.same("ByLex", walked(t.z, s, reverse), t.want.where(func(p pair) bool { return first <= p.member && p.member < last }))
	}
}

func (t *trial) replay() {
	if t.z.Changed() != (len(t.z.Patch) > 0) {
		t.Fatalf("Changed is %v with the patch %q", t.z.Changed(), t.z.Patch)
	}
	if err := cmp.Or(Type.Apply(t.twin.Cell, t.z.Patch), Type.Describe(nil, t.z.Patch, t.described.run)); err != nil {
		t.Fatal(err)
	}
	t.same("Describe", t.described, t.want)
	if !bytes.Equal(t.twin.AppendWhole(nil), t.z.AppendWhole(nil)) {
		t.Fatal("replay gives another value")
	}
	t.z.Reset(bytes.Clone(t.z.Packed), t.z.Large)
}

func (t *trial) checkEncodings() {
	whole := t.z.AppendWhole(nil)
	if err := Type.Check(whole); err != nil {
		t.Fatal(err)
	}
	t.twin.Load(Type, whole)

	text := Type.AppendJSON(nil, whole)
	var in jsonbytes.Reader
	in.Reset(text)
	if back := Type.ReadJSON(nil, &in); !json.Valid(text) || !in.Done() || !bytes.Equal(back, whole) {
		t.Fatalf("JSON does not round-trip: %s", text)
	}

	var built, scanned model
	Type.Build(nil, whole, built.run)
	t.same("Build", built, t.want)
	for cursor, more := uint64(0), true; more; more = cursor != 0 {
		cursor = t.z.Scan(cursor, 7, func(member []byte, score float64) { scanned.set(string(member), score) })
	}
	t.same("Scan", scanned, t.want)
}

func TestAgainstModel(t *testing.T) {
	for seed, members := range []int{8, 100, 220, 220, 700, 700} {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			tr := &trial{
				T: t, Rand: rand.New(rand.NewPCG(uint64(seed), 0)), members: members, flat: seed%2 == 1,
				z: Of(new(value.Cell)), twin: Of(new(value.Cell)),
			}
			for step := range 800 {
				for range 1 + tr.IntN(3) {
					tr.change()
				}
				tr.checkReads()
				tr.replay()
				if step%100 == 0 && len(tr.want) > 0 {
					tr.checkEncodings()
				}
			}
			if large := tr.z.Large != nil; large && members <= maxPackedLen || !large && members > 500 {
				t.Errorf("the encoding is %s", Type.Encoding(tr.z.Cell))
			}
			if tr.z.RemoveSpan(Span{0, tr.z.Len()}); !tr.z.Empty() {
				t.Error("removing every rank leaves something")
			}
		})
	}
}

func liveBytes() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

func TestSizeFollowsTheHeap(t *testing.T) {
	const n = 100_000
	for _, stride := range []int{1, 61_803} { // scores in order, and scattered
		before, z := liveBytes(), Of(new(value.Cell))
		for i := range n {
			z.Set(fmt.Appendf(nil, "member:%09d", i), float64(i*stride%n))
		}
		for _, left := range []int{n, n / 10} {
			z.RemoveSpan(Span{left, z.Len()})
			z.Patch = nil
			live := liveBytes() - before
			t.Logf("stride %d: %d live bytes a member, Size says %d", stride, live/left, z.Large.Size()/left)
			if size := z.Large.Size(); size < live*2/3 || size > live*3/2 {
				t.Errorf("%d members: Size is %d, but the heap holds %d", left, size, live)
			}
		}
	}
}

func TestCheckRefuses(t *testing.T) {
	a := appendEntry(nil, []byte("a"), 1)
	for name, whole := range map[string][]byte{
		"nothing":         nil,
		"a short entry":   a[:len(a)-1],
		"NaN":             appendEntry(nil, []byte("a"), math.NaN()),
		"disorder":        appendEntry(bytes.Clone(a), []byte("b"), 0),
		"a second member": appendEntry(bytes.Clone(a), []byte("a"), 2),
	} {
		if Type.Check(whole) == nil {
			t.Errorf("Check accepts %s", name)
		}
	}
}

func FuzzDecoders(f *testing.F) {
	for _, member := range []string{"a", strings.Repeat("b", maxPackedMember+1)} {
		z := Of(new(value.Cell))
		z.Set([]byte(member), 1.5)
		z.Set([]byte("c"), math.Inf(1))
		whole := z.AppendWhole(nil)
		z.Remove([]byte("c"))
		z.RemoveSpan(Span{0, 1})
		f.Add(whole, z.Patch, Type.AppendJSON(nil, whole))
	}
	f.Fuzz(func(t *testing.T, whole, patch, text []byte) {
		var in jsonbytes.Reader
		in.Reset(text)
		_ = Type.Check(Type.ReadJSON(nil, &in))
		described := Type.Describe(nil, patch, func(string, ...[]byte) {})
		var c value.Cell
		if Type.Check(whole) == nil {
			c.Load(Type, whole)
		}
		if Type.Apply(&c, patch) == nil && described != nil {
			t.Error("a patch applies but cannot be described")
		}
		if !c.Empty() && Type.Check(c.AppendWhole(nil)) != nil {
			t.Error("a patch left a malformed value")
		}
	})
}
