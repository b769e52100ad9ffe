package query

import (
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/history"
)

// undoKeyMemory is a little more than an undo holds for a small key.
const undoKeyMemory = 1200

// An undoPart limits a dry run to some keys. The zero undoPart has all keys, and no limit.
type undoPart struct {
	keys      history.KeyPart
	maxMemory int64 // once it is divisible

	first     uint64 // the hash of the first key that it was seen to have
	seen      bool
	divisible bool // it has keys of two hashes
	flushed   int  // how many keys it had before a flush, if they have been counted
}

func (p *undoPart) has(key []byte) bool {
	if p.keys == 0 {
		return true
	}
	hash := commit.KeyHash(key)
	if !p.keys.Has(hash) {
		return false
	}
	if !p.seen {
		p.first, p.seen = hash, true
	}
	p.divisible = p.divisible || hash != p.first
	return true
}

// overflows reports whether so many keys are sure to need a split, before their values are loaded.
func (p *undoPart) overflows(keys int) bool {
	return p.divisible && int64(keys)*undoKeyMemory > p.maxMemory
}

// smaller returns the part to try after this one was too large, or 0.
func (p *undoPart) smaller() history.KeyPart {
	if !p.divisible {
		return 0
	}
	part := p.keys.FirstHalf()
	for keys := p.flushed / 2; p.overflows(keys); keys /= 2 {
		part = part.FirstHalf()
	}
	return part
}

// next returns the part that follows one which took some memory.
func (p *undoPart) next(memory int64) history.KeyPart {
	if p.keys == 0 {
		return 0
	}
	return p.keys.Next(memory < p.maxMemory/4)
}
