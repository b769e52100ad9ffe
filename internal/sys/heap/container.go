package heap

import (
	"math"
	"os"
	"runtime/debug"
	"time"

	"github.com/yoredb/yore/internal/sys/process"
)

const (
	// containerInterval is the time between readings in a container that is over half full.
	containerInterval = 50 * time.Millisecond
	// rereadInterval is how soon a change to the container's limit is noticed.
	rereadInterval = 10 * time.Second
)

// A container keeps the Go runtime's memory limit in step with the container's.
type container struct {
	limit   int64 // 0 if there is none
	readAt  time.Time
	applied int64
}

// ceiling is what the process tries to stay under. The rest of the limit is left for the program's
// code, the kernel's buffers, and files that are being written.
func (c *container) ceiling() int64 { return c.limit - c.limit/8 }

// runtimeLimit gives Go what the store's pages leave of the ceiling. It is never so low that the
// collector would run without pause: there is always room for some garbage above what is live.
func (c *container) runtimeLimit(r reading) int64 {
	if c.limit == 0 {
		return math.MaxInt64
	}
	return max(c.ceiling()-r.pages, r.overhead+r.live+max(r.live/8, headroom))
}

// follow sets the runtime's limit, unless the operator has chosen one.
func (c *container) follow(r reading) {
	if time.Since(c.readAt) >= rereadInterval {
		c.limit, c.readAt = process.MemoryLimit(), time.Now()
	}
	if limit := c.runtimeLimit(r); limit != c.applied && os.Getenv("GOMEMLIMIT") == "" {
		c.applied = limit
		debug.SetMemoryLimit(limit)
	}
}
