package admincmd

import (
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/yoredb/yore/internal/sys/process"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/engine"
)

const memoryReportTips = command.TipVaries + " " + command.TipEverywhere + " response_policy:special"

var memoryCommand = command.Command{Name: "memory", Arity: -2, Since: "4.0.0", Summary: "Look at the server's use of memory.", Subcommands: []command.Command{
	{
		Name: "usage", Arity: -3, Since: "4.0.0", Run: memoryUsage,
		Flags: command.ReadOnly,
		Keys:  objectKey, NoEvents: true,
		Syntax:  "key [SAMPLES count]",
		Summary: "Give the bytes that a key counts for against maxmemory. It needs no samples.",
	},
	{
		Name: "stats", Arity: 2, Since: "4.0.0", Run: engine.WithSession(memoryStats),
		Scope:   command.ReadsStats,
		Tips:    memoryReportTips,
		Summary: "Give the figures of memory in use.",
	},
	{
		Name: "doctor", Arity: 2, Since: "4.0.0", Run: engine.WithSession(memoryDoctor),
		Scope:   command.ReadsStats,
		Tips:    memoryReportTips,
		Summary: "Describe in words the memory in use, and its limit.",
	},
	{
		Name: "malloc-stats", Arity: 2, Since: "4.0.0", Run: memoryMallocStats,
		Tips:    memoryReportTips,
		Summary: "Give the figures of Go's allocator, which holds everything but the slabs.",
	},
	{
		Name: "purge", Arity: 2, Since: "4.0.0", Run: engine.WithSession(memoryPurge),
		Tips:    command.TipEverywhere + command.TipAllSucceeded,
		Summary: "Collect garbage and return free memory to the operating system.",
	},
}}

func memoryUsage(c *command.Call, args [][]byte) error {
	for options := args[1:]; len(options) > 0; options = options[2:] {
		if len(options) < 2 || !command.IsWord(options[0], "SAMPLES") {
			return command.ErrSyntax
		}
		if samples, err := command.ParseInt(options[1]); err != nil {
			return err
		} else if samples < 0 {
			return command.ErrSyntax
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
func memoryStats(c *engine.Call, _ [][]byte) error {
	f := c.Stats()
	used := f.Data.Memory
	resident, known := process.ResidentBytes()
	known = known && used > 0

	c.Out.Map(6 + 2*int(command.OneIf(known)))
	c.IntField("peak.allocated", f.PeakMemory)
	c.IntField("total.allocated", used)
	c.IntField("keys.count", f.Data.Keys)
	c.IntField("keys.bytes-per-key", used/max(f.Data.Keys, 1))
	c.IntField("dataset.bytes", used)
	c.Out.BulkString("peak.percentage")
	c.Out.Double(100 * float64(used) / float64(max(f.PeakMemory, 1)))
	if known {
		c.Out.BulkString("fragmentation")
		c.Out.Double(float64(resident) / float64(used))
		c.IntField("fragmentation.bytes", resident-used)
	}
	return nil
}

func memoryDoctor(c *engine.Call, _ [][]byte) error {
	f, s := c.Stats(), c.Engine.Settings()
	text := fmt.Sprintf("Keys: %d, which take %d bytes. The most seen is %d bytes.\n", f.Data.Keys, f.Data.Memory, f.PeakMemory)
	if resident, ok := process.ResidentBytes(); ok {
		text += fmt.Sprintf("The whole process holds %d bytes.\n", resident)
	}
	if s.MaxMemory > 0 {
		text += fmt.Sprintf("The keys take %.0f%% of maxmemory, where the policy is %s.\n",
			100*float64(f.Data.Memory)/float64(s.MaxMemory), s.MaxMemoryPolicy)
	} else {
		text += "There is no limit in bytes: set maxmemory to have one.\n"
	}
	c.Out.Verbatim(text)
	return nil
}

func memoryMallocStats(c *command.Call, _ [][]byte) error {
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	c.Out.Verbatim(fmt.Sprintf(
		"heap_allocated:%d\nheap_objects:%d\nheap_idle:%d\nheap_released:%d\nstacks:%d\nnext_collection_at:%d\ncollections:%d\n",
		m.HeapAlloc, m.HeapObjects, m.HeapIdle, m.HeapReleased, m.StackInuse, m.NextGC, m.NumGC))
	return nil
}

func memoryPurge(c *engine.Call, _ [][]byte) error {
	c.OutsideTx(debug.FreeOSMemory)
	c.Out.OK()
	return nil
}
