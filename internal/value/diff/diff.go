// Package diff compares two collections of one kind, element by element.
package diff

import (
	"bytes"
	"iter"
	"slices"

	"github.com/yoredb/yore/internal/codec/jsonbytes"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/hash"
	"github.com/yoredb/yore/internal/value/kinds"
	"github.com/yoredb/yore/internal/value/set"
	"github.com/yoredb/yore/internal/value/stream"
	"github.com/yoredb/yore/internal/value/zset"
)

// An Element is one part of a collection that differs. Before or After is nil where it is absent.
//
//	kind        Name      Before and After
//	hash        field     value
//	set         member    "1"
//	sorted set  member    score
//	list        position  item
//	stream      ID        fields and values, as a JSON array
type Element struct {
	Name, Before, After []byte
	// A hash's field also differs if only its deadline does. Each is Unix milliseconds, or 0 for none.
	DeadlineBefore, DeadlineAfter int64
}

// Elements returns up to limit elements that differ between two whole encodings, and how many more
// do. An empty encoding is an absent key. Those of a list or a stream come in its own order, and
// others in the order of their names.
func Elements[K ~uint8](kind K, before, after []byte, limit int) (first []Element, more int) {
	if kinds.Type(kind) == nil {
		return nil, 0
	}
	var a, b value.Cell
	if len(before) > 0 {
		a.Load(kinds.Type(kind), before)
	}
	if len(after) > 0 {
		b.Load(kinds.Type(kind), after)
	}
	c := collector{limit: limit}
	switch kind {
	case kinds.Hash:
		compareHashes(&c, hash.Of(&a), hash.Of(&b))
	case kinds.Set:
		compareSets(&c, set.Of(&a), set.Of(&b))
	case kinds.ZSet:
		compareSortedSets(&c, zset.Of(&a), zset.Of(&b))
	case kinds.List:
		compareLists(&c, items(&a), items(&b))
	case kinds.Stream:
		compareStreams(&c, stream.Stream{Cell: &a}, stream.Stream{Cell: &b})
	}
	return c.elements, c.more
}

// present copies bytes, and never returns the nil that would mean an absent element.
func present(b []byte) []byte { return append([]byte{}, b...) }

// A collector keeps the first elements, and counts the rest.
type collector struct {
	limit    int
	elements []Element
	more     int
}

// add is for elements that come in order. It calls describe only for one that is kept.
func (c *collector) add(describe func() Element) {
	if len(c.elements) < c.limit {
		c.elements = append(c.elements, describe())
	} else {
		c.more++
	}
}

// addUnordered keeps the elements with the lowest names. sortAndTrim must follow the last call.
func (c *collector) addUnordered(e Element) {
	e.Name = present(e.Name)
	if c.elements = append(c.elements, e); len(c.elements) > 2*c.limit {
		c.sortAndTrim()
	}
}

func (c *collector) sortAndTrim() {
	slices.SortFunc(c.elements, func(a, b Element) int { return bytes.Compare(a.Name, b.Name) })
	kept := min(len(c.elements), c.limit)
	c.elements, c.more = c.elements[:kept], c.more+len(c.elements)-kept
}

func compareHashes(c *collector, a, b hash.Hash) {
	for before := range a.Fields() {
		if after, found := b.Find(before.Name); !found {
			c.addUnordered(Element{Name: before.Name, Before: present(before.Value), DeadlineBefore: before.Deadline})
		} else if !bytes.Equal(before.Value, after.Value) || before.Deadline != after.Deadline {
			c.addUnordered(Element{before.Name, present(before.Value), present(after.Value), before.Deadline, after.Deadline})
		}
	}
	for after := range b.Fields() {
		if _, found := a.Find(after.Name); !found {
			c.addUnordered(Element{Name: after.Name, After: present(after.Value), DeadlineAfter: after.Deadline})
		}
	}
	c.sortAndTrim()
}

func compareSortedSets(c *collector, a, b zset.ZSet) {
	for member, before := range a.All() {
		if after, found := b.Score(member); !found {
			c.addUnordered(Element{Name: member, Before: zset.AppendScore(nil, before)})
		} else if before != after {
			c.addUnordered(Element{Name: member, Before: zset.AppendScore(nil, before), After: zset.AppendScore(nil, after)})
		}
	}
	for member, after := range b.All() {
		if _, found := a.Score(member); !found {
			c.addUnordered(Element{Name: member, After: zset.AppendScore(nil, after)})
		}
	}
	c.sortAndTrim()
}

func compareSets(c *collector, a, b set.Set) {
	isMember := []byte("1")
	for member := range a.All() {
		if !b.Has(member) {
			c.addUnordered(Element{Name: member, Before: isMember})
		}
	}
	for member := range b.All() {
		if !a.Has(member) {
			c.addUnordered(Element{Name: member, After: isMember})
		}
	}
	c.sortAndTrim()
}

func compareStreams(c *collector, a, b stream.Stream) {
	next, stop := iter.Pull(b.Range(stream.ID{}, stream.MaxID, false))
	defer stop()
	after, more := next()
	added := func() Element { return Element{Name: after.ID.Append(nil), After: entryText(after)} }
	for before := range a.Range(stream.ID{}, stream.MaxID, false) {
		for ; more && after.ID.Less(before.ID); after, more = next() {
			c.add(added)
		}
		if !more || after.ID != before.ID {
			c.add(func() Element { return Element{Name: before.ID.Append(nil), Before: entryText(before)} })
			continue
		}
		if !before.SameFields(after) {
			c.add(func() Element {
				return Element{Name: before.ID.Append(nil), Before: entryText(before), After: entryText(after)}
			})
		}
		after, more = next()
	}
	for ; more; after, more = next() {
		c.add(added)
	}
}

func entryText(e stream.Entry) (text []byte) {
	separator := byte('[')
	for name, val := range e.Fields {
		text = jsonbytes.Append(append(text, separator), name)
		text = jsonbytes.Append(append(text, ','), val)
		separator = ','
	}
	return append(text, ']')
}
