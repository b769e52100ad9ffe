package stream

import (
	"iter"

	"github.com/tidwall/btree"

	"github.com/yoredb/yore/internal/value"
)

// What each costs in memory, with its share of tree nodes, which are half full
// when IDs arrive in order.
const (
	groupOverhead    = 288
	consumerOverhead = 192
	pendingOverhead  = 112
)

var treeOptions = btree.Options{NoLocks: true}

// A Position is how far a group has read.
type Position struct {
	Last ID    // the last entry delivered
	Read int64 // how many entries had been added up to it, or Unknown
}

// A Pending is an entry that has been delivered and not acknowledged.
type Pending struct {
	ID    ID
	Time  int64 // of the last delivery
	Count int64 // of deliveries
	owner *consumer
}

// Owner returns the name of the consumer who has it.
func (p Pending) Owner() string { return p.owner.name }

type group struct {
	Position
	name      string
	pending   *btree.BTreeG[Pending]
	consumers btree.Map[string, *consumer]
	memory    int
}

func (s *state) addGroup(name []byte, at Position) *group {
	byID := func(a, b Pending) bool { return a.ID.Less(b.ID) }
	g := &group{Position: at, name: string(name), pending: btree.NewBTreeGOptions(byID, treeOptions)}
	s.groups.Set(g.name, g)
	s.charge(g, groupOverhead+len(name))
	return g
}

func (s *state) charge(g *group, memory int) {
	g.memory += memory
	s.groupMemory += memory
}

// A Group is a handle on a consumer group, valid as long as its Stream.
type Group struct {
	s Stream
	g *group
}

// Group finds a group.
func (s Stream) Group(name []byte) (Group, bool) {
	g, ok := s.state().groups.Get(string(name))
	return Group{s, g}, ok
}

// NumGroups returns the number of groups.
func (s Stream) NumGroups() int { return s.state().groups.Len() }

// Groups yields the groups in the order of their names.
func (s Stream) Groups(yield func(Group) bool) {
	s.state().groups.Scan(func(_ string, g *group) bool { return yield(Group{s, g}) })
}

// AddGroup creates a group, unless there is one of that name.
func (s Stream) AddGroup(name []byte, at Position) (g Group, created bool) {
	if g, ok := s.Group(name); ok {
		return g, false
	}
	st := s.record(opAddGroup)
	s.Patch = appendPosition(value.AppendItem(s.Patch, name), at)
	return Group{s, st.addGroup(name, at)}, true
}

// Destroy removes the group.
func (g Group) Destroy() {
	st := g.record(opDestroyGroup)
	st.groups.Delete(g.g.name)
	st.groupMemory -= g.g.memory
	st.chosenGroup, st.chosenConsumer = nil, nil
}

// Name returns the group's name.
func (g Group) Name() string { return g.g.name }

// Position returns how far the group has read.
func (g Group) Position() Position { return g.g.Position }

// Move sets the position.
func (g Group) Move(to Position) {
	if to != g.g.Position {
		g.record(opMove)
		g.s.Patch = appendPosition(g.s.Patch, to)
		g.g.Position = to
	}
}

// NumPending returns the number of pending entries.
func (g Group) NumPending() int { return g.g.pending.Len() }

// Find returns one pending entry.
func (g Group) Find(id ID) (Pending, bool) { return g.g.pending.Get(Pending{ID: id}) }

// PendingBounds returns the first and last pending IDs.
func (g Group) PendingBounds() (first, last ID) {
	low, _ := g.g.pending.Min()
	high, _ := g.g.pending.Max()
	return low.ID, high.ID
}

// Pending yields the pending entries at or after an ID. They may be changed meanwhile.
func (g Group) Pending(from ID) iter.Seq[Pending] {
	return func(yield func(Pending) bool) {
		for more := true; more; {
			p, ok := ceiling(g.g.pending, Pending{ID: from})
			if !ok || !yield(p) {
				return
			}
			from, more = p.ID.Next()
		}
	}
}

// ceiling returns the least item that is not below pivot.
func ceiling[T any](tree *btree.BTreeG[T], pivot T) (least T, ok bool) {
	tree.Ascend(pivot, func(item T) bool {
		least, ok = item, true
		return false
	})
	return least, ok
}

// Ack ends an entry's being pending, and reports whether it was.
func (g Group) Ack(id ID) bool {
	p, ok := g.Find(id)
	if ok {
		g.record(opAck).charge(g.g, -pendingOverhead)
		g.s.Patch = appendID(g.s.Patch, id, 0)
		g.g.pending.Delete(p)
		p.owner.pending.Delete(id)
	}
	return ok
}
