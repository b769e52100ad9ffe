package stream

import "github.com/yoredb/yore/internal/value"

// A patch is a series of steps, each an op and its operands. A name is written
// once, to choose the group or consumer that later steps concern. See whole.go for
// the operands.
type op byte

const (
	opAdd            op = 1  // entry
	opDelete         op = 2  // id
	opTrim           op = 3  // the number of entries left
	opMarks          op = 4  // marks
	opAddGroup       op = 5  // item(name) position
	opChooseGroup    op = 6  // item(name); the ops below need one
	opDestroyGroup   op = 7  //
	opMove           op = 8  // position
	opAck            op = 9  // id
	opAddConsumer    op = 10 // item(name) signed(seen)
	opChooseConsumer op = 11 // item(name); the ops below need one
	opRemoveConsumer op = 12 //
	opSeen           op = 13 // signed(seen), which is the active time too
	opAssign         op = 14 // pending
	opActive         op = 15 // signed(active); only in storage format 2
)

// record announces a change and starts its step. It returns the state to change.
func (s Stream) record(o op) *state {
	s.Change()
	if !s.Exists() {
		s.Grow(new(state))
	}
	st := s.state()
	if len(s.Patch) == 0 {
		st.chosenGroup = nil
	}
	s.Patch = append(s.Patch, byte(o))
	return st
}

func (g Group) choose() {
	if len(g.s.Patch) == 0 || g.s.state().chosenGroup != g.g {
		st := g.s.record(opChooseGroup)
		g.s.Patch = appendName(g.s.Patch, g.g.name)
		st.chosenGroup, st.chosenConsumer = g.g, nil
	}
}

func (g Group) record(o op) *state {
	g.choose()
	return g.s.record(o)
}

func (k Consumer) record(o op) *state {
	k.g.choose()
	s := k.g.s
	if s.state().chosenConsumer != k.k {
		s.record(opChooseConsumer).chosenConsumer = k.k
		s.Patch = appendName(s.Patch, k.k.name)
	}
	return s.record(o)
}

// A step is one op with whichever operands it has.
type step struct {
	op       op
	name     []byte
	id       ID
	number   int64
	entry    Entry
	marks    Marks
	position Position
	pending  Pending
}

// readPatch passes do each step, until one is malformed or do refuses it. A step
// that needs a group or a consumer comes only while one is chosen.
func readPatch(patch []byte, do func(step) bool) error {
	r := value.Reader{Rest: patch}
	highest := opChooseGroup
	for r.More() {
		s := readStep(&r)
		if r.Err() != nil || s.op > highest || !do(s) {
			return value.ErrMalformed
		}
		switch s.op {
		case opDestroyGroup:
			highest = opChooseGroup
		case opChooseGroup, opRemoveConsumer:
			highest = opChooseConsumer
		case opChooseConsumer:
			highest = opActive
		}
	}
	return nil
}

func readStep(r *value.Reader) step {
	s := step{op: op(r.Byte())}
	switch s.op {
	case opAdd:
		s.entry = readEntry(r, 0, nil)
	case opDelete, opAck:
		s.id = readID(r, 0)
	case opTrim:
		s.number = int64(r.Uint())
	case opMarks:
		s.marks = readMarks(r)
	case opAddGroup:
		s.name, s.position = r.Item(), readPosition(r)
	case opChooseGroup, opChooseConsumer:
		s.name = r.Item()
	case opMove:
		s.position = readPosition(r)
	case opAddConsumer:
		s.name, s.number = r.Item(), r.Int()
	case opSeen, opActive:
		s.number = r.Int()
	case opAssign:
		s.pending = readPending(r)
	case opDestroyGroup, opRemoveConsumer:
	default:
		r.Fail()
	}
	return s
}

func (streamType) Apply(c *value.Cell, patch []byte) error {
	p := patchApplier{s: Stream{c}}
	return readPatch(patch, p.apply)
}

// A patchApplier replays steps.
type patchApplier struct {
	s Stream
	g Group
	k Consumer
}

// apply reports whether the step fits the stream.
func (p *patchApplier) apply(s step) (ok bool) {
	ok = true
	switch s.op {
	case opAdd:
		if ok = p.s.Marks().Last.Less(s.entry.ID); ok {
			p.s.record(opAdd).add(s.entry, defaultLimits)
			p.s.Patch = appendEntry(p.s.Patch, s.entry, 0, nil)
		}
	case opDelete:
		ok = p.s.Delete(s.id)
	case opTrim:
		ok = p.s.Trim(Trim{MaxLen: s.number}) > 0
	case opMarks:
		if ok = !p.s.HasAfter(s.marks.Last); ok {
			p.s.SetMarks(s.marks)
		}
	case opAddGroup:
		_, ok = p.s.AddGroup(s.name, s.position)
	case opChooseGroup:
		p.g, ok = p.s.Group(s.name)
	case opDestroyGroup:
		p.g.Destroy()
	case opMove:
		p.g.Move(s.position)
	case opAck:
		ok = p.g.Ack(s.id)
	case opAddConsumer:
		_, ok = p.g.AddConsumer(s.name, s.number)
	case opChooseConsumer:
		p.k, ok = p.g.Consumer(s.name)
	case opRemoveConsumer:
		p.k.Remove()
	case opSeen:
		p.k.setSeen(s.number)
	case opActive:
		p.k.SetActive(s.number)
	case opAssign:
		p.k.Assign(s.pending.ID, s.pending.Time, s.pending.Count)
	}
	return ok
}
