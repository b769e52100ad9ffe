package list

import (
	"encoding/binary"
	"iter"
	"slices"

	"github.com/yoredb/yore/internal/codec/jsonbytes"
	"github.com/yoredb/yore/internal/value"
)

// AppendJSON writes an array of the elements.
func (listType) AppendJSON(dst, whole []byte) []byte {
	w := jsonbytes.Writer{Buf: dst}
	writeJSON(&w, func(yield func(run) bool) { yield(runOf(whole)) })
	return w.Buf
}

// WriteJSON implements value.View.
func (v *view) WriteJSON(w *jsonbytes.Writer) { writeJSON(w, v.each) }

func writeJSON(w *jsonbytes.Writer, runs iter.Seq[run]) {
	w.Raw("[")
	before := ""
	runs(func(r run) bool {
		for element := range r.all {
			if !w.Bytes(before, element) {
				return false
			}
			before = ","
		}
		return true
	})
	w.Raw("]")
}

// ReadJSON implements value.Type.
func (listType) ReadJSON(dst []byte, in *jsonbytes.Reader) []byte {
	start, n := len(dst), uint64(0)
	in.Strings(func(element []byte) {
		dst = appendEntry(dst, element)
		n++
	})
	var count [binary.MaxVarintLen64]byte
	return slices.Insert(dst, start, value.AppendUint(count[:0], n)...)
}

// LoadJSON implements value.Type. It makes the same chunks as newDeque.
func (listType) LoadJSON(in *jsonbytes.Reader) value.Large {
	d, part := new(deque), run{}
	add := func(c chunk) {
		c.first = d.n
		d.add(d.chunks.len(), c)
		d.n += c.n
	}
	in.Strings(func(element []byte) {
		size := entrySize(element)
		if part.n > 0 && len(part.entries)+size > chunkSize {
			add(newChunk(part))
			part = run{entries: part.entries[:0]}
		}
		if size > chunkSize {
			add(chunk{buffer: buffer[byte]{buf: appendEntry(nil, element)}, n: 1})
		} else {
			part = run{appendEntry(part.entries, element), part.n + 1}
		}
	})
	if part.n > 0 {
		add(newChunk(part))
	}
	return d
}

func appendEntry(dst, element []byte) []byte {
	at, size := len(dst), entrySize(element)
	dst = slices.Grow(dst, size)[:at+size]
	putEntry(dst[at:], element)
	return dst
}
