package value

import (
	"encoding/binary"
	"math"
)

// The types' encodings are made of three things: items, which are bytes behind
// their length; whole numbers, as varints; and floats, as 8 little-endian bytes.

// AppendItem appends b behind its length.
func AppendItem(dst, b []byte) []byte { return append(AppendUint(dst, uint64(len(b))), b...) }

// AppendUint appends an unsigned varint.
func AppendUint(dst []byte, v uint64) []byte { return binary.AppendUvarint(dst, v) }

// AppendInt appends a signed varint.
func AppendInt(dst []byte, v int64) []byte { return binary.AppendVarint(dst, v) }

// AppendFloat appends a float.
func AppendFloat(dst []byte, f float64) []byte {
	return binary.LittleEndian.AppendUint64(dst, math.Float64bits(f))
}

// CutItem splits the first item off bytes that are known to be well formed.
func CutItem(b []byte) (item, rest []byte) {
	size, n := uint64(b[0]), 1
	if size >= 0x80 {
		size, n = binary.Uvarint(b)
	}
	end := n + int(size)
	return b[n:end:end], b[end:]
}

// A Reader decodes bytes that may be malformed. After the first fault it returns
// zeros, More is false and Err says so.
type Reader struct {
	Rest []byte
	bad  bool
}

// More reports whether there is anything left to read.
func (r *Reader) More() bool { return len(r.Rest) > 0 }

// Fail records a fault.
func (r *Reader) Fail() { r.Rest, r.bad = nil, true }

// Err returns ErrMalformed after a fault.
func (r *Reader) Err() error {
	if r.bad {
		return ErrMalformed
	}
	return nil
}

// Bytes takes n bytes, which alias the input.
func (r *Reader) Bytes(n uint64) []byte {
	if n > uint64(len(r.Rest)) {
		r.Fail()
		return nil
	}
	b := r.Rest[:n:n]
	r.Rest = r.Rest[n:]
	return b
}

// Byte takes one byte.
func (r *Reader) Byte() byte {
	if b := r.Bytes(1); b != nil {
		return b[0]
	}
	return 0
}

// Item takes an item, which aliases the input.
func (r *Reader) Item() []byte { return r.Bytes(r.Uint()) }

// Uint takes an unsigned varint. One padded with zeros is malformed, since encodings are compared as bytes.
func (r *Reader) Uint() uint64 {
	v, n := binary.Uvarint(r.Rest)
	if n <= 0 || n > 1 && r.Rest[n-1] == 0 {
		r.Fail()
		return 0
	}
	r.Rest = r.Rest[n:]
	return v
}

// Int takes a signed varint.
func (r *Reader) Int() int64 {
	v := r.Uint()
	return int64(v>>1) ^ -int64(v&1)
}

// Float takes a float.
func (r *Reader) Float() float64 {
	if b := r.Bytes(8); b != nil {
		return math.Float64frombits(binary.LittleEndian.Uint64(b))
	}
	return 0
}
