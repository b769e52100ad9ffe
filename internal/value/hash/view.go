package hash

import (
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/dict"
)

type view struct {
	*dict.View[[]byte]
	deadlines chunks
	span      Span
}

// View implements value.Large.
func (l *large) View() value.View { return view{l.Map.View(), l.deadlines.share(), l.span()} }

// Span returns the hash's span. It never fails, but the same method of a value in a file may.
func (v view) Span() (Span, error) { return v.span, nil }

func (v view) fields(yield func(Field) bool) {
	i := -1
	v.All(func(field, val []byte) bool {
		i++
		return yield(Field{field, val, v.deadlines.at(i)})
	})
}

// Pieces implements value.View.
func (v view) Pieces(yield func([]byte) bool) {
	if !v.span.Timed() {
		shape.Pieces(nil, v.All, yield)
		return
	}
	cut, first := value.Cutter{Yield: yield}, true
	v.fields(func(f Field) bool {
		if first {
			first = false
			return cut.Whole(finishTimed(appendTimedRow(append(Span{}.AppendHeader(nil), 1), f)))
		}
		if len(cut.Patch) == 0 {
			cut.Patch = v.span.appendAfter(cut.Patch, spanMark)
		}
		if cut.Patch = appendPair(append(cut.Patch, opPut), f.Name, f.Value); f.Deadline != 0 {
			cut.Patch = appendDeadlineStep(cut.Patch, f.Name, f.Deadline)
		}
		return cut.EndStep()
	})
	cut.Flush()
}
