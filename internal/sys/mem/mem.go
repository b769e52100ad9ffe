// Package mem hands out pages of memory that the garbage collector neither
// scans nor counts. It also prefetches memory into the processor's cache.
//
// Address space is never unmapped, only emptied, so a slice kept by mistake
// reads stale bytes or zeros and cannot fault.
package mem

import (
	"sync"
	"unsafe"
)

const (
	// PageSize is the size of every page in bytes.
	PageSize = 64 << 10
	// PageWords is the size of every page in 64-bit words.
	PageWords = PageSize / 8

	// maxResident is how many freed pages keep their memory, so that a store
	// hovering at a page boundary makes no system calls.
	maxResident = 32
)

// A Page must hold no Go pointers.
type Page [PageSize]byte

// Words returns the page as words.
func (p *Page) Words() *[PageWords]uint64 { return (*[PageWords]uint64)(unsafe.Pointer(p)) }

// PageOf is the inverse of Words.
func PageOf(words *[PageWords]uint64) *Page { return (*Page)(unsafe.Pointer(words)) }

var pool struct {
	sync.Mutex
	resident []*Page
	source   pageSource
	inUse    int
}

// InUse returns how many pages have been handed out and not taken back, alone or in blocks.
func InUse() int {
	pool.Lock()
	defer pool.Unlock()
	return pool.inUse
}

// Get returns a page with arbitrary contents. soonFull says that little of it will stay
// unused for long, so that it may as well have all its memory now.
func Get(soonFull bool) *Page {
	pool.Lock()
	defer pool.Unlock()
	pool.inUse++
	if n := len(pool.resident); n > 0 {
		p := pool.resident[n-1]
		pool.resident = pool.resident[:n-1]
		return p
	}
	return pool.source.get(soonFull)
}

// Put takes a page back and, past a small reserve, returns its memory to the
// operating system.
func Put(p *Page) {
	pool.Lock()
	defer pool.Unlock()
	pool.inUse--
	if len(pool.resident) < maxResident {
		pool.resident = append(pool.resident, p)
		return
	}
	pool.source.put(p)
}
