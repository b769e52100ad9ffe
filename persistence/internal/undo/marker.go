package undo

import (
	"bytes"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
)

// A marker carries a note through a server that knows nothing of notes, such as the primary of a
// replica. It is a string, which a transaction sets the key to before it writes the undo's result:
//
//	MULTI, SET key marker, RESTORE key … REPLACE, EXEC
//
// No client of that server reads it. The timeline takes all that the commit does to the key, from
// the marker on, as one write of an undo. The layout is part of the file format.
//
//	| markerPrefix | note |
const markerPrefix = "yore undo marker 1\x00"

var undoCommand = []byte("undo")

// markerNote returns the note of an effect that sets a marker, or else nil.
func markerNote(e *commit.Effect) *note {
	if e.Op != commit.Put || kv.Kind(e.Kind) != kv.String || !bytes.HasPrefix(e.Value, []byte(markerPrefix)) {
		return nil
	}
	n, err := decodeNote(e.Value[len(markerPrefix):])
	if err != nil {
		return nil
	}
	return n
}

// CommandOf returns the command that an effect counts as: the one that made it, unless it sets a marker.
func CommandOf(e *commit.Effect, command []byte) []byte {
	if markerNote(e) != nil {
		return undoCommand
	}
	return command
}

// absorb makes an effect that follows a marker in its commit part of the marker's write. A marker
// that nothing follows has taken nothing back.
func (p *pendingWrite) absorb(e *commit.Effect) (err error) {
	p.note, p.deadline = p.marker, e.Deadline
	switch {
	case e.Op == commit.Put:
		p.op = commit.Put
		p.next, err = newContents(kv.Kind(e.Kind), e.Value)
	case e.Op != commit.Patch && e.Op != commit.Retime:
		p.op, p.next, p.deadline = commit.Delete, absent, 0
	case p.next.kind != kv.Kind(e.Kind):
		err = kv.ErrNoValue
	case e.Op == commit.Patch:
		err = p.next.patch(e.Value)
	}
	return err
}

// Result returns what the edit of the last Plan makes of the key. There must be an edit.
func (t *Timeline) Result() (history.UndoWrite, error) {
	e := t.outcome.Edit
	w := history.UndoWrite{
		Key: e.Key, Marker: append([]byte(markerPrefix), e.Note...),
		Before: history.KeyState{Kind: t.present.kind, Deadline: t.deadline, Value: t.present.AppendWhole(nil)},
		After:  history.KeyState{Kind: e.Kind, Deadline: e.Deadline},
	}
	switch {
	case e.Kind == kv.None:
	case e.Whole != nil:
		w.After.Value = e.Whole.AppendWhole(nil)
	case e.Change == nil:
		w.After.Value = w.Before.Value
	default:
		c, err := newContents(e.Kind, clone(w.Before.Value))
		if err != nil {
			return w, err
		}
		e.Change(&c.Cell)
		w.After.Value = c.AppendWhole(nil)
	}
	return w, nil
}
