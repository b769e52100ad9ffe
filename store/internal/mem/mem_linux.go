package mem

import (
	"fmt"

	"golang.org/x/sys/unix"
)

// regionSize is how much address space is mapped at once. Large regions keep
// the process far below the kernel's limit on mappings.
const regionSize = 64 << 20

// coldPages are mapped pages with no memory behind them.
type coldPages struct {
	freed  []*Page
	region []byte
}

func (c *coldPages) get() *Page {
	if n := len(c.freed); n > 0 {
		p := c.freed[n-1]
		c.freed = c.freed[:n-1]
		return p
	}
	if len(c.region) == 0 {
		region, err := unix.Mmap(-1, 0, regionSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
		if err != nil {
			panic(fmt.Sprintf("out of memory: mapping %d bytes: %v", regionSize, err))
		}
		// Huge pages would keep freed and half-used pages resident. A kernel
		// without them refuses the advice, which is as good.
		_ = unix.Madvise(region, unix.MADV_NOHUGEPAGE)
		c.region = region
	}
	p := (*Page)(c.region)
	c.region = c.region[PageSize:]
	return p
}

func (c *coldPages) put(p *Page) {
	// If the advice is refused the page stays resident and is still reused.
	_ = unix.Madvise(p[:], unix.MADV_DONTNEED)
	c.freed = append(c.freed, p)
}
