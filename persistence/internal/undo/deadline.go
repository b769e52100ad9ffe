package undo

import (
	"encoding/binary"

	"github.com/yoredb/yore/internal/codec/commit"
)

// setDeadline records what a write did to the deadline, which is an element of its own.
func (t *Timeline) setDeadline(p *pendingWrite) {
	w, before := p.write, t.deadline
	t.deadline, t.emptiedDeadline = p.deadline, 0
	if !w.selected && w.style == edits && t.present == absent {
		t.emptiedDeadline, t.deadlineSetter = before, nil
		return
	}
	// A whole value that keeps a deadline, as SET KEEPTTL does, has not set it.
	sets := before != p.deadline || !w.selected && !w.reverses() && (p.op == commit.Retime || w.whole && before == 0)
	if sets {
		if t.deadlineSetter = nil; w.selected {
			t.deadlineSetter = w.Writer
		}
	}
	if recorded := len(t.deadlines.changes) > 0; sets && (w.selected || recorded) || recorded && w.takesAll {
		t.memory += t.deadlines.add(change{write: w.toDeadline(), before: deadlineValue(before)}, deadlineValue(p.deadline))
	}
}

// toDeadline returns the write as a deadline sees it, to which none is an increment or an amendment.
func (w *write) toDeadline() *write {
	adds := w.style == increments || w.style == amends
	if !adds && (w.note == nil || w.note.flags&counted == 0) {
		return w
	}
	if w.plain == nil {
		by, plain := *w.Writer, *w
		if plain.Writer = &by; adds {
			by.style = edits
		}
		if w.note != nil {
			plain.note = &note{Selection: w.note.Selection, flags: w.note.flags &^ counted}
		}
		w.plain = &plain
	}
	return w.plain
}

func deadlineValue(deadline int64) []byte {
	if deadline == 0 {
		return nil
	}
	return binary.AppendVarint(nil, deadline)
}

func deadlineOf(val []byte) int64 {
	deadline, _ := binary.Varint(val)
	return deadline
}
