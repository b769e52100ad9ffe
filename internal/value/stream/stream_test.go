package stream

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/codec/jsonbytes"
	"github.com/yoredb/yore/internal/value"
)

// A model is a stream with one group at most, kept in the simplest way.
type model struct {
	marks    Marks
	entries  []modelEntry
	grouped  bool
	position Position
	seen     map[string]int64
	pending  map[ID]modelPending
}

type modelEntry struct {
	id    ID
	pairs [][]byte
}

type modelPending struct {
	owner       string
	time, count int64
}

// A trial does the same random things to a stream and a model.
type trial struct {
	*rand.Rand
	model
	s Stream
}

var groupName = []byte("g\xff")

func newTrial(seed uint64) *trial {
	return &trial{Rand: rand.New(rand.NewPCG(seed, 0)), s: Stream{new(value.Cell)}}
}

func (t *trial) someID() ID {
	if len(t.entries) == 0 || t.IntN(5) == 0 {
		return ID{t.Uint64N(t.marks.Last.Ms + 2), t.Uint64N(3)}
	}
	return t.entries[t.IntN(len(t.entries))].id
}

func (t *trial) add() {
	id, _ := t.marks.Last.Next()
	if t.IntN(3) == 0 {
		id = ID{id.Ms + 1 + t.Uint64N(3), 0}
	}
	var pairs [][]byte
	for range 1 + t.IntN(5)/4 {
		size := []int{0, 3, 200, 5000}[t.IntN(2)+t.IntN(20)/19+t.IntN(20)/19]
		pairs = append(pairs, []byte{"ffff\xff"[t.IntN(5)]}, bytes.Repeat([]byte{byte(t.Uint32())}, size))
	}
	t.s.Add(id, pairs)
	t.entries = append(t.entries, modelEntry{id, pairs})
	t.marks.Last, t.marks.Added = id, t.marks.Added+1
}

func (t *trial) changeEntries(tb testing.TB) {
	before, id := len(t.entries), t.someID()
	removed := 0
	switch n := t.IntN(100); {
	case n < 60:
		for range 1 + t.IntN(5) {
			t.add()
		}
		return
	case n < 94:
		if t.entries = slices.DeleteFunc(t.entries, func(e modelEntry) bool { return e.id == id }); t.s.Delete(id) {
			removed = 1
			t.marks.MaxDeleted = slices.MaxFunc([]ID{id, t.marks.MaxDeleted}, ID.Compare)
		}
	case n < 95:
		removed = t.s.Trim(Trim{MaxLen: -1, MinID: id})
		t.entries = slices.DeleteFunc(t.entries, func(e modelEntry) bool { return e.id.Less(id) })
	case n < 97:
		keep, roughly := t.IntN(400), n == 96
		removed = t.s.Trim(Trim{MaxLen: int64(keep), Approximate: roughly})
		if roughly && t.s.Len() > keep && t.s.Len() < keep+blockEntries {
			keep = t.s.Len()
		}
		t.entries = t.entries[max(before-keep, 0):]
	default:
		if t.marks.Last = id; before > 0 {
			t.marks.Last = t.entries[before-1].id
		}
		t.s.SetMarks(t.marks)
	}
	if removed != before-len(t.entries) {
		tb.Fatalf("removed %d entries, want %d", removed, before-len(t.entries))
	}
}

func (t *trial) changeGroup() {
	at := Position{t.someID(), t.Int64N(5) - 1}
	g, _ := t.s.AddGroup(groupName, at)
	if !t.grouped {
		t.grouped, t.position, t.seen, t.pending = true, at, map[string]int64{}, map[ID]modelPending{}
	}
	name, now, id := strings.Repeat("c", t.IntN(3)), t.Int64N(1000), t.someID()
	k, created := g.AddConsumer([]byte(name), now)
	if created {
		t.seen[name] = now
	}
	switch n := t.IntN(100); {
	case n < 60:
		count := t.Int64N(5) - 1
		k.Assign(id, now, count)
		t.pending[id] = modelPending{name, now, count}
		if t.s.Changed() {
			k.See(now)
			t.seen[name] = now
		}
	case n < 65:
		k.SetActive(now - 1)
	case n < 85:
		g.Ack(id)
		delete(t.pending, id)
	case n < 96:
		g.Move(at)
		t.position = at
	case n < 99:
		k.Remove()
		delete(t.seen, name)
		maps.DeleteFunc(t.pending, func(_ ID, p modelPending) bool { return p.owner == name })
	default:
		g.Destroy()
		t.grouped = false
	}
}

// step makes a few changes, as one command might, and returns their patch.
func (t *trial) step(tb testing.TB) []byte {
	t.s.Reset(nil, t.s.Large)
	for range 1 + t.IntN(3) {
		if t.IntN(2) == 0 {
			t.changeEntries(tb)
		} else {
			t.changeGroup()
		}
	}
	if t.s.Changed() != (len(t.s.Patch) > 0) {
		tb.Fatalf("Changed is %v with a patch of %d bytes", t.s.Changed(), len(t.s.Patch))
	}
	return bytes.Clone(t.s.Patch)
}

func (t *trial) checkEntries(tb testing.TB, from, to ID, reverse bool) {
	want := slices.DeleteFunc(slices.Clone(t.entries), func(e modelEntry) bool { return e.id.Less(from) || to.Less(e.id) })
	if reverse {
		slices.Reverse(want)
	}
	same := func(got Entry, want modelEntry) bool {
		var pairs [][]byte
		for name, val := range got.Fields {
			pairs = append(pairs, name, val)
		}
		return got.ID == want.id && 2*got.Len() == len(pairs) && slices.EqualFunc(pairs, want.pairs, bytes.Equal)
	}
	if !slices.EqualFunc(slices.Collect(t.s.Range(from, to, reverse)), want, same) {
		tb.Fatalf("the entries from %v to %v differ (reverse: %v)", from, to, reverse)
	}
	if t.s.Len() != len(t.entries) || t.s.Marks() != t.marks {
		tb.Fatalf("got %d entries and %v, want %d and %v", t.s.Len(), t.s.Marks(), len(t.entries), t.marks)
	}
}

