package stringcmd

import (
	"slices"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/bitmap"
	"github.com/yoredb/yore/server/internal/command"
)

// A bitOperation is one of BITOP's. run writes to result, which starts as zeros and is as long as
// the longest source.
type bitOperation struct {
	name     string
	needsTwo bool
	run      func(result []byte, sources [][]byte)
}

var bitOperations = []bitOperation{
	{name: "AND", run: func(result []byte, sources [][]byte) { fold(bitmap.And, result, sources) }},
	{name: "OR", run: func(result []byte, sources [][]byte) { fold(bitmap.Or, result, sources) }},
	{name: "XOR", run: func(result []byte, sources [][]byte) { fold(bitmap.Xor, result, sources) }},
	{name: "NOT", run: func(result []byte, sources [][]byte) {
		copy(result, sources[0])
		bitmap.Not(result)
	}},
	{name: "DIFF", needsTwo: true, run: func(result []byte, sources [][]byte) { fold(bitmap.AndNot, result, sources) }},
	{name: "DIFF1", needsTwo: true, run: func(result []byte, sources [][]byte) {
		fold(bitmap.Or, result, sources[1:])
		bitmap.AndNot(result, sources[0])
	}},
	{name: "ANDOR", needsTwo: true, run: func(result []byte, sources [][]byte) {
		fold(bitmap.Or, result, sources[1:])
		bitmap.And(result, sources[0])
	}},
	{name: "ONE", run: bitmap.One},
}

// fold copies the first source, and combines the others with it.
func fold(combine func(dst, src []byte), result []byte, sources [][]byte) {
	copy(result, sources[0])
	for _, source := range sources[1:] {
		combine(result, source)
	}
}

func bitop(c *command.Call, args [][]byte) error {
	destination, keys := args[1], args[2:]
	at := slices.IndexFunc(bitOperations, func(op bitOperation) bool { return command.IsWord(args[0], op.name) })
	if at < 0 {
		return command.ErrSyntax
	}
	op := bitOperations[at]
	switch {
	case op.name == "NOT" && len(keys) > 1:
		return command.Error("ERR BITOP NOT must be called with a single source key.")
	case op.needsTwo && len(keys) < 2:
		return command.Errorf("BITOP %s must be called with at least two source keys.", op.name)
	}
	sources, length := make([][]byte, len(keys)), 0
	for i, key := range keys {
		value, _, err := c.Tx.Get(key)
		if err != nil {
			return err
		}
		sources[i], length = value, max(length, len(value))
	}
	c.Out.Int(int64(length))
	if length == 0 {
		c.Tx.Delete(destination)
		return nil
	}
	result := make([]byte, length)
	op.run(result, sources)
	_, err := c.Tx.Set(destination, result, kv.NoDeadline)
	return err
}
