package slab

import (
	"bytes"
	"encoding/binary"

	"github.com/yoredb/yore/internal/types/kv"
)

// maxCopied is the memory of the largest value that is copied although it could be viewed.
const maxCopied = MaxSlotSize

// A View is a value as it was at one time, which can be read with no lock.
type View interface {
	kv.LongValue
	Close()
}

// Copies are records as they were at one time, which outlast any change to them. Small values
// are copied, and large ones viewed. The zero Copies is empty.
type Copies struct {
	// Each copy is its length as an unsigned varint, and the record. If the value is not
	// packed, the record's 8 bytes of value give the length of its whole encoding, which follows.
	records []byte
	viewed  []viewedRecord
}

type viewedRecord struct {
	meta kv.Meta
	key  []byte
	view View
}

// Add adds the record at r. A string must not be in other Copies that have yet to be Reset.
func (c *Copies) Add(s *Slabs, r Ref) {
	rec := s.Record(r)
	if view := s.view(r); view != nil {
		c.viewed = append(c.viewed, viewedRecord{rec.Meta(), bytes.Clone(rec.Key()), view})
		return
	}
	rec = rec.trimmed()
	c.records = append(binary.AppendUvarint(c.records, uint64(len(rec))), rec...)
	if rec.Unpacked() {
		start := len(c.records)
		c.records = s.Unpacked(r).AppendWhole(c.records)
		le.PutUint64(c.records[start-8:], uint64(len(c.records)-start))
	}
}

// view opens a view of the value at r, or returns nil if it is to be copied.
func (s *Slabs) view(r Ref) View {
	switch rec := s.Record(r); {
	case rec.ValueSize() <= maxCopied:
	case rec.Unpacked():
		return s.Unpacked(r).View()
	case rec.Kind() == kv.String: // it is a page by itself, which never moves
		p := &s.pages[r.page()]
		p.view = &stringView{size: len(rec.Value()), bytes: rec.Value(), block: p.block.hold()}
		return p.view
	}
	return nil
}

// Size returns how many bytes have been copied.
func (c *Copies) Size() int { return len(c.records) }

// Each puts each record in e and calls visit. It needs no lock.
func (c *Copies) Each(db int, e *kv.Entry, visit func(*kv.Entry) error) error {
	for rest := c.records; len(rest) > 0; {
		size, n := binary.Uvarint(rest)
		rec := Record(rest[n:][:size])
		if *e, rest = rec.Entry(db), rest[n:][size:]; rec.Unpacked() {
			e.Value, rest = rest[:rec.ValueSize()], rest[rec.ValueSize():]
		}
		if err := visit(e); err != nil {
			return err
		}
	}
	for i := range c.viewed {
		v := &c.viewed[i]
		*e = kv.Entry{Meta: v.meta, DB: db, Key: v.key, Long: v.view}
		if err := visit(e); err != nil {
			return err
		}
		v.close()
	}
	return nil
}

func (v *viewedRecord) close() {
	if v.view != nil {
		v.view.Close()
	}
	*v = viewedRecord{}
}

// Reset closes the views and empties c. It needs no lock.
func (c *Copies) Reset() {
	for i := range c.viewed {
		c.viewed[i].close()
	}
	c.records, c.viewed = c.records[:0], c.viewed[:0]
	if cap(c.records) > 256<<10 {
		c.records = nil // so that a burst does not leave a large buffer in every shard
	}
}
