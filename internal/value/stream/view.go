package stream

import (
	"sync/atomic"

	"github.com/tidwall/btree"

	"github.com/yoredb/yore/internal/value"
)

// A view shares the blocks' bytes, which are only appended to while a view is open, and
// the nodes of the pending lists, which their B-trees copy before they change them.
type view struct {
	Marks
	blocks []blockView
	groups []groupView
	open   *atomic.Int32
}

type blockView struct {
	base        uint64
	names, data []byte
}

type groupView struct {
	Position
	name      string
	pending   *btree.BTreeG[Pending]
	consumers []consumer
}

// View implements value.Large.
func (s *state) View() value.View { return s.view() }

func (s *state) view() *view {
	v := &view{Marks: s.Marks, blocks: make([]blockView, len(s.entries.blocks)), open: &s.entries.views}
	for i, b := range s.entries.blocks {
		v.blocks[i] = blockView{b.base.Ms, b.names, b.data}
	}
	for name, g := range s.groups.Scan {
		consumers := make([]consumer, 0, g.consumers.Len())
		for name, k := range g.consumers.Scan {
			consumers = append(consumers, consumer{name: name, seen: k.seen, active: k.active, pending: k.pending.Copy()})
		}
		v.groups = append(v.groups, groupView{g.Position, name, g.pending.Copy(), consumers})
	}
	v.open.Add(1)
	return v
}

// Close implements value.View.
func (v *view) Close() {
	v.blocks, v.groups = nil, nil
	v.open.Add(-1)
}

func (v *view) entries(yield func(Entry) bool) {
	for _, b := range v.blocks {
		for data := b.data; len(data) > 0; {
			var e Entry
			if e, data = cutEntry(data, b.base, b.names); !yield(e) {
				return
			}
		}
	}
}

// eachPending yields what one of the group's consumers has.
func (g *groupView) eachPending(k *consumer, yield func(Pending) bool) {
	k.pending.Scan(func(id ID) bool {
		p, _ := g.pending.Get(Pending{ID: id})
		return yield(p)
	})
}

// Pieces implements value.View. The first piece is a stream that has never had an entry.
func (v *view) Pieces(yield func([]byte) bool) {
	cut := value.Cutter{Yield: yield}
	if !cut.Whole(new(state).AppendWhole(nil)) {
		return
	}
	for e := range v.entries {
		if cut.Patch = appendEntry(append(cut.Patch, byte(opAdd)), e, 0, nil); !cut.EndStep() {
			return
		}
	}
	cut.Patch = appendMarks(append(cut.Patch, byte(opMarks)), v.Marks)
	for i := range v.groups {
		if !cut.EndStep() {
			return
		}
		v.groups[i].steps(&cut)
	}
	cut.Flush()
}

// steps adds the steps that create the group. A choice of group or consumer lasts only
// to the end of its patch, so each new patch makes it again.
func (g *groupView) steps(cut *value.Cutter) {
	choose := func(o op, name string) { cut.Patch = appendName(append(cut.Patch, byte(o)), name) }
	cut.Patch = appendPosition(appendName(append(cut.Patch, byte(opAddGroup)), g.name), g.Position)
	for i := range g.consumers {
		k := &g.consumers[i]
		if !cut.EndStep() {
			return
		}
		if i == 0 || len(cut.Patch) == 0 {
			choose(opChooseGroup, g.name)
		}
		cut.Patch = value.AppendInt(appendName(append(cut.Patch, byte(opAddConsumer)), k.name), k.seen)
		choose(opChooseConsumer, k.name)
		if k.active != k.seen {
			cut.Patch = value.AppendInt(append(cut.Patch, byte(opActive)), k.active)
		}
		g.eachPending(k, func(p Pending) bool {
			if len(cut.Patch) == 0 {
				choose(opChooseGroup, g.name)
				choose(opChooseConsumer, k.name)
			}
			cut.Patch = appendPending(append(cut.Patch, byte(opAssign)), p)
			return cut.EndStep()
		})
	}
}
