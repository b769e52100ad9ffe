package zset

import (
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/dict"
)

// A view shares the order's nodes, which the order copies before it changes them.
type view struct {
	members *dict.View[float64]
	order   subtree
}

// View implements value.Large.
func (t *tree) View() value.View { return &view{t.members.View(), t.order.share()} }

// Close implements value.View.
func (v *view) Close() {
	v.members.Close()
	v.order = subtree{}
}

func (v *view) ascend(visit Visitor) {
	for rest := (Span{To: v.members.Len()}); rest.Len() > 0; {
		for _, it := range v.order.take(&rest, false) {
			if member, _ := v.members.At(it.at()); !visit(member, it.score()) {
				return
			}
		}
	}
}

// Pieces implements value.View.
func (v *view) Pieces(yield func([]byte) bool) {
	cut, first := value.Cutter{Yield: yield}, true
	v.ascend(func(member []byte, score float64) bool {
		if first {
			first = false
			return cut.Whole(appendEntry(nil, member, score))
		}
		cut.Patch = appendEntry(append(cut.Patch, opSet), member, score)
		return cut.EndStep()
	})
	cut.Flush()
}
