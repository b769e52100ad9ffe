package set

import (
	"slices"

	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/dict"
)

// large is a set that has outgrown packing.
type large struct{ dict.Map[struct{}] }

func unpack(whole []byte) *large {
	l := new(large)
	for member := range members(whole) {
		l.Insert(member)
	}
	return l
}

// AppendWhole implements value.Large.
func (l *large) AppendWhole(dst []byte) []byte {
	if l.Empty() {
		return dst
	}
	dst = value.AppendUint(append(slices.Grow(dst, l.KeyBytes()+2*l.Len()), tableForm), uint64(l.Len()))
	for i := range l.Len() {
		dst = value.AppendItem(dst, l.Bytes(i))
	}
	return dst
}

// Empty implements value.Large.
func (l *large) Empty() bool { return l.Len() == 0 }
