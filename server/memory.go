package server

import (
	"fmt"

	"github.com/yoredb/yore/internal/sys/heap"
)

// fixedMemory is the part of the sizing rule that does not grow with the data: the process at rest,
// and the buffers of a snapshot or a restart.
const fixedMemory = 96 << 20

// largestMaxMemory applies the sizing rule, which is that a container needs 1.5 times maxmemory plus fixedMemory.
func largestMaxMemory(limit int64) int64 { return max(limit-fixedMemory, 0) / 3 * 2 }

// setMaxMemory tells the collector of maxmemory, and warns if the kernel may kill the process before it is reached.
func (s *Server) setMaxMemory(maxMemory int64) {
	s.maxMemory = maxMemory
	heap.SetLimit(maxMemory)
	limit := s.machine.MemoryLimit()
	largest := largestMaxMemory(limit)
	if limit == 0 || maxMemory > 0 && maxMemory <= largest {
		return
	}
	problem := "maxmemory leaves too little room under the container's memory limit"
	if maxMemory == 0 {
		problem = "maxmemory is not set, but the container has a memory limit"
	}
	advice := fmt.Sprintf("set maxmemory to %dmb or less, or raise the limit", largest>>20)
	if largest < 1<<20 {
		advice = fmt.Sprintf("raise the limit to 1.5 times maxmemory plus %dmb", fixedMemory>>20)
	}
	s.log.Warn(problem+", so the kernel may kill the server: "+advice, "maxmemory", maxMemory, "container_memory_limit", limit)
}
