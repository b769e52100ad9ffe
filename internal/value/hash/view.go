package hash

import (
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/dict"
)

type view struct{ *dict.View[[]byte] }

// View implements value.Large.
func (l *large) View() value.View { return view{l.Map.View()} }

// Pieces implements value.View.
func (v view) Pieces(yield func([]byte) bool) { shape.Pieces(nil, v.All, yield) }
