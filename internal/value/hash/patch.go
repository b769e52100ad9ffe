package hash

import (
	"strconv"

	"github.com/yoredb/yore/internal/value"
)

// A patch has the two steps of package table, and one more. A put takes the field's deadline away.
//
//	| 2 | length field | length deadline |   set the deadline of a field, which is there
//
// In the log, a patch that leaves a hash timed starts with a header like that of the whole encoding.
// So a reader that keeps no values can still tell when the key ends. A patch that only reclaims
// overdue fields always has a header.
//
//	| 3 | first | last | all |   the span after the patch
//	| 4 | first | last | all |   the same, and the fields that follow were overdue
const (
	opPut = iota
	opDelete
	opDeadline
	spanMark
	reclaimMark
)

func appendDeadlineStep(patch, field []byte, deadline int64) []byte {
	return appendDeadlineItem(value.AppendItem(append(patch, opDeadline), field), deadline)
}

// AppendPatch appends the patch to log for a hash that is timed.
func (h Hash) AppendPatch(dst []byte) []byte {
	return append(h.Span().appendAfter(dst, spanMark), h.Patch...)
}

// AppendReclaimPatch appends the patch to log for a hash that only Reclaim has changed.
func (h Hash) AppendReclaimPatch(dst []byte) []byte {
	return append(h.Span().appendAfter(dst, reclaimMark), h.Patch...)
}

func hasHeader(patch []byte) bool {
	return len(patch) >= headerSize && (patch[0] == spanMark || patch[0] == reclaimMark)
}

// Reclaims reports whether AppendReclaimPatch made a patch.
func Reclaims(patch []byte) bool { return hasHeader(patch) && patch[0] == reclaimMark }

// SpanAfter returns the span that a logged patch leaves its hash with.
func SpanAfter(patch []byte) Span {
	if !hasHeader(patch) {
		return Span{}
	}
	return readSpan(patch)
}

// replay passes a patch's steps to step, which reports whether each one fits.
func replay(patch []byte, step func(op byte, f Field) bool) error {
	if hasHeader(patch) {
		patch = patch[headerSize:]
	}
	for r := (value.Reader{Rest: patch}); r.More(); {
		op, f := r.Byte(), Field{Name: r.Item()}
		switch op {
		case opPut:
			f.Value = r.Item()
		case opDeadline:
			f.Deadline = takeDeadline(&r)
		}
		if r.Err() != nil || op > opDeadline || !step(op, f) {
			return value.ErrMalformed
		}
	}
	return nil
}

// Apply implements value.Type.
func (hashType) Apply(c *value.Cell, patch []byte) error {
	return replay(patch, func(op byte, f Field) bool {
		switch op {
		case opDelete:
			return Of(c).Delete(f.Name)
		case opDeadline:
			return Of(c).SetDeadline(f.Name, f.Deadline)
		}
		Of(c).Set(f.Name, f.Value)
		return true
	})
}

// Describe implements value.Type.
func (hashType) Describe(key, patch []byte, emit value.Emit) error {
	values, deadlines := value.NewBatch(key, emit), deadlineBatch{key: key, emit: emit}
	defer values.Flush()
	defer deadlines.flush()
	return replay(patch, func(op byte, f Field) bool {
		if op == opDeadline {
			values.Flush()
			deadlines.add(f)
		} else if deadlines.flush(); op == opPut {
			values.Add("HSET", f.Name, f.Value)
		} else {
			values.Add("HDEL", f.Name)
		}
		return true
	})
}

// Build implements value.Type.
func (hashType) Build(key, whole []byte, emit value.Emit) {
	values := value.NewBatch(key, emit)
	for f := range fieldsOf(whole) {
		values.Add("HSET", f.Name, f.Value)
	}
	if values.Flush(); !isTimed(whole) {
		return
	}
	deadlines := deadlineBatch{key: key, emit: emit}
	for f := range fieldsOf(whole) {
		if f.Deadline != 0 {
			deadlines.add(f)
		}
	}
	deadlines.flush()
}

// A deadlineBatch gathers a run of fields with the same deadline into one HPEXPIREAT or HPERSIST.
type deadlineBatch struct {
	key      []byte
	emit     value.Emit
	deadline int64
	names    [][]byte
}

func (b *deadlineBatch) add(f Field) {
	const maxNames = 128
	if f.Deadline != b.deadline || len(b.names) == maxNames {
		b.flush()
	}
	b.deadline, b.names = f.Deadline, append(b.names, f.Name)
}

func (b *deadlineBatch) flush() {
	if len(b.names) == 0 {
		return
	}
	name, args := "HPERSIST", [][]byte{b.key}
	if b.deadline != 0 {
		name, args = "HPEXPIREAT", append(args, strconv.AppendInt(nil, b.deadline, 10))
	}
	args = append(args, []byte("FIELDS"), strconv.AppendInt(nil, int64(len(b.names)), 10))
	b.emit(name, append(args, b.names...)...)
	b.names = b.names[:0]
}

// EachWritten visits the field of each step of a patch, and says whether the step writes or
// removes the value, or only changes the deadline.
func EachWritten(patch []byte, visit func(field []byte, valueWritten bool)) error {
	return replay(patch, func(op byte, f Field) bool {
		visit(f.Name, op != opDeadline)
		return true
	})
}
