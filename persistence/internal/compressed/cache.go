package compressed

import (
	"sync"
	"sync/atomic"
)

// cacheSlots makes the cache 4 MB when full.
const cacheSlots = 256

// cache holds the blocks that were last read in part, for all the files of the process.
var cache blockCache

// A blockCache is direct-mapped: each block has one slot in which it may be kept, and
// neighbouring blocks have different slots.
type blockCache struct {
	lastID atomic.Uint64
	slots  [cacheSlots]cacheSlot
}

type cacheSlot struct {
	mu    sync.Mutex
	file  uint64 // 0 while the slot is empty
	block int
	plain []byte

	// These name the last block that askedBefore was called for.
	askedFile  uint64
	askedBlock int
}

// newID returns a name for a file that no other has had.
func (c *blockCache) newID() uint64 { return c.lastID.Add(1) }

func (c *blockCache) slot(file uint64, block int) *cacheSlot {
	return &c.slots[(file*37+uint64(block))%cacheSlots]
}

// read copies to p a block's bytes from skip on, if the block is held.
func (c *blockCache) read(file uint64, block int, p []byte, skip int) (n int, ok bool) {
	s := c.slot(file, block)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.file != file || s.block != block {
		return 0, false
	}
	return copy(p, s.plain[skip:]), true
}

// askedBefore takes note of a block, and reports whether it was also the last that its slot noted.
func (c *blockCache) askedBefore(file uint64, block int) bool {
	s := c.slot(file, block)
	s.mu.Lock()
	defer s.mu.Unlock()
	again := s.askedFile == file && s.askedBlock == block
	s.askedFile, s.askedBlock = file, block
	return again
}

func (c *blockCache) keep(file uint64, block int, plain []byte) {
	s := c.slot(file, block)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.file, s.block, s.plain = file, block, append(s.plain[:0], plain...)
}
