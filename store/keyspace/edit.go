package keyspace

import (
	"slices"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/kv"
)

// ApplyEdits makes the edits of an undo, which must have been planned for the keys as they are.
// It changes nothing with dryRun, or if the edits do not all fit the limits and the journal.
// It needs Request.All.
func (tx *Tx) ApplyEdits(edits []*kv.Edit, dryRun bool) error {
	tx.mustHoldAll()
	c := cost{tx: tx}
	for _, e := range edits {
		c.addEdit(e)
	}
	if err := c.admit(); err != nil || dryRun {
		return err
	}
	tx.changes = slices.Grow(tx.changes, len(edits))
	for _, e := range edits {
		tx.applyEdit(e)
	}
	return nil
}

func (c *cost) addEdit(e *kv.Edit) {
	c.logged += 2*(len(e.Key)+effectOverhead) + e.Logged
	c.tooLarge = c.tooLarge || e.Logged > maxCopySize
	c.growth.bytes += int64(e.Growth)
	var at location
	switch found := (e.Whole != nil || e.Kind == kv.None) && c.tx.find(&at, e.Key); {
	case e.Whole != nil:
		c.put(&at, found, e.Deadline, e.Whole.Packed, e.Whole.Large)
	case found:
		c.remove(at.rec)
	}
}

func (tx *Tx) applyEdit(e *kv.Edit) {
	var at location
	tx.find(&at, e.Key)
	switch {
	case e.Kind == kv.None:
		tx.removeNoting(&at, commit.Delete, e.Note)
		return
	case e.Whole != nil:
		tx.put(&at, e.Kind, e.Deadline, e.Whole.Packed, e.Whole.Large)
	case e.Change != nil:
		tx.reviseDeadline(&at, e.Deadline) // the patch logs it
		cell, err := tx.Edit(e.Key, e.Kind)
		if err != nil {
			panic("store: an edit was planned for another type")
		}
		e.Change(cell)
		tx.End()
		tx.find(&at, e.Key)
	default:
		tx.retime(&at, e.Deadline)
		tx.step(kv.Written, &at)
	}
	tx.addEffect(commit.Retime, uint16(at.db), at.rec, e.Note)
}
