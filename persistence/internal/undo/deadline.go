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
		// To the deadline, no write is an increment or an amendment.
		by, plain := *w.Writer, *w
		if plain.Writer = &by; by.style == increments || by.style == amends {
			by.style = edits
		}
		if w.note != nil {
			plain.note = &note{Selection: w.note.Selection, flags: w.note.flags &^ counted}
		}
		t.memory += t.deadlines.add(change{write: &plain, before: deadlineValue(before)}, deadlineValue(p.deadline))
	}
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