func (t *trial) checkGroup(tb testing.TB) {
	g, ok := t.s.Group(groupName)
	if ok != t.grouped {
		tb.Fatalf("the group exists: %v", ok)
	}
	if !ok {
		return
	}
	seen, byGroup, byConsumer := map[string]int64{}, map[ID]modelPending{}, map[ID]modelPending{}
	for p := range g.Pending(ID{}) {
		byGroup[p.ID] = modelPending{p.Owner(), p.Time, p.Count}
	}
	for k := range g.Consumers {
		seen[k.Name()] = k.Seen()
		for p := range k.Pending(ID{}) {
			byConsumer[p.ID] = modelPending{k.Name(), p.Time, p.Count}
		}
	}
	if g.Position() != t.position || !maps.Equal(seen, t.seen) || !maps.Equal(byGroup, t.pending) || !maps.Equal(byConsumer, t.pending) {
		tb.Fatalf("got %v %v %v %v\nwant %v %v %v", g.Position(), seen, byGroup, byConsumer, t.position, t.seen, t.pending)
	}
}

func checkEncodings(tb testing.TB, whole []byte) {
	if err := Type.Check(whole); err != nil {
		tb.Fatal(err)
	}
	text := Type.AppendJSON(nil, whole)
	var in jsonbytes.Reader
	in.Reset(text)
	if back := Type.ReadJSON(nil, &in); !json.Valid(text) || !in.Done() || !bytes.Equal(back, whole) {
		tb.Fatalf("JSON does not come back the same: %.500s", text)
	}
}

func TestAgainstModel(t *testing.T) {
	seeds := uint64(4)
	if testing.Short() {
		seeds = 1
	}
	for seed := range seeds {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			tr, replica := newTrial(seed), new(value.Cell)
			for i := range 1500 {
				if err := Type.Apply(replica, tr.step(t)); err != nil {
					t.Fatalf("step %d: %v", i, err)
				}
				tr.checkEntries(t, tr.someID(), tr.someID(), i%2 == 0)
				tr.checkGroup(t)
				whole := tr.s.AppendWhole(nil)
				if !bytes.Equal(replica.AppendWhole(nil), whole) {
					t.Fatalf("step %d: the replica differs", i)
				}
				if i%50 == 49 {
					tr.checkEntries(t, ID{}, MaxID, false)
					checkEncodings(t, whole)
					replica.Load(Type, whole)
				}
			}
			tr.s.Trim(Trim{})
			for _, g := range slices.Collect(tr.s.Groups) {
				g.Destroy()
			}
			if tr.s.Empty() || tr.s.Large.Size() != stateOverhead {
				t.Errorf("when emptied, Empty is %v and Size %d", tr.s.Empty(), tr.s.Large.Size())
			}
		})
	}
}

func TestBuildStandsInForDeletedEntries(t *testing.T) {
	s := Stream{new(value.Cell)}
	g, _ := s.AddGroup([]byte("g"), Position{ID{3, 0}, Unknown})
	k, _ := g.AddConsumer([]byte("c"), 5)
	for ms := range uint64(3) {
		s.Add(ID{ms + 1, 0}, bytes.Fields([]byte("f v")))
		k.Assign(ID{ms + 1, 0}, 5, 1)
	}
	s.Trim(Trim{MaxLen: 2})
	s.Delete(ID{3, 0})
	var got strings.Builder
	Type.Build([]byte("s"), s.AppendWhole(nil), func(name string, args ...[]byte) {
		fmt.Fprintf(&got, "\n%s %s", name, bytes.TrimSpace(bytes.Join(args, []byte(" "))))
	})
	const want = `
XADD s 1-0
XADD s 2-0 f v
XADD s 3-0
XGROUP CREATE s g 3-0 MKSTREAM ENTRIESREAD -1
XGROUP CREATECONSUMER s g c
XCLAIM s g c 0 1-0 TIME 5 RETRYCOUNT 1 FORCE JUSTID
XCLAIM s g c 0 2-0 TIME 5 RETRYCOUNT 1 FORCE JUSTID
XCLAIM s g c 0 3-0 TIME 5 RETRYCOUNT 1 FORCE JUSTID
XDEL s 3-0
XTRIM s MAXLEN 1
XSETID s 3-0 ENTRIESADDED 3 MAXDELETEDID 3-0`
	if got.String() != want {
		t.Errorf("got%s\nwant%s", &got, want)
	}
}

func FuzzDecoders(f *testing.F) {
	tr := newTrial(1)
	for range 12 {
		whole := tr.s.AppendWhole(nil)
		f.Add(whole, tr.step(f), Type.AppendJSON(nil, tr.s.AppendWhole(nil)))
	}
	ignore := func(string, ...[]byte) {}
	f.Fuzz(func(t *testing.T, whole, patch, text []byte) {
		c := new(value.Cell)
		if Type.Check(whole) == nil {
			c.Load(Type, whole)
			Type.Build(nil, whole, ignore)
		}
		described := Type.Describe(nil, patch, ignore)
		if Type.Apply(c, patch) == nil && described != nil {
			t.Error("a patch applies that cannot be described")
		}
		if !c.Empty() {
			checkEncodings(t, c.AppendWhole(nil))
		}
		var in jsonbytes.Reader
		in.Reset(text)
		if read := Type.ReadJSON(nil, &in); in.Done() {
			checkEncodings(t, read)
		}
	})
}
