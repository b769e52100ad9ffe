package stream

import (
	"fmt"
	"maps"
	"slices"

	"github.com/yoredb/yore/internal/value"
)

// A commandWriter turns steps into Redis commands. No command sets a consumer's seen
// and active times, so those alone are left out.
type commandWriter struct {
	key, group, consumer []byte
	emit                 value.Emit
}

// command emits a command. Its words are bytes, IDs, or anything that fmt prints.
func (w *commandWriter) command(name string, words ...any) {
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
	w.emit(name, args...)
}

func (w *commandWriter) step(s step) bool {
	switch s.op {
	case opAdd:
		args := [][]byte{w.key, s.entry.ID.Append(nil)}
		for name, val := range s.entry.Fields {
			args = append(args, name, val)
		}
		w.emit("XADD", args...)
	case opDelete:
		w.command("XDEL", w.key, s.id)
	case opTrim:
		w.command("XTRIM", w.key, "MAXLEN", s.number)
	case opMarks:
		w.marks(s.marks)
	case opAddGroup:
		w.command("XGROUP", "CREATE", w.key, s.name, s.position.Last, "MKSTREAM", "ENTRIESREAD", s.position.Read)
	case opChooseGroup:
		w.group = s.name
	case opDestroyGroup:
		w.command("XGROUP", "DESTROY", w.key, w.group)
	case opMove:
		w.command("XGROUP", "SETID", w.key, w.group, s.position.Last, "ENTRIESREAD", s.position.Read)
	case opAck:
		w.command("XACK", w.key, w.group, s.id)
	case opAddConsumer:
		w.command("XGROUP", "CREATECONSUMER", w.key, w.group, s.name)
	case opChooseConsumer:
		w.consumer = s.name
	case opRemoveConsumer:
		w.command("XGROUP", "DELCONSUMER", w.key, w.group, w.consumer)
	case opAssign:
		p := s.pending
		w.command("XCLAIM", w.key, w.group, w.consumer, 0, p.ID, "TIME", p.Time, "RETRYCOUNT", p.Count, "FORCE", "JUSTID")
	}
	return true
}

// marks takes two commands for marks that XSETID would refuse in one.
func (w *commandWriter) marks(m Marks) {
	if m.Last.Less(m.MaxDeleted) {
		w.marks(Marks{m.MaxDeleted, m.MaxDeleted, m.Added})
		w.command("XSETID", w.key, m.Last)
		return
	}
	w.command("XSETID", w.key, m.Last, "ENTRIESADDED", m.Added, "MAXDELETEDID", m.MaxDeleted)
}

func (streamType) Describe(key, patch []byte, emit value.Emit) error {
	w := commandWriter{key: key, emit: emit}
	return readPatch(patch, w.step)
}

// Build adds a placeholder entry for each dangling ID, since only an entry that
// exists can be claimed, and removes the placeholders at the end.
func (t streamType) Build(key, whole []byte, emit value.Emit) {
	w, s := commandWriter{key: key, emit: emit}, Stream{&value.Cell{Large: t.Unpack(whole)}}
	dangling := s.danglingIDs()
	waiting := dangling
	for e := range s.Range(ID{}, MaxID, false) {
		for ; len(waiting) > 0 && waiting[0].Less(e.ID); waiting = waiting[1:] {
			w.command("XADD", key, waiting[0], "", "")
		}
		w.step(step{op: opAdd, entry: e})
	}
	for _, id := range waiting {
		w.command("XADD", key, id, "", "")
	}
	for g := range s.Groups {
		w.buildGroup(g)
	}
	oldest, _ := s.Oldest()
	for _, id := range dangling {
		if s.Len() > 0 && oldest.ID.Less(id) {
			w.step(step{op: opDelete, id: id})
		}
	}
	if len(dangling) > 0 {
		w.step(step{op: opTrim, number: int64(s.Len())})
	}
	if newest, _ := s.Newest(); len(dangling) > 0 || s.Marks() != (Marks{Last: newest.ID, Added: int64(s.Len())}) {
		w.marks(s.Marks())
	}
}

func (w *commandWriter) buildGroup(g Group) {
	w.group = []byte(g.Name())
	w.step(step{op: opAddGroup, name: w.group, position: g.Position()})
	for k := range g.Consumers {
		w.consumer = []byte(k.Name())
		w.step(step{op: opAddConsumer, name: w.consumer})
		for p := range k.Pending(ID{}) {
			w.step(step{op: opAssign, pending: p})
		}
	}
}

// danglingIDs returns, in order, the IDs that are pending but have no entry. A stream
// with neither entries nor groups gets one, or no command would create it.
func (s Stream) danglingIDs() []ID {
	if s.Len() == 0 && s.NumGroups() == 0 {
		return []ID{{0, 1}}
	}
	dangling := map[ID]bool{}
	for g := range s.Groups {
		for p := range g.Pending(ID{}) {
			if _, ok := s.Get(p.ID); !ok {
				dangling[p.ID] = true
			}
		}
	}
	return slices.SortedFunc(maps.Keys(dangling), ID.Compare)
}
