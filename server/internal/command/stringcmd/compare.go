package stringcmd

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/zeebo/xxh3"
)

const comparisonSyntax = "IFEQ value | IFNE value | IFDEQ digest | IFDNE digest"

const digestLength = 16

// digestOf returns bytes in c.Scratch.
func digestOf(c *command.Call, value []byte) []byte {
	var sum [digestLength / 2]byte
	binary.BigEndian.PutUint64(sum[:], xxh3.Hash(value))
	return hex.AppendEncode(c.Scratch(), sum[:])
}

// compareString applies one of optComparison. An absent key equals nothing.
func compareString(c *command.Call, key []byte, comparison setOption, operand []byte) (bool, error) {
	value, equal, err := c.Tx.Get(key)
	switch {
	case err != nil:
		return false, err
	case !equal:
	case comparison&(optIfEq|optIfNe) != 0:
		equal = bytes.Equal(value, operand)
	case len(operand) != digestLength:
		return false, command.Errorf("must be exactly %d hexadecimal characters", digestLength)
	default:
		equal = bytes.EqualFold(digestOf(c, value), operand)
	}
	return equal == (comparison&(optIfEq|optIfDigestEq) != 0), nil
}

func digest(c *command.Call, args [][]byte) error {
	value, found, err := c.Tx.Get(args[0])
	c.BulkOrNull(digestOf(c, value), found)
	return err
}

func delex(c *command.Call, args [][]byte) error {
	if len(args) != 1 && len(args) != 3 {
		return command.ErrArity(c.Cmd)
	}
	meta := c.Tx.Meta(args[0])
	if len(args) == 1 || !meta.Exists() {
		c.Out.Int(command.OneIf(c.Tx.Delete(args[0]) != 0))
		return nil
	}
	if meta.Kind != kv.String {
		return command.Error("ERR Key should be of string type if conditions are specified")
	}
	comparison := parseSetOption(args[1]) & optComparison
	if comparison == 0 {
		return command.Error("ERR Invalid condition. Use IFEQ, IFNE, IFDEQ, or IFDNE")
	}
	return deleteIf(c, args[0], comparison, args[2])
}

func delifeq(c *command.Call, args [][]byte) error { return deleteIf(c, args[0], optIfEq, args[1]) }

func deleteIf(c *command.Call, key []byte, comparison setOption, operand []byte) error {
	holds, err := compareString(c, key, comparison, operand)
	c.Out.Int(command.OneIf(holds && c.Tx.Delete(key) != 0))
	return err
}
