package rdb

import (
	"encoding/binary"
	"math"

	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/hash"
	"github.com/yoredb/yore/internal/value/kinds"
	"github.com/yoredb/yore/internal/value/list"
	"github.com/yoredb/yore/internal/value/set"
	"github.com/yoredb/yore/internal/value/stream"
	"github.com/yoredb/yore/internal/value/zset"
)

// writtenTypes are the plain ones: Redis packs what is small as it loads.
var writtenTypes = [...]byte{
	kv.String: typeString,
	kv.Hash:   typeHash,
	kv.List:   typeList,
	kv.Set:    typeSet,
	kv.ZSet:   typeZSet,
	kv.Stream: typeStream70,
}

// cellOf returns a cell that reads an entry's value.
func cellOf(e *kv.Entry) *value.Cell {
	c := &value.Cell{Packed: e.Value}
	if t := kinds.Type(e.Kind); t != nil {
		c.Load(t, e.Value)
	}
	return c
}

// typeOf returns the type that a value is written as, and the first version of the format that has it.
func typeOf(kind kv.Kind, c *value.Cell) (typ byte, version uint16) {
	if kind == kv.Hash && leastDeadline(hash.Of(c)) != 0 {
		return typeTimedHash, timedVersion
	}
	return writtenTypes[kind], writtenVersion
}

func appendValue(dst []byte, typ byte, c *value.Cell) []byte {
	switch typ {
	case typeString:
		return appendText(dst, c.Packed)
	case typeTimedHash:
		return appendTimedHash(dst, hash.Of(c))
	case typeStream70:
		return appendStream(dst, typ, stream.Stream{Cell: c})
	}
	return appendElements(appendCount(dst, countElements(typ, c)), typ, c)
}

func countElements(typ byte, c *value.Cell) int {
	switch typ {
	case typeHash:
		return hash.Of(c).Len()
	case typeList:
		return list.Of(c).Len()
	case typeSet:
		return set.Of(c).Len()
	}
	return zset.Of(c).Len()
}

func appendElements(dst []byte, typ byte, c *value.Cell) []byte {
	switch typ {
	case typeHash:
		for field, val := range hash.Of(c).All() {
			dst = appendText(appendText(dst, field), val)
		}
	case typeList:
		cursor := list.Of(c).From(list.Left)
		for range list.Of(c).Len() {
			dst = appendText(dst, cursor.Next())
		}
	case typeSet:
		for member := range set.Of(c).All() {
			dst = appendText(dst, member)
		}
	case typeZSet:
		for member, score := range zset.Of(c).All() {
			dst = binary.LittleEndian.AppendUint64(appendText(dst, member), math.Float64bits(score))
		}
	}
	return dst
}

// appendText is appendString that writes a small integer as one.
func appendText(dst, text []byte) []byte {
	switch n, ok := number.ParseInt(text); {
	case !ok || n != int64(int32(n)):
		return appendString(dst, text)
	case n == int64(int8(n)):
		return append(dst, encodedInt8, byte(n))
	case n == int64(int16(n)):
		return binary.LittleEndian.AppendUint16(append(dst, encodedInt16), uint16(n))
	default:
		return binary.LittleEndian.AppendUint32(append(dst, encodedInt32), uint32(n))
	}
}
