package undo

import (
	"math"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/hash"
)

// The deadline of a hash's field is an element of its own, and follows the rules of a key's deadline.
//
//	writes to a field, selected ones in brackets   result
//	HSET 1, [HEXPIRE], it expires                  1, with no deadline
//	HSET 1, HEXPIRE, [HSET 2]                      1, with the deadline; absent if that has passed
//	HSET 1, [HSET 2], HEXPIRE                      1, with the deadline

// fieldDeadlines is the kind of the part that holds those elements. No key has it.
const fieldDeadlines kv.Kind = math.MaxUint8

// A fieldClock is what a timeline knows of a field whose deadline a selected write has changed.
type fieldClock struct {
	setter    *Writer // the selected write that set the present deadline, if one did
	firstKept *write  // the first kept write since
}

func (c *contents) timed() bool { return c.kind == kv.Hash && hash.Of(&c.Cell).Span().Timed() }

func (c *contents) fieldDeadline(name string) []byte {
	if !c.timed() {
		return nil
	}
	f, _ := hash.Of(&c.Cell).Find([]byte(name))
	return deadlineValue(f.Deadline)
}

// recordFieldDeadline notes what a write to a field did to its deadline.
func (t *Timeline) recordFieldDeadline(w *write, name string, before, after []byte) {
	clock, moved := t.clocks[name], !same(before, after)
	if clock == nil {
		if !w.selected || !moved {
			return
		}
		if t.clocks == nil {
			t.clocks = make(map[string]*fieldClock)
		}
		t.part(kv.Hash) // which plans the deadlines too
		clock = new(fieldClock)
		t.clocks[name] = clock
		t.memory += itemSize
	}
	kept := !w.selected && !w.reverses()
	if kept && clock.firstKept == nil {
		clock.firstKept = w
	}
	// An increment or HSETEX KEEPTTL keeps a deadline, and has not set it.
	keeps := w.style == increments || before != nil && string(w.command) == "hsetex"
	if !moved && (keeps || !kept) {
		return
	}
	if clock.setter = nil; w.selected {
		clock.setter = w.Writer
	}
	t.record(fieldDeadlines, name, change{write: w.toDeadline(), before: before}, after)
}

// patchHash is patchCollection for a hash.
func (t *Timeline) patchHash(w *write, patch []byte) error {
	type before struct {
		name            string
		value, deadline []byte
		valueWritten    bool
	}
	c := t.present
	var fields []before
	err := hash.EachWritten(patch, func(field []byte, valueWritten bool) {
		f := before{name: string(field), deadline: c.fieldDeadline(string(field)), valueWritten: valueWritten}
		if valueWritten {
			f.value = c.get(kv.Hash, f.name)
		}
		fields = append(fields, f)
	})
	if err == nil {
		err = c.patch(patch)
	}
	if err != nil {
		return err
	}
	for _, f := range fields {
		if f.valueWritten {
			t.record(kv.Hash, f.name, change{write: w, before: f.value}, c.get(kv.Hash, f.name))
		}
		t.recordFieldDeadline(w, f.name, f.deadline, c.fieldDeadline(f.name))
	}
	return nil
}

// reclaim follows an effect for which kv.ExpiresFields holds.
func (t *Timeline) reclaim(patch []byte, all bool) error {
	if t.present.kind != kv.Hash {
		return kv.ErrNoValue
	}
	if all {
		t.expireFieldsBy(hash.MaxDeadline)
		return nil
	}
	return hash.EachWritten(patch, func(field []byte, _ bool) { t.expireField(string(field)) })
}

// expireFieldsBy removes the fields that are overdue at a Unix millisecond, and reports whether any were.
func (t *Timeline) expireFieldsBy(now int64) bool {
	if !t.present.timed() {
		return false
	}
	names := hash.Of(&value.Cell{Packed: t.present.Packed, Large: t.present.Large, Now: now}).Overdue(math.MaxInt)
	for _, name := range names {
		t.expireField(string(name))
	}
	if t.present.Empty() {
		t.present, t.emptiedDeadline, t.deadline, t.deadlineSetter = absent, t.deadline, 0, nil
	}
	return len(names) > 0
}

