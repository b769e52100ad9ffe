package remote

import (
	"container/list"
	"sync"

	"github.com/yoredb/yore/persistence/internal/backup/manifest"
)

const (
	// minCacheBytes holds what one search needs, so that no block is fetched twice in a row.
	minCacheBytes = 1 << 20
	// blockOverhead is about what a block takes in the cache, apart from its bytes.
	blockOverhead = 160
)

// A blockKind says what a block is a part of.
type blockKind uint8

const (
	dataBlock blockKind = iota
	indexBlock
	builtIndex // all of an index that the backup lacks
)

// A blockID stays valid because a manifest.File never changes.
type blockID struct {
	file   *manifest.File
	kind   blockKind
	number int64
}

type block struct {
	id   blockID
	data []byte
}

// A cache drops the blocks that were used least recently. It is safe for concurrent use.
type cache struct {
	capacity int64

	mu     sync.Mutex
	blocks map[blockID]*list.Element
	order  list.List // of block, the most recently used first
	bytes  int64
}

func newCache(capacity int64) *cache {
	return &cache{capacity: max(capacity, minCacheBytes), blocks: make(map[blockID]*list.Element)}
}

// get returns nil if the block is not held. Its bytes must not be changed.
func (c *cache) get(id blockID) []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	e := c.blocks[id]
	if e == nil {
		return nil
	}
	c.order.MoveToFront(e)
	return e.Value.(block).data
}

// put keeps data, unless it would take more than half of the cache.
func (c *cache) put(id blockID, data []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.blocks[id] == nil && int64(cap(data)) <= c.capacity/2 {
		c.blocks[id] = c.order.PushFront(block{id, data})
		c.bytes += int64(cap(data)) + blockOverhead
	}
	c.shrink(c.capacity)
}

func (c *cache) clear() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.shrink(0)
}

// shrink drops blocks until the rest take no more than so many bytes. It needs c.mu.
func (c *cache) shrink(bytes int64) {
	for c.bytes > bytes {
		oldest := c.order.Remove(c.order.Back()).(block)
		delete(c.blocks, oldest.id)
		c.bytes -= int64(cap(oldest.data)) + blockOverhead
	}
}

func (c *cache) used() int64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.bytes
}
