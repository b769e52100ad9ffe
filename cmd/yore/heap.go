package main

import (
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// Large collections live on the Go heap, which the collector lets grow to twice what
// is in use and gives back only slowly. That headroom buys speed under load, and is
// waste when the load has gone. So the process returns it when it falls quiet.
const (
	heapInterval = 500 * time.Millisecond
	// quietBytes is the most that a quiet process allocates in an interval.
	quietBytes = 1 << 20
	// worthReturning is the least growth that is worth a collection.
	worthReturning = 8 << 20
)

// A heapWatch decides when to return memory, from readings taken at intervals.
type heapWatch struct {
	allocated uint64 // in all, at the last reading
	floor     uint64 // the least that has been held since memory was last returned
}

func (w *heapWatch) due(allocated, held uint64) bool {
	quiet := allocated-w.allocated < quietBytes
	w.allocated, w.floor = allocated, min(w.floor, held)
	return quiet && held-w.floor > max(worthReturning, w.floor/8)
}

// returnIdleHeap runs for the life of the process.
func returnIdleHeap() {
	var w heapWatch
	for range time.Tick(heapInterval) {
		if w.due(readHeap()) {
			debug.FreeOSMemory()
			w.allocated, w.floor = readHeap()
		}
	}
}

// readHeap returns the bytes allocated so far, and those held from the system now.
func readHeap() (allocated, held uint64) {
	samples := []metrics.Sample{
		{Name: "/gc/heap/allocs:bytes"},
		{Name: "/memory/classes/total:bytes"},
		{Name: "/memory/classes/heap/released:bytes"},
	}
	metrics.Read(samples)
	return samples[0].Value.Uint64(), samples[1].Value.Uint64() - samples[2].Value.Uint64()
}
