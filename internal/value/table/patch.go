package table

import (
	"iter"

	"github.com/yoredb/yore/internal/value"
)

// A patch is a series of steps, each an operation and its items.
//
//	| 0 | length key | length value |   put a row; a set's has no value
//	| 1 | length key |                  delete the row, which is there
const (
	opPut = iota
	opDelete
)

// RecordPut announces a change to c, and adds a row to its patch.
func RecordPut(c *value.Cell, row ...[]byte) {
	c.Change()
	c.Patch = append(c.Patch, opPut)
	for _, item := range row {
		c.Patch = value.AppendItem(c.Patch, item)
	}
}

// RecordDelete announces a change to c, and adds a deletion to its patch.
func RecordDelete(c *value.Cell, key []byte) {
	c.Change()
	c.Patch = value.AppendItem(append(c.Patch, opDelete), key)
}

// Replay passes a patch's steps to put and del, which report whether each one fits.
func (s Shape) Replay(patch []byte, put func(key, val []byte) bool, del func(key []byte) bool) error {
	for r := (value.Reader{Rest: patch}); r.More(); {
		op, key := r.Byte(), r.Item()
		var val []byte
		if op == opPut && s.Width == 2 {
			val = r.Item()
		}
		if fits := r.Err() == nil && (op == opPut && put(key, val) || op == opDelete && del(key)); !fits {
			return value.ErrMalformed
		}
	}
	return nil
}

// Describe emits the commands that do what a patch did.
func (s Shape) Describe(key, patch []byte, emit value.Emit) error {
	b := value.NewBatch(key, emit)
	defer b.Flush()
	return s.Replay(patch, func(key, val []byte) bool {
		b.Add(s.Put, [][]byte{key, val}[:s.Width]...)
		return true
	}, func(key []byte) bool {
		b.Add(s.Delete, key)
		return true
	})
}

// Pieces is value.View's Pieces for some rows. The first piece is prefix and a table of
// the first row.
func (s Shape) Pieces(prefix []byte, rows iter.Seq2[[]byte, []byte], yield func([]byte) bool) {
	cut, first := value.Cutter{Yield: yield}, true
	rows(func(key, val []byte) bool {
		if first {
			first = false
			return cut.Whole(s.appendRow(value.AppendUint(prefix, 1), key, val))
		}
		cut.Patch = s.appendRow(append(cut.Patch, opPut), key, val)
		return cut.EndStep()
	})
	cut.Flush()
}

func (s Shape) appendRow(dst, key, val []byte) []byte {
	if dst = value.AppendItem(dst, key); s.Width == 2 {
		dst = value.AppendItem(dst, val)
	}
	return dst
}
