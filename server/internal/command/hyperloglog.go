package command

import (
	"sync"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/hll"
)

var hyperLogLogFamily = family{title: "HyperLogLog", group: "hyperloglog", acl: aclHyperLogLog, commands: []command{
	{
		name: "pfadd", arity: -2, flags: write | denyOOM | fast, keys: oneKey(keyRW | keyInsert), run: pfadd, since: "2.8.9",
		event:  stringEvent("pfadd"),
		syntax: "key [element [element ...]]", summary: "Count elements in a HyperLogLog, and say whether that changed it.",
	},
	{
		// The key spec is Redis's, whose PFCOUNT caches its answer in the value.
		name: "pfcount", arity: -2, flags: readOnly, keys: everyKey(keyRW|keyAccess, 1), run: pfcount, since: "2.8.9",
		syntax: "key [key ...]", summary: "Estimate how many distinct elements some HyperLogLogs have seen between them.",
	},
	{
		name: "pfmerge", arity: -2, flags: write | denyOOM, run: pfmerge, since: "2.8.9",
		keys:   []keySpec{{use: keyRW | keyAccess | keyInsert, at: 1}, {use: reads, at: 2, last: -1}},
		syntax: "destination:key [source:key [source:key ...]]", summary: "Count the elements of other HyperLogLogs in this one.",
	},
}}

// hllEditors spares each session a buffer of its own.
var hllEditors = sync.Pool{New: func() any { return new(hll.Editor) }}

// readHLL returns nil for an absent key.
func (c *Call) readHLL(key []byte) ([]byte, error) {
	value, found, err := c.Tx.Get(key)
	if found && !hll.Valid(value) {
		return nil, replyError("WRONGTYPE Key is not a valid HyperLogLog string value.")
	}
	return value, err
}

// editHLL creates or changes the HyperLogLog at key, unless edit fails. It logs only
// the bytes that differ where it can.
func (c *Call) editHLL(key []byte, edit func(*hll.Editor) error) (changed bool, err error) {
	value, err := c.readHLL(key)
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

func (c *Call) uniteHLLs(union *hll.Union, keys [][]byte) error {
	for _, key := range keys {
		value, err := c.readHLL(key)
		if value != nil {
			err = union.Include(value)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func pfadd(c *Call, args [][]byte) error {
	changed, err := c.editHLL(args[0], func(editor *hll.Editor) error {
		for _, element := range args[1:] {
			if err := editor.Add(element); err != nil {
				return err
			}
		}
		return nil
	})
	c.Out.Int(oneIf(changed))
	return err
}

func pfcount(c *Call, args [][]byte) error {
	if len(args) > 1 {
		return pfcountUnion(c, args)
	}
	var n int64
	value, err := c.readHLL(args[0])
	if value != nil {
		n, err = c.engine.hllCounter.Count(value)
	}
	c.Out.Int(n)
	return err
}

func pfcountUnion(c *Call, keys [][]byte) error {
	var union hll.Union
	err := c.uniteHLLs(&union, keys)
	c.Out.Int(union.Count())
	return err
}

func pfmerge(c *Call, args [][]byte) error {
	var union hll.Union
	c.notifyIfAbsent(args...)
	if err := c.uniteHLLs(&union, args); err != nil {
		return err
	}
	_, err := c.editHLL(args[0], func(editor *hll.Editor) error { return editor.Merge(&union) })
	c.notify(stringEvent("pfadd"), args[0])
	c.Out.OK()
	return err
}
