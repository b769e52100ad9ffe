package slab

import (
	"sync/atomic"

	"github.com/yoredb/yore/internal/sys/mem"
)

// A huge record has a mem.Block to itself, in which its value starts at a fixed place:
//
//	0                     valueOffset
//	unused   header key   value …
//
// So the value can grow, or take another key, and stay where it is.

const (
	// HugeSize is the size from which a record is huge. A smaller one is copied in a few milliseconds.
	HugeSize = 8 << 20

	valueOffset = mem.PageSize
	// maxHugeKey is the longest key that fits before the value. A record with a longer one is only large.
	maxHugeKey = valueOffset - largeHeaderSize
)

// A sharedBlock is freed when neither a page nor a view holds it.
type sharedBlock struct {
	*mem.Block
	holders atomic.Int32
}

// hold and release do nothing to nil.
func (b *sharedBlock) hold() *sharedBlock {
	if b != nil {
		b.holders.Add(1)
	}
	return b
}

func (b *sharedBlock) release() {
	if b != nil && b.holders.Add(-1) == 0 {
		b.Free()
	}
}

// hugePage returns the page for a record of size bytes in a block.
func hugePage(b *sharedBlock, keyLen, size int) Page {
	return Page{data: b.Bytes()[maxHugeKey-keyLen:][:size], size: int32(size), count: 1, block: b}
}

// AllocForKey is Alloc for a record whose key has a known length, which lets it be huge.
func (s *Slabs) AllocForKey(keyLen, size int) Ref {
	if size < HugeSize || keyLen > maxHugeKey {
		return s.Alloc(size)
	}
	b := &sharedBlock{Block: mem.NewBlock(maxHugeKey - keyLen + size)}
	return MakeRef(s.addPage(hugePage(b.hold(), keyLen, size)), 0)
}

// Extend makes the slot at r longer without moving it, and reports whether it could.
func (s *Slabs) Extend(r Ref, size int) bool {
	p := &s.pages[r.page()]
	if p.block == nil || size <= int(p.size) {
		return false
	}
	keyLen := len(p.Record(0).Key())
	if !p.block.Grow(maxHugeKey - keyLen + size) {
		return false
	}
	p.data, p.size = p.block.Bytes()[maxHugeKey-keyLen:][:size], int32(size)
	return true
}

// CanGive reports whether TakeValue can give the value at r to a key.
func (s *Slabs) CanGive(r Ref, key []byte) bool {
	return s.pages[r.page()].block != nil && len(key) <= maxHugeKey
}

// TakeValue returns a new record for key, with the value of a dead record, which is unreadable
// afterwards. The caller goes on to call Record.SetMeta. A view of the value goes with it.
func (s *Slabs) TakeValue(key []byte, from *Slabs, dead Ref) Ref {
	old := &from.pages[dead.page()]
	rec := old.Record(0)
	valueLen := len(rec.Value())
	p := hugePage(old.block, len(key), len(rec)-len(rec.Key())+len(key))
	p.view = old.view
	// The old page keeps its number until Reclaim, with a dead record of its own.
	*old = Page{data: make([]byte, MaxSlotSize+1), size: MaxSlotSize + 1, count: 1, Due: Never}
	old.data[atFlags] = flagDead
	p.Record(0).Format(allWords, key, valueLen)
	return MakeRef(s.addPage(p), 0)
}
