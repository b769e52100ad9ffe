package server

import (
	"fmt"

	"github.com/yoredb/yore/internal/sys/heap"
)

// fixedMemory is the part of the sizing rule that does not grow with the data: the process at rest,
// and the buffers of a snapshot or a restart.
const fixedMemory = 96 << 20

// restingMemory is about what the process takes with no data and no clients.
const restingMemory = 32 << 20

// usableMemory returns what the container allows for data and replies together, or 0 if it has no limit.
func (s *Server) usableMemory() int64 {
	if limit := s.machine.MemoryLimit(); limit > 0 {
		return max(limit-restingMemory, 1)
	}
	return 0
}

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
