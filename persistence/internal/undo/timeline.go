package undo

import (
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value"
)

// A Timeline follows one key from the start of a selection to the present.
type Timeline struct {
	present  *contents
	deadline int64
	version  uint64
	pending  pendingWrite
	err      error // the first effect that did not fit

	parts     []*part
	items     *items // set if parts has a list
	deadlines element
	clocks    map[string]*fieldClock // by field
	// deadlineSetter is the selected write that set the deadline, if one did.
	deadlineSetter *Writer
	// emptiedDeadline is the deadline of a collection whose last element a kept write removed.
	emptiedDeadline int64
	retyped         bool // the type has changed since the last kept write

	last        *write
	firstKept   *write // the first kept write after a selected change of the deadline
	removed     bool   // a selected write removed the key
	removedLast bool   // the last selected write did, and no undo has brought the key back

	memory, maxMemory int
	outcome           *Outcome // nil if the key has changed since Plan
}

// A pendingWrite waits for the pieces and the note that may follow its effect.
type pendingWrite struct {
	*write
	op       commit.Op
	next     *contents // of a Put
	patch    []byte
	deadline int64
	marker   *note // set if it began with a marker, and so takes the rest of its commit
}

// New starts a timeline at a key's state, which may be absent. It keeps large, and copies packed.
// If one write alone would take more than maxMemory to record, Plan fails with kv.ErrPastTooLarge.
func New(m kv.Meta, packed []byte, large value.Large, maxMemory int) *Timeline {
	t := &Timeline{present: absent, deadline: m.Deadline, version: m.Version, maxMemory: maxMemory}
	if m.Exists() {
		t.present = adopt(m.Kind, packed, large)
	}
	return t
}

// reset leaves the key absent, with nothing to take back.
func (t *Timeline) reset() { *t = Timeline{present: absent, maxMemory: t.maxMemory} }

func adopt(kind kv.Kind, packed []byte, large value.Large) *contents {
	if large != nil {
		return &contents{kind, value.Cell{Large: large}}
	}
	return &contents{kind, value.Cell{Packed: clone(packed)}}
}

// Memory returns about how many bytes the timeline holds.
func (t *Timeline) Memory() int {
	n := timelineSize + t.memory + t.present.size() + len(t.pending.patch)
	if t.pending.next != nil {
		n += t.pending.next.size()
	}
	if t.outcome != nil && t.outcome.Edit != nil {
		n += t.outcome.Edit.Logged
	}
	return n
}

// Apply adds the key's next effect, or a flush of its database. A Rename needs ApplyRename instead.
// If the effect does not fit the key, Plan fails, unless the key has been forgotten by then.
func (t *Timeline) Apply(w *Writer, e *commit.Effect) {
	if e.Op == commit.Forget || e.Op == commit.Forgotten {
		t.reset()
	} else if t.err == nil && e.Op != commit.Restate && e.Op != commit.RenamedValue {
		t.outcome, t.err = nil, t.apply(w, e)
	}
}

// ApplyRename adds a Rename, with the value that it took, on the terms of New.
func (t *Timeline) ApplyRename(w *Writer, e *commit.Effect, packed []byte, large value.Large) {
	if t.err == nil {
		t.outcome, t.err, t.version = nil, t.settle(), e.Version
		t.pending = pendingWrite{write: &write{Writer: w}, op: commit.Put, next: adopt(kv.Kind(e.Kind), packed, large), deadline: e.Deadline}
	}
}

func (t *Timeline) apply(w *Writer, e *commit.Effect) (err error) {
	switch p := &t.pending; {
	case e.IsPiece() && p.next != nil:
		return p.next.patch(e.Value)
	case e.IsNote() && p.write != nil:
		p.note, err = decodeNote(e.Value)
		return err
	case p.marker != nil && p.time == w.time && markerNote(e) == nil:
		t.version = e.Version
		return p.absorb(e)
	}
	if err := t.settle(); err != nil {
		return err
	}
	if kv.ExpiresFields(e) {
		t.version = e.Version
		return t.reclaim(e.Value, e.Op == commit.Expire)
	}
	p := pendingWrite{write: &write{Writer: w}, op: e.Op, deadline: e.Deadline}
	switch t.version = e.Version; e.Op {
	case commit.Expire:
		return t.expire()
	case commit.Evict:
		t.reset()
		return nil
	case commit.Put:
		p.marker = markerNote(e)
		p.next, err = newContents(kv.Kind(e.Kind), e.Value)
	case commit.Patch, commit.Retime:
		if p.patch = clone(e.Value); t.present.kind != kv.Kind(e.Kind) {
			err = kv.ErrNoValue
		}
	default:
		if p.op, p.next, p.deadline = commit.Delete, absent, 0; len(e.Value) > 0 {
			p.note, err = decodeNote(e.Value)
		}
	}
	t.pending = p
	return err
}

// expire removes the key at its deadline. That counts as part of the selected write that set the
// deadline. Any other key would have expired anyway, which leaves nothing to take back.
func (t *Timeline) expire() error {
	if t.present == absent {
		return nil
	}
	if t.deadlineSetter == nil {
		t.reset()
		return nil
	}
	by := *t.deadlineSetter
	by.style = replaces
	t.pending = pendingWrite{write: &write{Writer: &by}, op: commit.Delete, next: absent}
	return t.settle()
}

