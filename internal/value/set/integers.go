package set

import (
	"encoding/binary"
	"slices"
	"sort"
	"strconv"

	"github.com/yoredb/yore/internal/value"
)

const maxIntegers = 512

// integers is a whole encoding: a width of 2, 4 or 8 bytes, then up to maxIntegers
// signed little-endian numbers of that width, rising. It is empty if there are none.
//
//	| width | number | number | …
type integers []byte

func (s integers) len() int {
	if len(s) == 0 {
		return 0
	}
	return (len(s) - 1) / int(s[0])
}

func (s integers) offset(i int) int { return 1 + i*int(s[0]) }

func (s integers) at(i int) int64 {
	switch b := s[s.offset(i):]; s[0] {
	case 2:
		return int64(int16(binary.LittleEndian.Uint16(b)))
	case 4:
		return int64(int32(binary.LittleEndian.Uint32(b)))
	default:
		return int64(binary.LittleEndian.Uint64(b))
	}
}

// search returns the position that n has, or would have.
func (s integers) search(n int64) (i int, found bool) {
	count := s.len()
	i = sort.Search(count, func(i int) bool { return s.at(i) >= n })
	return i, i < count && s.at(i) == n
}

func widthOf(n int64) byte {
	switch n {
	case int64(int16(n)):
		return 2
	case int64(int32(n)):
		return 4
	}
	return 8
}

// insert adds a number that is not there, in place if it is no wider than the rest.
func (s integers) insert(n int64) integers {
	if width := widthOf(n); len(s) == 0 {
		s = append(s, width)
	} else if width > s[0] {
		wider := append(make(integers, 0, 1+(s.len()+1)*int(width)), width)
		for i := range s.len() {
			wider = wider.put(i, s.at(i))
		}
		s = wider
	}
	i, _ := s.search(n)
	return s.put(i, n)
}

func (s integers) put(i int, n int64) integers {
	var b [8]byte
	binary.LittleEndian.PutUint64(b[:], uint64(n))
	return slices.Insert(s, s.offset(i), b[:s[0]]...)
}

// each yields the numbers as text, all in one new buffer.
func (s integers) each(yield func([]byte) bool) {
	text := make([]byte, 0, 3*len(s)) // -32768 is the longest for its width
	for i := range s.len() {
		text = strconv.AppendInt(text[len(text):], s.at(i), 10)
		if !yield(slices.Clip(text)) {
			return
		}
	}
}

// asTable returns the same members as a table, in place if there are none.
func (s integers) asTable() []byte {
	if len(s) == 0 {
		return append(s, tableForm)
	}
	whole := value.AppendUint([]byte{tableForm}, uint64(s.len()))
	for member := range s.each {
		whole = value.AppendItem(whole, member)
	}
	return whole
}

func (s integers) check() error {
	if len(s) < 2 || s[0] != 2 && s[0] != 4 && s[0] != 8 || s.offset(s.len()) != len(s) || s.len() > maxIntegers {
		return value.ErrMalformed
	}
	for i := 1; i < s.len(); i++ {
		if s.at(i-1) >= s.at(i) {
			return value.ErrMalformed
		}
	}
	return nil
}
