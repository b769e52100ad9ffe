package keycmd

import (
	"bytes"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value/hash"
	"github.com/yoredb/yore/server/internal/command"
)

// A sortPattern leads from an element to a value, for SORT's BY and GET. For the
// element 7:
//
//	user:*:age    the string at user:7:age
//	user:*->age   the field age of the hash at user:7
//	#             7
//
// Any other pattern without a star leads nowhere.
type sortPattern struct {
	itself, namesKeys     bool
	prefix, suffix, field []byte
	key                   []byte // of the last lookup
}

// parseSortPattern seeks the marks only before a NUL, as Redis does.
func parseSortPattern(arg []byte) sortPattern {
	text := command.Truncate(arg, len(arg))
	star := bytes.IndexByte(text, '*')
	if star < 0 {
		return sortPattern{itself: string(text) == "#"}
	}
	p := sortPattern{namesKeys: true, prefix: arg[:star], suffix: arg[star+1:]}
	if suffix, field, _ := bytes.Cut(text[star+1:], []byte("->")); len(field) > 0 {
		p.suffix, p.field = suffix, p.suffix[len(suffix)+len("->"):]
	}
	return p
}

// lookup counts a key of the wrong type as absent. The value is the store's.
func (p *sortPattern) lookup(c *command.Call, element []byte) (value []byte, found bool) {
	if !p.namesKeys {
		if p.itself {
			return element, true
		}
		return nil, false
	}
	p.key = append(append(append(p.key[:0], p.prefix...), element...), p.suffix...)
	if p.field == nil {
		value, found, _ = c.Tx.Get(p.key)
		return value, found
	}
	defer c.Tx.End() // releases the value, which would otherwise stay borrowed for every element
	cell, err := c.Tx.Read(p.key, kv.Hash)
	if err != nil {
		return nil, false
	}
	return hash.Of(cell).Get(p.field)
}
