package command

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"

	"github.com/zeebo/xxh3"

	"github.com/yoredb/yore/internal/types/kv"
)

const comparisonSyntax = "IFEQ value | IFNE value | IFDEQ digest | IFDNE digest"

const digestLength = 16

// digestOf returns bytes of c.scratch.
func (c *Call) digestOf(value []byte) []byte {
	var sum [digestLength / 2]byte
	binary.BigEndian.PutUint64(sum[:], xxh3.Hash(value))
	return hex.AppendEncode(c.scratch[:0], sum[:])
}

// compareString applies one of optComparison. An absent key equals nothing.
func compareString(c *Call, key []byte, comparison setOption, operand []byte) (bool, error) {
	value, equal, err := c.Tx.Get(key)
	switch {
	case err != nil:
		return false, err
	case !equal:
	case comparison&(optIfEq|optIfNe) != 0:
		equal = bytes.Equal(value, operand)
	case len(operand) != digestLength:
		return false, errorf("must be exactly %d hexadecimal characters", digestLength)
	default:
		equal = bytes.EqualFold(c.digestOf(value), operand)
	}
	return equal == (comparison&(optIfEq|optIfDigestEq) != 0), nil
}

func digest(c *Call, args [][]byte) error {
	value, found, err := c.Tx.Get(args[0])
	c.bulkOrNull(c.digestOf(value), found)
	return err
}

func delex(c *Call, args [][]byte) error {
	if len(args) != 1 && len(args) != 3 {
		return errArity(c.cmd)
	}
	meta := c.Tx.Meta(args[0])
	if len(args) == 1 || !meta.Exists() {
		return del(c, args[:1])
	}
	if meta.Kind != kv.String {
		return replyError("ERR Key should be of string type if conditions are specified")
	}
	comparison := parseSetOption(args[1]) & optComparison
	if comparison == 0 {
		return replyError("ERR Invalid condition. Use IFEQ, IFNE, IFDEQ, or IFDNE")
	}
	return deleteIf(c, args[0], comparison, args[2])
}

func delifeq(c *Call, args [][]byte) error { return deleteIf(c, args[0], optIfEq, args[1]) }

func deleteIf(c *Call, key []byte, comparison setOption, operand []byte) error {
	holds, err := compareString(c, key, comparison, operand)
	c.Out.Int(oneIf(holds && c.Tx.Delete(key) != 0))
	return err
}