// settle records the pending write.
func (t *Timeline) settle() (err error) {
	p, kind := t.pending, t.present.kind
	w := p.write
	if t.pending = (pendingWrite{}); w == nil {
		return nil
	}
	if w.selected && t.costOf(&p) > t.maxMemory {
		return kv.ErrPastTooLarge
	}
	w.takesAll = w.note != nil && w.note.flags&skipped == 0
	if w.selected && t.items == nil && (kind == kv.List || p.next != nil && p.next.kind == kv.List) {
		t.items = newItems(t)
		t.part(kv.List)
	}
	switch {
	case p.next != nil:
		w.whole = w.style == replaces
		err = t.replace(w, p.next)
	case p.op == commit.Retime:
	case kind == kv.String:
		err = t.patchString(w, p.patch)
	default:
		err = t.patchCollection(w, p.patch)
	}
	t.last, t.retyped = w, t.retyped || t.present.kind != kind
	t.cover(w)
	t.setDeadline(&p)
	switch {
	case w.selected:
		t.removedLast = t.present == absent
		t.removed = t.removed || t.removedLast
	case w.reverses():
		t.removedLast = t.removedLast && (kind != kv.None || t.present == absent)
	case t.firstKept == nil && len(t.deadlines.changes) > 0:
		t.firstKept = w
	}
	return err
}

// costOf returns the least memory that it takes to record a selected write.
func (t *Timeline) costOf(p *pendingWrite) (bytes int) {
	if p.next != nil {
		bytes = (t.present.count() + p.next.count()) * (elementSize + changeSize)
	}
	if t.items == nil && t.present.kind == kv.List {
		bytes += t.present.count() * itemSize
	}
	return bytes
}

// cover records a write on the elements that it concerns without having changed them.
func (t *Timeline) cover(w *write) {
	kept := !w.selected && !w.reverses()
	// Elements of another type cannot come back beside what a kept write relies on.
	otherTypes := kept && t.retyped && t.present != absent
	for _, p := range t.parts {
		if kept && w.whole || w.takesAll || otherTypes && p.keyKind() != t.present.kind {
			t.touch(w, p)
		}
	}
	t.retyped = t.retyped && !otherTypes
}

func (t *Timeline) replace(w *write, next *contents) (err error) {
	old := t.present
	if t.items != nil && (old.kind == kv.List || next.kind == kv.List) {
		err = t.items.replace(w, next)
	}
	t.present = next
	for _, c := range [...]*contents{old, next} {
		compare := func(name string) bool {
			t.record(c.kind, name, change{write: w, before: old.get(c.kind, name)}, next.get(c.kind, name))
			if c.kind == kv.Hash {
				t.recordFieldDeadline(w, name, old.fieldDeadline(name), next.fieldDeadline(name))
			}
			return true
		}
		if w.selected {
			c.names(compare)
			continue
		}
		for _, p := range t.parts {
			if p.keyKind() != c.kind || p.kind == kv.List {
				continue
			}
			// A packed value has few elements, however many have been recorded.
			if c.Large == nil {
				c.names(compare)
				continue
			}
			for _, e := range p.elements {
				if c.get(c.kind, e.name) != nil {
					compare(e.name)
				}
			}
		}
	}
	return err
}

// longString is the length above which a run of patches saves only the string from before the run.
const longString = 4 << 10

func (t *Timeline) patchString(w *write, patch []byte) error {
	c := change{write: w, lost: true}
	var last *change
	if e := t.part(kv.String).find(""); e != nil {
		last = &e.changes[len(e.changes)-1]
	}
	if startsRun := w.selected && (last == nil || !last.selected); startsRun || len(t.present.Packed) <= longString {
		c.before, c.lost = clone(t.present.Packed), false
	}
	err := t.present.patch(patch)
	t.record(kv.String, "", c, t.present.Packed)
	return err
}

func (t *Timeline) patchCollection(w *write, patch []byte) error {
	c := t.present
	if c.kind == kv.List || !w.selected && len(t.parts) == 0 {
		switch err := c.patch(patch); {
		case err != nil || t.items == nil || c.kind != kv.List:
			return err
		case w.note != nil:
			return t.items.followUndo(w, valuesOf(c))
		}
		return t.items.patch(w, patch)
	}
	if c.kind == kv.Hash {
		return t.patchHash(w, patch)
	}
	names, used, err := c.written(patch)
	if err != nil {
		return err
	}
	before := make([][]byte, len(names))
	for i, name := range names {
		before[i] = c.get(c.kind, name)
	}
	if err := c.patch(patch); err != nil {
		return err
	}
	for i, name := range names {
		t.record(c.kind, name, change{write: w, before: before[i]}, c.get(c.kind, name))
	}
	// Deliveries and acknowledgements are not taken back, but a kept one relies on its group.
	for _, name := range used {
		if !w.selected {
			t.record(c.kind, name, change{write: w, lost: true}, nil)
		}
	}
	return nil
}
