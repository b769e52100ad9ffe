package command

import (
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/yoredb/yore/internal/types/kv"
)

const memoryReportTips = tipVaries + " " + tipEverywhere + " response_policy:special"

var memoryCommand = command{name: "memory", arity: -2, since: "4.0.0", summary: "Look at the server's use of memory.", subcommands: []command{
	{
		name: "usage", arity: -3, flags: readOnly, keys: objectKey, run: memoryUsage, since: "4.0.0",
		quiet:  true,
		syntax: "key [SAMPLES count]", summary: "Give the bytes that a key counts for against maxmemory. It needs no samples.",
	},
	{
		name: "stats", arity: 2, scope: survey, run: memoryStats, since: "4.0.0", tips: memoryReportTips,
		summary: "Give the figures of memory in use.",
	},
	{
		name: "doctor", arity: 2, scope: survey, run: memoryDoctor, since: "4.0.0", tips: memoryReportTips,
		summary: "Describe in words the memory in use, and its limit.",
	},
	{
		name: "malloc-stats", arity: 2, run: memoryMallocStats, since: "4.0.0", tips: memoryReportTips,
		summary: "Give the figures of Go's allocator, which holds everything but the slabs.",
	},
	{
		name: "purge", arity: 2, run: memoryPurge, since: "4.0.0", tips: tipEverywhere + tipAllSucceeded,
		summary: "Collect garbage and return free memory to the operating system.",
	},
}}

func memoryUsage(c *Call, args [][]byte) error {
	for options := args[1:]; len(options) > 0; options = options[2:] {
		if len(options) < 2 || !isWord(options[0], "SAMPLES") {
			return errSyntax
		}
		if samples, err := parseInt(options[1]); err != nil {
			return err
		} else if samples < 0 {
			return errSyntax
		}
	}
	if kind, _, size := c.Tx.Peek(args[0]); kind != kv.None {
		c.Out.Int(size)
	} else {
		c.Out.Null()
	}
	return nil
}

// memoryStats gives those of Redis's fields that have a counterpart, with the
// meanings that they have in INFO.
func memoryStats(c *Call, _ [][]byte) error {
	f := c.figures()
	used := f.data.Memory
	resident, known := residentBytes()
	known = known && used > 0

	c.Out.Map(6 + 2*int(oneIf(known)))
	c.intField("peak.allocated", f.peakMemory)
	c.intField("total.allocated", used)
	c.intField("keys.count", f.data.Keys)
	c.intField("keys.bytes-per-key", used/max(f.data.Keys, 1))
	c.intField("dataset.bytes", used)
	c.Out.BulkString("peak.percentage")
	c.Out.Double(100 * float64(used) / float64(max(f.peakMemory, 1)))
	if known {
		c.Out.BulkString("fragmentation")
		c.Out.Double(float64(resident) / float64(used))
		c.intField("fragmentation.bytes", resident-used)
	}
	return nil
}

func memoryDoctor(c *Call, _ [][]byte) error {
	f, s := c.figures(), c.engine.Settings()
	text := fmt.Sprintf("Keys: %d, which take %d bytes. The most seen is %d bytes.\n", f.data.Keys, f.data.Memory, f.peakMemory)
	if resident, ok := residentBytes(); ok {
		text += fmt.Sprintf("The whole process holds %d bytes.\n", resident)
	}
	if s.MaxMemory > 0 {
		text += fmt.Sprintf("The keys take %.0f%% of maxmemory, where the policy is %s.\n",
			100*float64(f.data.Memory)/float64(s.MaxMemory), s.MaxMemoryPolicy)
	} else {
		text += "There is no limit in bytes: set maxmemory to have one.\n"
	}
	c.Out.Verbatim(text)
	return nil
}

func memoryMallocStats(c *Call, _ [][]byte) error {
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	c.Out.Verbatim(fmt.Sprintf(
		"heap_allocated:%d\nheap_objects:%d\nheap_idle:%d\nheap_released:%d\nstacks:%d\nnext_collection_at:%d\ncollections:%d\n",
		m.HeapAlloc, m.HeapObjects, m.HeapIdle, m.HeapReleased, m.StackInuse, m.NextGC, m.NumGC))
	return nil
}

func memoryPurge(c *Call, _ [][]byte) error {
	c.outsideTx(debug.FreeOSMemory)
	c.Out.OK()
	return nil
}
