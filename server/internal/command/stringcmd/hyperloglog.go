package stringcmd

import (
	"sync"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/hll"
)

// HyperLogLogFamily holds the commands on HyperLogLogs, which are stored as strings.
var HyperLogLogFamily = command.Family{Title: "HyperLogLog", Group: "hyperloglog", ACL: command.ACLHyperLogLog, Commands: []command.Command{
	{
		Name: "pfadd", Arity: -2, Since: "2.8.9", Run: pfadd,
		Flags: command.Write | command.DenyOOM | command.Fast,
		Keys:  command.OneKey(command.KeyRW | command.KeyInsert), Event: command.StringEvent("pfadd"),
		Syntax: "key [element [element ...]]", Summary: "Count elements in a HyperLogLog, and say whether that changed it.",
	},
	{
		// The key spec is Redis's, whose PFCOUNT caches its answer in the value.
		Name: "pfcount", Arity: -2, Flags: command.ReadOnly, Keys: command.EveryKey(command.KeyRW|command.KeyAccess, 1),
		Run: pfcount, Since: "2.8.9",
		Syntax: "key [key ...]", Summary: "Estimate how many distinct elements some HyperLogLogs have seen between them.",
	},
	{
		Name: "pfmerge", Arity: -2, Since: "2.8.9", Run: pfmerge,
		Flags:   command.Write | command.DenyOOM,
		Keys:    []command.KeySpec{{Use: command.KeyRW | command.KeyAccess | command.KeyInsert, At: 1}, {Use: command.Reads, At: 2, Last: -1}},
		Syntax:  "destination:key [source:key [source:key ...]]",
		Summary: "Count the elements of other HyperLogLogs in this one.",
	},
}}

// hllCounter caches estimates by the content of the value, so all servers in a process can share it.
var hllCounter hll.Counter

// hllEditors spares each session a buffer of its own.
var hllEditors = sync.Pool{New: func() any { return new(hll.Editor) }}

// readHLL returns nil for an absent key.
func readHLL(c *command.Call, key []byte) ([]byte, error) {
	value, found, err := c.Tx.Get(key)
	if found && !hll.Valid(value) {
		return nil, command.Error("WRONGTYPE Key is not a valid HyperLogLog string value.")
	}
	return value, err
}

// editHLL creates or changes the HyperLogLog at key, unless edit fails. It logs only
// the bytes that differ where it can.
func editHLL(c *command.Call, key []byte, edit func(*hll.Editor) error) (changed bool, err error) {
	value, err := readHLL(c, key)
	if err != nil {
		return false, err
	}
	editor := hllEditors.Get().(*hll.Editor)
	defer hllEditors.Put(editor)
	defer editor.Reset(nil) // let go of the store's bytes
	editor.Reset(value)
	if err := edit(editor); err != nil || !editor.Changed() {
		return false, err
	}
	patches, ok := editor.Patches()
	if !ok {
		_, err = c.Tx.Set(key, editor.Value(), kv.KeepDeadline)
	}
	for i := 0; i < len(patches) && err == nil; i++ {
		_, err = c.Tx.SetRange(key, int64(patches[i].Offset), patches[i].Data)
	}
	return true, err
}

func uniteHLLs(c *command.Call, union *hll.Union, keys [][]byte) error {
	for _, key := range keys {
		value, err := readHLL(c, key)
		if value != nil {
			err = union.Include(value)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func pfadd(c *command.Call, args [][]byte) error {
	changed, err := editHLL(c, args[0], func(editor *hll.Editor) error {
		for _, element := range args[1:] {
			if err := editor.Add(element); err != nil {
				return err
			}
		}
		return nil
	})
	c.Out.Int(command.OneIf(changed))
	return err
}

func pfcount(c *command.Call, args [][]byte) error {
	if len(args) > 1 {
		return pfcountUnion(c, args)
	}
	var n int64
	value, err := readHLL(c, args[0])
	if value != nil {
		n, err = hllCounter.Count(value)
	}
	c.Out.Int(n)
	return err
}

func pfcountUnion(c *command.Call, keys [][]byte) error {
	var union hll.Union
	err := uniteHLLs(c, &union, keys)
	c.Out.Int(union.Count())
	return err
}

func pfmerge(c *command.Call, args [][]byte) error {
	var union hll.Union
	c.NotifyIfAbsent(args...)
	if err := uniteHLLs(c, &union, args); err != nil {
		return err
	}
	_, err := editHLL(c, args[0], func(editor *hll.Editor) error { return editor.Merge(&union) })
	c.Notify(command.StringEvent("pfadd"), args[0])
	c.Out.OK()
	return err
}
