package set

import (
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/dict"
)

type view struct{ *dict.View[struct{}] }

// View implements value.Large.
func (l *large) View() value.View { return view{l.Map.View()} }

// Pieces implements value.View.
func (v view) Pieces(yield func([]byte) bool) {
	shape.Pieces([]byte{tableForm}, func(row func(member, _ []byte) bool) {
		v.members(func(member []byte) bool { return row(member, nil) })
	}, yield)
}

func (v view) members(yield func([]byte) bool) {
	v.All(func(member []byte, _ struct{}) bool { return yield(member) })
}
