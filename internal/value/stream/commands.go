package stream

import (
	"fmt"
	"maps"
	"slices"

	"github.com/yoredb/yore/internal/value"
)

// A narrator turns steps into Redis commands. No command sets a consumer's seen
// time, so that alone is left out.
type narrator struct {
	key, group, consumer []byte
	emit                 value.Emit
}

// say emits a command. Its words are bytes, IDs, or anything that fmt prints.
func (n *narrator) say(name string, words ...any) {
	args := make([][]byte, len(words))
	for i, word := range words {
		switch word := word.(type) {
		case []byte:
			args[i] = word
		case ID:
			args[i] = word.Append(nil)
		default:
			args[i] = fmt.Append(nil, word)
		}
	}
	n.emit(name, args...)
}

func (n *narrator) tell(s step) bool {
	switch s.op {
	case opAdd:
		args := [][]byte{n.key, s.entry.ID.Append(nil)}
		for name, val := range s.entry.Fields {
			args = append(args, name, val)
		}
		n.emit("XADD", args...)
	case opDelete:
		n.say("XDEL", n.key, s.id)
	case opTrim:
		n.say("XTRIM", n.key, "MAXLEN", s.number)
	case opMarks:
		n.marks(s.marks)
	case opAddGroup:
		n.say("XGROUP", "CREATE", n.key, s.name, s.position.Last, "MKSTREAM", "ENTRIESREAD", s.position.Read)
	case opChooseGroup:
		n.group = s.name
	case opDestroyGroup:
		n.say("XGROUP", "DESTROY", n.key, n.group)
	case opMove:
		n.say("XGROUP", "SETID", n.key, n.group, s.position.Last, "ENTRIESREAD", s.position.Read)
	case opAck:
		n.say("XACK", n.key, n.group, s.id)
	case opAddConsumer:
		n.say("XGROUP", "CREATECONSUMER", n.key, n.group, s.name)
	case opChooseConsumer:
		n.consumer = s.name
	case opRemoveConsumer:
		n.say("XGROUP", "DELCONSUMER", n.key, n.group, n.consumer)
	case opAssign:
		p := s.pending
		n.say("XCLAIM", n.key, n.group, n.consumer, 0, p.ID, "TIME", p.Time, "RETRYCOUNT", p.Count, "FORCE", "JUSTID")
	}
	return true
}

// marks takes two commands for marks that XSETID would refuse in one.
func (n *narrator) marks(m Marks) {
	if m.Last.Less(m.MaxDeleted) {
		n.marks(Marks{m.MaxDeleted, m.MaxDeleted, m.Added})
		n.say("XSETID", n.key, m.Last)
		return
	}
	n.say("XSETID", n.key, m.Last, "ENTRIESADDED", m.Added, "MAXDELETEDID", m.MaxDeleted)
}

func (streamType) Describe(key, patch []byte, emit value.Emit) error {
	n := narrator{key: key, emit: emit}
	return readPatch(patch, n.tell)
}

// Build adds a stand-in for each ghost, since only an entry that exists can be
// claimed, and removes them at the end.
func (t streamType) Build(key, whole []byte, emit value.Emit) {
	n, s := narrator{key: key, emit: emit}, Stream{&value.Cell{Large: t.Unpack(whole)}}
	ghosts := s.ghosts()
	waiting := ghosts
	for e := range s.Range(ID{}, MaxID, false) {
		for ; len(waiting) > 0 && waiting[0].Less(e.ID); waiting = waiting[1:] {
			n.say("XADD", key, waiting[0], "", "")
		}
		n.tell(step{op: opAdd, entry: e})
	}
	for _, id := range waiting {
		n.say("XADD", key, id, "", "")
	}
	for g := range s.Groups {
		n.buildGroup(g)
	}
	oldest, _ := s.Oldest()
	for _, id := range ghosts {
		if s.Len() > 0 && oldest.ID.Less(id) {
			n.tell(step{op: opDelete, id: id})
		}
	}
	if len(ghosts) > 0 {
		n.tell(step{op: opTrim, number: int64(s.Len())})
	}
	if newest, _ := s.Newest(); len(ghosts) > 0 || s.Marks() != (Marks{Last: newest.ID, Added: int64(s.Len())}) {
		n.marks(s.Marks())
	}
}

func (n *narrator) buildGroup(g Group) {
	n.group = []byte(g.Name())
	n.tell(step{op: opAddGroup, name: n.group, position: g.Position()})
	for k := range g.Consumers {
		n.consumer = []byte(k.Name())
		n.tell(step{op: opAddConsumer, name: n.consumer})
		for p := range k.Pending(ID{}) {
			n.tell(step{op: opAssign, pending: p})
		}
	}
}

// ghosts returns, in order, the IDs that are pending but have no entry. A stream
// with neither entries nor groups gets one, or no command would create it.
func (s Stream) ghosts() []ID {
	if s.Len() == 0 && s.NumGroups() == 0 {
		return []ID{{0, 1}}
	}
	ghosts := map[ID]bool{}
	for g := range s.Groups {
		for p := range g.Pending(ID{}) {
			if _, ok := s.Get(p.ID); !ok {
				ghosts[p.ID] = true
			}
		}
	}
	return slices.SortedFunc(maps.Keys(ghosts), ID.Compare)
}
