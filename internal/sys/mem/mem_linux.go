package mem

import (
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// regionSize is how much address space is mapped at once. Large regions keep
	// the process far below the kernel's limit on mappings.
	regionSize = 64 << 20
	// hugeSize is that of the kernel's huge pages, on the usual machines.
	hugeSize = 2 << 20
)

// A pageSource holds mapped pages that are not in use. Most have no memory behind them.
type pageSource struct {
	freed  []*Page
	region []byte
	// What is left of the region's last pieces: one as it was mapped, and one of a huge page.
	plain, huge []byte
}

func (c *pageSource) get(soonFull bool) *Page {
	if n := len(c.freed); n > 0 {
		p := c.freed[n-1]
		c.freed = c.freed[:n-1]
		return p
	}
	from := &c.plain
	if soonFull {
		from = &c.huge
	}
	if len(*from) == 0 {
		if *from = c.piece(); soonFull {
			fillHuge(*from)
		}
	}
	p := (*Page)(*from)
	*from = (*from)[PageSize:]
	return p
}

// piece returns address space of the size and alignment of a huge page.
func (c *pageSource) piece() (piece []byte) {
	if len(c.region) < hugeSize {
		region, err := unix.Mmap(-1, 0, regionSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
		if err != nil {
			panic(fmt.Sprintf("out of memory: mapping %d bytes: %v", regionSize, err))
		}
		// Left to itself, the kernel would join freed and half-used pages into huge ones, and
		// so keep them resident. One that has none refuses all this advice, which is as good.
		_ = unix.Madvise(region, unix.MADV_NOHUGEPAGE)
		c.region = region[-uintptr(unsafe.Pointer(&region[0]))%hugeSize:]
	}
	piece, c.region = c.region[:hugeSize], c.region[hugeSize:]
	return piece
}

// fillHuge backs a piece with one huge page, if there is one to be had. That takes one
// fault in place of 512, and one entry of the processor's cache of addresses.
func fillHuge(piece []byte) {
	_ = unix.Madvise(piece, unix.MADV_HUGEPAGE)
	piece[0] = 0
	_ = unix.Madvise(piece, unix.MADV_NOHUGEPAGE)
}

func (c *pageSource) put(p *Page) {
	// If the advice is refused the page stays resident and is still reused.
	_ = unix.Madvise(p[:], unix.MADV_DONTNEED)
	c.freed = append(c.freed, p)
}
