package vfs

import (
	"container/list"
	"sync"
	"time"

	"github.com/yoredb/yore/internal/sys/process"
)

// MaxReadDescriptors returns how many descriptors all the files that OS has opened for reading
// hold between them: an eighth of the process's limit, but from 4 to 256.
func MaxReadDescriptors() int { return processDescriptors().limit }

// The limit is the process's, so every folder shares one cache.
var processDescriptors = sync.OnceValue(func() *descriptorCache {
	return &descriptorCache{limit: min(max(process.FileLimit()/8, 4), 256)}
})

// A descriptorCache bounds how many readers hold a descriptor. It comes close to evicting the least
// recently used, by the second-chance rule, so that a read only sets a flag.
//
// A reader's lock is taken before the cache's. With the cache's held, another reader's is only tried.
type descriptorCache struct {
	limit int

	mu      sync.Mutex
	holders list.List // of *osReader, the next to be considered for eviction first
}

// admit gives a place to r, whose lock the caller holds. If every place is in the middle of a read,
// it waits for one to end.
func (c *descriptorCache) admit(r *osReader) {
	for !c.tryAdmit(r) {
		time.Sleep(100 * time.Microsecond)
	}
}

func (c *descriptorCache) tryAdmit(r *osReader) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	for looks := 2 * c.limit; c.holders.Len() >= c.limit; looks-- {
		if looks == 0 {
			return false
		}
		first := c.holders.Front()
		other := first.Value.(*osReader)
		if other.used.Swap(false) || !other.mu.TryLock() {
			c.holders.MoveToBack(first)
			continue
		}
		_ = other.file.Close() // it was only read
		other.file, other.place = nil, nil
		other.mu.Unlock()
		c.holders.Remove(first)
	}
	r.place = c.holders.PushBack(r)
	return true
}

// leave frees r's place, if it has one. The caller holds r's lock.
func (c *descriptorCache) leave(r *osReader) {
	if r.place != nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.holders.Remove(r.place)
		r.place = nil
	}
}