// expireField removes a field at its deadline. That counts as part of the selected write that set
// the deadline. Any other field would have expired anyway, which leaves nothing to take back.
func (t *Timeline) expireField(name string) {
	c := t.present
	if clock := t.clocks[name]; clock != nil && clock.setter != nil {
		by := *clock.setter
		by.style = edits
		w := &write{Writer: &by}
		t.record(kv.Hash, name, change{write: w, before: c.get(kv.Hash, name)}, nil)
		t.recordFieldDeadline(w, name, c.fieldDeadline(name), nil)
	} else {
		delete(t.clocks, name)
		for _, p := range t.parts {
			if e := p.find(name); e != nil && p.keyKind() == kv.Hash {
				e.changes = nil
			}
		}
	}
	hash.Of(&c.Cell).Delete([]byte(name))
	c.Patch = nil
}

// planFieldDeadlines gives each of a hash's edits its deadline, and adds edits for the fields of which
// only the deadline changes. A field whose deadline would have passed by now does not come back.
func (p *planner) planFieldDeadlines(present *contents, edits []edit) []edit {
	if len(p.clocks) == 0 && !present.timed() {
		return edits
	}
	byName := make(map[string]int, len(edits))
	for i := range edits {
		e := &edits[i]
		byName[e.name], e.deadline = i, deadlineOf(present.fieldDeadline(e.name))
	}
	for _, recorded := range p.deadlinePart().elements {
		i, edited := byName[recorded.name]
		if !edited {
			val := present.get(kv.Hash, recorded.name)
			i, edits = len(edits), append(edits, edit{recorded.name, val, val, deadlineOf(present.fieldDeadline(recorded.name))})
		}
		if e := &edits[i]; e.after != nil {
			p.planFieldDeadline(recorded, e)
		}
	}
	needed := edits[:0]
	for _, e := range edits {
		if !same(e.before, e.after) || e.after != nil && e.deadline != deadlineOf(present.fieldDeadline(e.name)) {
			needed = append(needed, e)
		}
	}
	return needed
}

func (t *Timeline) deadlinePart() *part {
	for _, p := range t.parts {
		if p.kind == fieldDeadlines {
			return p
		}
	}
	return new(part)
}

func (p *planner) planFieldDeadline(recorded *element, e *edit) {
	v := recorded.decide(p.selection, deadlineValue(e.deadline), p.force)
	deadline, reason := deadlineOf(v.value), deadlineSince
	switch clock := p.clocks[e.name]; {
	case deadline == e.deadline:
	case !kv.Passed(deadline, p.now):
		e.deadline, p.counted = deadline, false
		p.holdUntil(deadline)
	case e.before == nil || clock == nil || clock.firstKept == nil:
		e.after, p.counted = nil, false
	default:
		// Whether the kept writes would have gone with the field is for the operator to judge.
		if v.conflict, reason = clock.firstKept, deadlinePast; p.force {
			e.after, p.counted = nil, false
		}
	}
	switch {
	case v.conflict == nil || p.hasConflict(e.name):
	case v.conflict.whole:
		p.conflict(v.conflict, nil, reason)
	default:
		p.conflict(v.conflict, []byte(e.name), reason)
	}
}

func (p *planner) hasConflict(name string) bool {
	for _, c := range p.result.Conflicts {
		if c.Element != nil && string(c.Element) == name {
			return true
		}
	}
	return false
}

// applyToField is applyEdits for one field.
func (e *edit) applyToField(h hash.Hash) {
	name := []byte(e.name)
	if !same(e.before, e.after) {
		h.Set(name, e.after)
	} else if e.deadline == 0 {
		h.SetDeadline(name, 0)
	}
	if e.deadline != 0 {
		h.SetDeadline(name, e.deadline)
	}
}
