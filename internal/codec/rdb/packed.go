package rdb

import (
	"encoding/binary"
	"math"
	"strconv"

	"github.com/yoredb/yore/internal/text/number"
)

// Redis keeps a small collection in one string, and writes that as it is.
//
//	listpack = size(4) count(2) (element backlength)… 0xff
//	ziplist  = size(4) tail(4) count(2) (previous element)… 0xff
//	zipmap   = count(1) (length field length spare value padding)… 0xff
//	intset   = width(4) count(4) integer…
const (
	packEnd            = 0xff
	listpackHeaderSize = 6
	uncounted          = math.MaxUint16 // in place of a count that does not fit
)

// A pack is a cursor over one of those. It yields integers as text, and its
// elements are valid as long as the string is.
type pack struct {
	input
	name    string
	element func(*pack) []byte
	taken   uint64
	count   uint64
	counted bool
}

// terminated opens a pack that ends in packEnd.
func terminated(name string, b []byte, element func(*pack) []byte) *pack {
	p := &pack{name: name, element: element}
	if len(b) == 0 || b[len(b)-1] != packEnd {
		p.fail("its end is missing")
	} else {
		p.buf = b[:len(b)-1]
	}
	return p
}

func (p *pack) readHeader(ignored int) *pack {
	if p.little(4) != uint64(len(p.buf)+1) {
		p.fail("its size is wrong")
	}
	p.take(ignored)
	p.count = p.little(2)
	p.counted = p.count != uncounted
	return p
}

func openListpack(b []byte) *pack { return terminated("listpack", b, listpackElement).readHeader(0) }
func openZiplist(b []byte) *pack  { return terminated("ziplist", b, ziplistElement).readHeader(4) }

func openZipmap(b []byte) *pack {
	p := terminated("zipmap", b, zipmapElement)
	pairs := p.little(1)
	p.count, p.counted = 2*pairs, pairs < 0xfe
	return p
}

func openIntset(b []byte) *pack {
	p := &pack{input: input{buf: b}, name: "intset", counted: true}
	width := int(p.little(4))
	if p.count = p.little(4); width != 2 && width != 4 && width != 8 {
		p.fail("its integers are %d bytes wide", width)
	}
	p.element = func(p *pack) []byte { return intText(p.signed(width)) }
	return p
}

func (p *pack) more() bool { return p.has(1) }

func (p *pack) next() []byte {
	if !p.ok() {
		return nil
	}
	p.taken++
	return p.element(p)
}

func (p *pack) int() int64 {
	n, ok := number.ParseInt(p.next())
	if !ok {
		p.fail("an integer is missing")
	}
	return n
}

// close passes any fault on to the input that the pack came from.
func (p *pack) close(outer *input) {
	if p.more() || p.counted && p.taken != p.count {
		p.fail("its count is wrong")
	}
	if fault, ok := p.err.(*Fault); ok { //nolint:errorlint // fail does not wrap
		outer.fail("the %s is malformed: %s", p.name, fault.Reason)
	}
}

func intText(n int64) []byte { return strconv.AppendInt(nil, n, 10) }

// A listpack's element is told by its first byte.
const (
	listpackText6  = 0x80 // below it, integers of 7 bits
	listpackInt13  = 0xc0
	listpackText12 = 0xe0
	listpackText32 = 0xf0
	listpackInt16  = 0xf1 // then those of 24, 32 and 64 bits
)

var listpackIntSizes = [...]int{2, 3, 4, 8}

func listpackElement(p *pack) (element []byte) {
	start := p.at
	switch first := uint64(p.byte()); {
	case first < listpackText6:
		element = intText(int64(first))
	case first < listpackInt13:
		element = p.take(int(first - listpackText6))
	case first < listpackText12:
		element = intText(extendSign(first<<8|p.little(1), 13))
	case first < listpackText32:
		element = p.take(int((first-listpackText12)<<8 | p.little(1)))
	case first == listpackText32:
		element = p.take(p.size(p.little(4)))
	case int(first-listpackInt16) < len(listpackIntSizes):
		element = intText(p.signed(listpackIntSizes[first-listpackInt16]))
	default:
		p.fail("%#x does not start an element", first)
	}
	p.take(backlengthSize(p.at - start))
	return element
}

