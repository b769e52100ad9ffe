package undo

import (
	"strconv"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/hash"
	"github.com/yoredb/yore/internal/value/kinds"
	"github.com/yoredb/yore/internal/value/list"
	"github.com/yoredb/yore/internal/value/set"
	"github.com/yoredb/yore/internal/value/stream"
	"github.com/yoredb/yore/internal/value/zset"
)

// contents is a key's value, seen as named elements. A string is in Packed, and is one element with
// an empty name. The items of a list have no names: see list.go.
type contents struct {
	kind kv.Kind
	value.Cell
}

func newContents(kind kv.Kind, whole []byte) (*contents, error) {
	if err := kv.CheckValue(kind, whole); err != nil {
		return nil, err
	}
	c := &contents{kind: kind}
	if kind != kv.String {
		c.Large = kinds.Type(kind).Unpack(whole)
	}
	if c.Large == nil {
		c.Packed = clone(whole)
	}
	return c, nil
}

// absent is never changed.
var absent = new(contents)

func (c *contents) size() int {
	if c.Large != nil {
		return c.Large.Size()
	}
	return len(c.Packed)
}

// patch applies a patch in place.
func (c *contents) patch(patch []byte) (err error) {
	if c.kind == kv.String {
		c.Packed, err = kv.PatchString(c.Packed, patch)
		return err
	}
	err = kinds.Type(c.kind).Apply(&c.Cell, patch)
	c.Patch = nil
	return err
}

// get returns an element's value, or nil. Only a string's value is not a copy.
func (c *contents) get(kind kv.Kind, name string) []byte {
	if kind == fieldDeadlines {
		return c.fieldDeadline(name)
	}
	if kind != c.kind {
		return nil
	}
	switch kind {
	case kv.String:
		return c.Packed
	case kv.Hash:
		if val, found := hash.Of(&c.Cell).Get([]byte(name)); found {
			return clone(val)
		}
	case kv.Set:
		if set.Of(&c.Cell).Has([]byte(name)) {
			return []byte{}
		}
	case kv.ZSet:
		if score, found := zset.Of(&c.Cell).Score([]byte(name)); found {
			return strconv.AppendFloat(nil, score, 'g', -1, 64)
		}
	case kv.Stream:
		return streamElement(stream.Stream{Cell: &c.Cell}, name)
	}
	return nil
}

// names yields the name of every element.
func (c *contents) names(yield func(string) bool) {
	switch c.kind {
	case kv.String:
		yield("")
	case kv.Hash:
		hash.Of(&c.Cell).All()(func(field, _ []byte) bool { return yield(string(field)) })
	case kv.Set:
		set.Of(&c.Cell).All()(func(member []byte) bool { return yield(string(member)) })
	case kv.ZSet:
		zset.Of(&c.Cell).All()(func(member []byte, _ float64) bool { return yield(string(member)) })
	case kv.Stream:
		streamNames(stream.Stream{Cell: &c.Cell}, yield)
	}
}

// count returns the number of elements. Of a stream it counts only the entries.
func (c *contents) count() int {
	switch c.kind {
	case kv.None:
		return 0
	case kv.List:
		return list.Of(&c.Cell).Len()
	case kv.Stream:
		return stream.Stream{Cell: &c.Cell}.Len()
	case kv.Hash:
		return hash.Of(&c.Cell).Len()
	case kv.Set:
		return set.Of(&c.Cell).Len()
	case kv.ZSet:
		return zset.Of(&c.Cell).Len()
	}
	return 1
}

// written returns the names of the elements that a patch, not yet applied, writes. They may repeat.
// used has the consumer groups that it changes without creating or destroying them.
func (c *contents) written(patch []byte) (names, used []string, err error) {
	if c.kind == kv.Stream {
		return streamWrites(stream.Stream{Cell: &c.Cell}, patch)
	}
	err = kinds.Type(c.kind).Describe(nil, patch, func(command string, args ...[]byte) {
		first, step := 1, 1
		switch command {
		case "ZADD":
			first, step = 2, 2
		case "ZREMRANGEBYRANK":
			z := zset.Of(&c.Cell)
			span := zset.Span{From: min(atoi(args[1]), z.Len()), To: min(atoi(args[2])+1, z.Len())}
			if len(names) > 0 {
				span = zset.Span{To: z.Len()} // earlier steps have moved the ranks
			}
			z.Walk(span, false, func(member []byte, _ float64) bool {
				names = append(names, string(member))
				return true
			})
			return
		}
		for i := first; i < len(args); i += step {
			names = append(names, string(args[i]))
		}
	})
	return names, nil, err
}

// atoi reads a number that value.Type.Describe wrote.
func atoi(text []byte) int {
	n, _ := strconv.Atoi(string(text))
	return n
}

// An edit gives an element a new value.
type edit struct {
	name          string
	before, after []byte
	deadline      int64 // that a hash's field has afterwards
}

// applyEdits changes a hash, set or sorted set.
func applyEdits(kind kv.Kind, c *value.Cell, edits []edit) {
	for _, e := range edits {
		switch name := []byte(e.name); {
		case kind == kv.Hash && e.after == nil:
			hash.Of(c).Delete(name)
		case kind == kv.Hash:
			e.applyToField(hash.Of(c))
		case kind == kv.Set && e.after == nil:
			set.Of(c).Remove(name)
		case kind == kv.Set:
			set.Of(c).Add(name)
		case e.after == nil:
			zset.Of(c).Remove(name)
		default:
			zset.Of(c).Set(name, scoreOf(e.after))
		}
	}
}

// scoreOf reads a score. One that a subtraction took out of range becomes an infinity, as in ZINCRBY.
func scoreOf(text []byte) float64 {
	score, _ := strconv.ParseFloat(string(text), 64)
	return score
}
