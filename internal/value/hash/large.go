package hash

import (
	"slices"

	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/dict"
)

// large is a hash that has outgrown packing.
type large struct {
	dict.Map[[]byte]
	valueBytes int // the values' capacity
}

func unpack(whole []byte) *large {
	l := new(large)
	for field, val := range pairs(whole) {
		l.set(field, val)
	}
	return l
}

func (l *large) at(i int) (field, val []byte) { return l.Bytes(i), slices.Clip(l.Value(i)) }

func (l *large) get(field []byte) ([]byte, bool) {
	i, found := l.Find(field)
	if !found {
		return nil, false
	}
	return slices.Clip(l.Value(i)), true
}

// set writes over the old value unless that would waste much of its room, or a view
// may be reading it.
func (l *large) set(field, val []byte) bool {
	i, added := l.Insert(field)
	stored := l.Edit(i)
	room := cap(*stored)
	if len(val) > room || room > 2*len(val)+16 || l.Viewed() {
		*stored = []byte{}
	}
	*stored = append((*stored)[:0], val...)
	l.valueBytes += cap(*stored) - room
	return added
}

func (l *large) delete(i int) {
	l.valueBytes -= cap(l.Value(i))
	l.Delete(i)
}

// AppendWhole implements value.Large.
func (l *large) AppendWhole(dst []byte) []byte {
	if l.Empty() {
		return dst
	}
	dst = value.AppendUint(slices.Grow(dst, l.KeyBytes()+l.valueBytes+4*l.Len()), uint64(l.Len()))
	for i := range l.Len() {
		dst = appendPair(dst, l.Bytes(i), l.Value(i))
	}
	return dst
}

// Size implements value.Large.
func (l *large) Size() int { return l.Map.Size() + l.valueBytes }

// Empty implements value.Large.
func (l *large) Empty() bool { return l.Len() == 0 }

// Prefetch implements value.Prefetcher.
func (l *large) Prefetch(field []byte, step int) uint64 {
	sum, val := l.PrefetchValue(field, step)
	if val != nil && len(*val) > 0 {
		sum += uint64((*val)[0]) + uint64((*val)[len(*val)-1])
	}
	return sum
}