// backlengthSize returns how many 7-bit digits follow an element of n bytes. Past
// the first, Redis adds each digit one value sooner than it has to.
func backlengthSize(n int) int {
	if n < 1<<7 {
		return 1
	}
	digits := 2
	for n >= 1<<(7*digits)-1 {
		digits++
	}
	return digits
}

func ziplistElement(p *pack) []byte {
	if p.byte() == 0xfe {
		p.take(4) // the long form of the previous element's size
	}
	switch first := p.byte(); {
	case first <= length32:
		return p.take(p.size(p.lengthFrom(first)))
	case first == 0xfe:
		return intText(p.signed(1))
	case first == 0xc0:
		return intText(p.signed(2))
	case first == 0xf0:
		return intText(p.signed(3))
	case first == 0xd0:
		return intText(p.signed(4))
	case first == 0xe0:
		return intText(p.signed(8))
	case 0xf1 <= first && first <= 0xfd:
		return intText(int64(first - 0xf1))
	default:
		p.fail("%#x does not start an element", first)
		return nil
	}
}

func zipmapElement(p *pack) []byte {
	size, spare := p.little(1), 0
	if size == 0xfe {
		size = p.little(4)
	}
	if isValue := p.taken%2 == 0; isValue {
		spare = int(p.byte())
	}
	element := p.take(p.size(size))
	p.take(spare)
	return element
}

// A listpackWriter collects the elements of a listpack.
type listpackWriter struct {
	body  []byte
	count int
}

func (w *listpackWriter) int(n int64) {
	start := len(w.body)
	switch {
	case 0 <= n && n < listpackText6:
		w.body = append(w.body, byte(n))
	case extendSign(uint64(n), 13) == n:
		w.body = append(w.body, listpackInt13|byte(n>>8)&0x1f, byte(n))
	default:
		i := 0
		for extendSign(uint64(n), 8*listpackIntSizes[i]) != n {
			i++
		}
		w.body = append(w.body, listpackInt16+byte(i))
		w.body = binary.LittleEndian.AppendUint64(w.body, uint64(n))[:start+1+listpackIntSizes[i]]
	}
	w.end(start)
}

func (w *listpackWriter) text(b []byte) {
	if n, ok := number.ParseInt(b); ok {
		w.int(n)
		return
	}
	start := len(w.body)
	switch n := len(b); {
	case n < 1<<6:
		w.body = append(w.body, listpackText6|byte(n))
	case n < 1<<12:
		w.body = append(w.body, listpackText12|byte(n>>8), byte(n))
	default:
		w.body = binary.LittleEndian.AppendUint32(append(w.body, listpackText32), uint32(n))
	}
	w.body = append(w.body, b...)
	w.end(start)
}

// end closes the element that begins at start with its backlength.
func (w *listpackWriter) end(start int) {
	n := len(w.body) - start
	for i, more := backlengthSize(n)-1, byte(0); i >= 0; i, more = i-1, 0x80 {
		w.body = append(w.body, byte(n>>(7*i))&0x7f|more)
	}
	w.count++
}

// appendTo appends the listpack as a string, and starts on another.
func (w *listpackWriter) appendTo(dst []byte) []byte {
	size := listpackHeaderSize + len(w.body) + 1
	dst = binary.LittleEndian.AppendUint32(appendCount(dst, size), uint32(size))
	dst = binary.LittleEndian.AppendUint16(dst, uint16(min(w.count, uncounted)))
	dst = append(append(dst, w.body...), packEnd)
	w.body, w.count = w.body[:0], 0
	return dst
}
