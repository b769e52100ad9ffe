package list

import (
	"math"
	"strconv"

	"github.com/yoredb/yore/internal/value"
)

// A patch is a series of steps. Each is a byte, which is twice its operation plus
// an End, then an unsigned varint n, then items.
//
//	operation  End        n              items
//	0 push     where      how many       the elements, in the order pushed
//	1 drop     where      how many
//	2 set      Left       the position   the element
//	3 insert   which side 1              the pivot, the element
//	4 remove   from where how many went  the element
const (
	opPush = iota
	opDrop
	opSet
	opInsert
	opRemove
)

// record announces a change and starts its step.
func (l List) record(op byte, end End, n int) {
	l.Change()
	l.Patch = value.AppendUint(append(l.Patch, 2*op+byte(end)), uint64(n))
}

type step struct {
	op    byte
	end   End
	n     int
	items [][]byte
}

// eachStep passes a patch's steps to do, which reports whether each one fits.
func eachStep(patch []byte, do func(step) bool) error {
	r := value.Reader{Rest: patch}
	var items [][]byte
	for r.More() {
		code, n := r.Byte(), r.Uint()
		s := step{op: code / 2, end: End(code % 2), n: int(n)}
		if s.op > opRemove || n > math.MaxInt || n == 0 && s.op != opSet {
			return value.ErrMalformed
		}
		count := [...]int{opPush: s.n, opSet: 1, opInsert: 2, opRemove: 1}[s.op]
		for items = items[:0]; len(items) < count && r.Err() == nil; {
			items = append(items, r.Item())
		}
		if s.items = items; r.Err() != nil || !do(s) {
			return value.ErrMalformed
		}
	}
	return nil
}

// Apply implements value.Type.
func (listType) Apply(c *value.Cell, patch []byte) error { return eachStep(patch, Of(c).apply) }

func (l List) apply(s step) bool {
	switch {
	case s.op == opPush:
		l.Push(s.end, s.items...)
	case s.op == opDrop && s.n <= l.Len():
		l.Drop(s.end, s.n)
	case s.op == opSet && s.n < l.Len():
		l.Set(s.n, s.items[0])
	case s.op == opInsert:
		return l.Insert(s.end, s.items[0], s.items[1])
	case s.op == opRemove:
		return l.Remove(s.end, s.n, s.items[0]) == s.n
	default:
		return false
	}
	return true
}

// Describe implements value.Type.
func (listType) Describe(key, patch []byte, emit value.Emit) error {
	return eachStep(patch, func(s step) bool {
		n := strconv.AppendInt(nil, int64(s.n), 10)
		switch s.op {
		case opPush:
			emit([...]string{"LPUSH", "RPUSH"}[s.end], append([][]byte{key}, s.items...)...)
		case opDrop:
			emit([...]string{"LPOP", "RPOP"}[s.end], key, n)
		case opSet:
			emit("LSET", key, n, s.items[0])
		case opInsert:
			emit("LINSERT", key, []byte([...]string{"BEFORE", "AFTER"}[s.end]), s.items[0], s.items[1])
		case opRemove:
			if s.end == Right {
				n = append([]byte("-"), n...)
			}
			emit("LREM", key, n, s.items[0])
		}
		return true
	})
}
