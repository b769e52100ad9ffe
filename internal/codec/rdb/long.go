package rdb

import (
	"encoding/binary"
	"iter"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/hash"
	"github.com/yoredb/yore/internal/value/kinds"
	"github.com/yoredb/yore/internal/value/stream"
)

// This file writes the values that a snapshot views rather than copies, a piece at a time. A
// collection is read twice, since its counts come before its elements.

// A stringView is the kv.LongValue of a string in memory.
type stringView interface {
	Bytes() (size int, pieces iter.Seq[[]byte])
}

func (w *Writer) longEntry(e *kv.Entry) error {
	switch view := e.Long.(type) {
	case stringView:
		return w.longString(e, view)
	case value.View:
		if e.Kind == kv.Stream {
			return w.longStream(e, view)
		}
		return w.longCollection(e, view)
	}
	if err := e.Fetch(); err != nil {
		return err
	}
	return w.Entry(e)
}

func (w *Writer) longString(e *kv.Entry, view stringView) error {
	size, pieces := view.Bytes()
	w.begin(e, typeString)
	w.buf = appendCount(w.buf, size)
	for piece := range pieces {
		w.buf = append(w.buf, piece...)
		if err := w.flush(bufferSize); err != nil {
			return err
		}
	}
	return nil
}

// eachPiece builds a viewed collection in c, and calls drain after each piece, which must take
// the elements out again.
func eachPiece(kind kv.Kind, view value.View, c *value.Cell, drain func() error) error {
	t, first := kinds.Type(kind), true
	for piece := range view.Pieces {
		if c.Patch = c.Patch[:0]; first {
			c.Load(t, piece)
		} else if err := t.Apply(c, piece); err != nil {
			return err
		}
		first = false
		if err := drain(); err != nil {
			return err
		}
	}
	return nil
}

func (w *Writer) longCollection(e *kv.Entry, view value.View) error {
	var c value.Cell
	typ, count, least := writtenTypes[e.Kind], 0, int64(0)
	err := eachPiece(e.Kind, view, &c, func() error {
		if count += countElements(typ, &c); e.Kind == kv.Hash {
			if first := hash.Of(&c).Span().First; first != 0 && (least == 0 || first < least) {
				least = first
			}
		}
		c.Reset(nil, nil)
		return nil
	})
	if err != nil {
		return err
	}
	if least == 0 {
		w.begin(e, typ)
	} else {
		w.begin(e, typeTimedHash)
		w.buf = binary.LittleEndian.AppendUint64(w.buf, uint64(least))
	}
	w.buf = appendCount(w.buf, count)
	return eachPiece(e.Kind, view, &c, func() error {
		if least == 0 {
			w.buf = appendElements(w.buf, typ, &c)
		} else {
			w.buf = appendTimedFields(w.buf, hash.Of(&c), least)
		}
		c.Reset(nil, nil)
		return w.flush(bufferSize)
	})
}

// longStream holds the stream's groups in memory, but not its entries.
func (w *Writer) longStream(e *kv.Entry, view value.View) error {
	s := stream.Stream{Cell: new(value.Cell)}
	var nodes, length int
	var first stream.ID
	var scratch []byte
	err := eachPiece(e.Kind, view, s.Cell, func() error {
		if oldest, ok := s.Oldest(); ok && length == 0 {
			first = oldest.ID
		}
		var n int
		scratch, n = appendNodes(scratch[:0], s)
		nodes, length = nodes+n, length+s.Len()
		s.Trim(stream.Trim{})
		return nil
	})
	if err != nil {
		return err
	}
	w.begin(e, typeStream70)
	w.buf = appendCount(w.buf, nodes)
	err = eachPiece(e.Kind, view, s.Cell, func() error {
		w.buf, _ = appendNodes(w.buf, s)
		s.Trim(stream.Trim{})
		return w.flush(bufferSize)
	})
	if err != nil {
		return err
	}
	w.buf = appendAfterNodes(w.buf, typeStream70, s, length, first)
	return w.flush(bufferSize)
}
