package stream

import (
	"iter"

	"github.com/tidwall/btree"

	"github.com/yoredb/yore/internal/value"
)

// Never is the active time of a consumer that has got no entry yet.
const Never = -1

type consumer struct {
	name    string
	pending *btree.BTreeG[ID]
	seen    int64
	active  int64
	// polled is when it last asked and got nothing new, if that was after seen.
	// It is in no encoding, so that polling costs neither versions nor log.
	polled int64
}

func (s *state) addConsumer(g *group, name []byte, seen int64) *consumer {
	k := &consumer{name: string(name), seen: seen, active: seen, pending: btree.NewBTreeGOptions(ID.Less, treeOptions)}
	g.consumers.Set(k.name, k)
	s.charge(g, consumerOverhead+len(name))
	return k
}

// assign puts p in its owner's list, and reports whether it is new to the group.
func (s *state) assign(g *group, p Pending) bool {
	old, replaced := g.pending.Set(p)
	if !replaced {
		s.charge(g, pendingOverhead)
	} else {
		old.owner.pending.Delete(p.ID)
	}
	p.owner.pending.Set(p.ID)
	return !replaced
}

// A Consumer is a handle on a member of a group, valid as long as its Group.
type Consumer struct {
	g Group
	k *consumer
}

// Consumer finds a consumer.
func (g Group) Consumer(name []byte) (Consumer, bool) {
	k, ok := g.g.consumers.Get(string(name))
	return Consumer{g, k}, ok
}

// NumConsumers returns the number of consumers.
func (g Group) NumConsumers() int { return g.g.consumers.Len() }

// Consumers yields the consumers in the order of their names.
func (g Group) Consumers(yield func(Consumer) bool) {
	g.g.consumers.Scan(func(_ string, k *consumer) bool { return yield(Consumer{g, k}) })
}

// AddConsumer creates a consumer, unless there is one of that name. It counts as active at seen.
func (g Group) AddConsumer(name []byte, seen int64) (k Consumer, created bool) {
	if k, ok := g.Consumer(name); ok {
		return k, false
	}
	st := g.record(opAddConsumer)
	g.s.Patch = value.AppendInt(value.AppendItem(g.s.Patch, name), seen)
	return Consumer{g, st.addConsumer(g.g, name, seen)}, true
}

// Remove removes the consumer. Its entries are no longer pending.
func (k Consumer) Remove() {
	st, g := k.record(opRemoveConsumer), k.g.g
	st.charge(g, -consumerOverhead-len(k.k.name)-pendingOverhead*k.NumPending())
	for id := range k.k.pending.Scan {
		g.pending.Delete(Pending{ID: id})
	}
	g.consumers.Delete(k.k.name)
	st.chosenConsumer = nil
}

// Name returns the consumer's name.
func (k Consumer) Name() string { return k.k.name }

// Seen returns when the consumer last tried to read or claim.
func (k Consumer) Seen() int64 { return max(k.k.seen, k.k.polled) }

// Active returns when the consumer last got an entry by reading or claiming, or Never.
func (k Consumer) Active() int64 { return k.k.active }

// See notes that the consumer has got entries, at the end of a command that may write. If that
// has changed nothing else, it does as Poll does.
func (k Consumer) See(now int64) {
	if k.g.s.Changed() {
		k.setSeen(now)
	} else {
		k.Poll(now)
	}
}

// Poll notes, in memory only, that the consumer has asked for entries.
func (k Consumer) Poll(now int64) { k.k.polled = now }

func (k Consumer) setSeen(now int64) {
	if now != k.k.seen || now != k.k.active {
		k.record(opSeen)
		k.g.s.Patch = value.AppendInt(k.g.s.Patch, now)
		k.k.seen, k.k.active, k.k.polled = now, now, 0
	}
}

// SetActive sets the active time alone, which needs storage format 2.
func (k Consumer) SetActive(at int64) {
	if at != k.k.active {
		k.record(opActive)
		k.g.s.Patch = value.AppendInt(k.g.s.Patch, at)
		k.k.active = at
	}
}

// CopyTo adds the consumer, with its times and pending entries, to a group that lacks it.
func (k Consumer) CopyTo(g Group) {
	to, _ := g.AddConsumer([]byte(k.k.name), k.k.seen)
	to.SetActive(k.k.active)
	to.Poll(k.k.polled)
	for p := range k.Pending(ID{}) {
		to.Assign(p.ID, p.Time, p.Count)
	}
}

// NumPending returns the number of entries that the consumer has.
func (k Consumer) NumPending() int { return k.k.pending.Len() }

// Pending is Group.Pending for this consumer's entries.
func (k Consumer) Pending(from ID) iter.Seq[Pending] {
	return func(yield func(Pending) bool) {
		for more := true; more; {
			id, ok := ceiling(k.k.pending, from)
			if !ok {
				return
			}
			if p, _ := k.g.Find(id); !yield(p) {
				return
			}
			from, more = id.Next()
		}
	}
}

// Assign makes an entry pending for this consumer, whoever had it before.
func (k Consumer) Assign(id ID, time, count int64) {
	p := Pending{id, time, count, k.k}
	if old, _ := k.g.Find(id); old != p {
		k.record(opAssign).assign(k.g.g, p)
		k.g.s.Patch = appendPending(k.g.s.Patch, p)
	}
}
