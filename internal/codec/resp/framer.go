package resp

import (
	"bytes"
	"math"

	"github.com/yoredb/yore/internal/text/number"
)

// Redis's limits on a request.
const (
	maxLine        = 64 << 10 // an inline command, or the line of a count or length
	maxCount       = math.MaxInt32
	maxBulk        = 512 << 20
	maxCommand     = 1 << 30
	maxCountNoAuth = 10
	maxBulkNoAuth  = 16 << 10

	// argCost is the size of the slice that will describe an argument. It counts towards
	// maxCommand, or a gigabyte of empty arguments would take five.
	argCost = 24
)

// A Framer finds where commands end. The zero value is ready to use. It keeps its place inside an
// unfinished command as offsets from that command's first byte, so the caller may move the bytes
// between calls. Framing takes linear time however the input is split.
type Framer struct {
	pos      int // the next header, or the payload of the bulk in progress
	searched int // bytes after pos known to hold no line end
	count    int // arguments declared; 0 until the array's header is read
	done     int // arguments complete
	bulkEnd  int // end of the bulk in progress with its CRLF; 0 between bulks
}

// Next frames the command that starts b. It returns the command as an array of bulk strings, and the
// number of bytes of b that it took. A size of 0 asks for more input: call again with the same bytes
// and more. A nil frame with a size is input to skip. An error is a [ProtocolError], and is final.
//
// A client that is not authenticated may send at most 10 arguments of 16 KB each.
//
// A frame aliases b, unless the command was inline. Next may overwrite line ends in b with CRLF.
func (f *Framer) Next(b []byte, authenticated bool) (frame []byte, size int, err error) {
	if len(b) == 0 {
		return nil, 0, nil
	}
	if b[0] != '*' {
		return f.nextInline(b)
	}
	if f.count == 0 {
		if ok, err := f.readCount(b, authenticated); !ok {
			return nil, 0, err
		}
	}
	for ; f.done < f.count; f.done++ {
		if f.bulkEnd == 0 {
			if ok, err := f.readLength(b, authenticated); !ok {
				return nil, 0, err
			}
		}
		if len(b) < f.bulkEnd {
			return nil, 0, nil
		}
		// Redis skips these two bytes unseen, but redcon checks them.
		b[f.bulkEnd-2], b[f.bulkEnd-1] = '\r', '\n'
		f.pos, f.bulkEnd = f.bulkEnd, 0
	}
	size = f.pos
	if f.count > 0 {
		frame = b[:size]
	}
	f.pos, f.count, f.done = 0, 0, 0
	return frame, size, nil
}

// FinalSize returns the size of the unfinished command if its last length has been read, or else 0.
// A caller can use it to allocate room for a large value once.
func (f *Framer) FinalSize() int {
	if f.done == f.count-1 {
		return f.bulkEnd
	}
	return 0
}

func (f *Framer) readCount(b []byte, authenticated bool) (bool, error) {
	n, valid, ok, err := f.header(b, errCountSize)
	switch {
	case !ok:
		return false, err
	case !valid || n > maxCount:
		return false, errCount
	case n > maxCountNoAuth && !authenticated:
		return false, errCountNoAuth
	}
	f.count = int(max(n, 0))
	return true, nil
}

func (f *Framer) readLength(b []byte, authenticated bool) (bool, error) {
	start := f.pos
	n, valid, ok, err := f.header(b, errLengthSize)
	switch {
	case !ok:
		return false, err
	case b[start] != '$':
		return false, errNotBulk(b[start])
	case !valid || n < 0 || n > maxBulk:
		return false, errLength
	case n > maxBulkNoAuth && !authenticated:
		return false, errBulkNoAuth
	case int64(f.pos)+n+int64(f.done)*argCost > maxCommand:
		return false, errCommandSize
	}
	f.bulkEnd = f.pos + int(n) + len(crlf)
	return true, nil
}

// header steps over the line at pos: a type byte, a number, CR and one more byte. If the line is
// whole, ok is true, and valid tells whether it held a canonical number.
func (f *Framer) header(b []byte, tooLong ProtocolError) (n int64, valid, ok bool, err error) {
	line := b[f.pos:]
	if n, size := shortHeader(line); size > 0 {
		f.pos, f.searched = f.pos+size, 0
		return int64(n), true, true, nil
	}
	end, found := f.search(line, '\r')
	if end > maxLine {
		return 0, false, false, tooLong
	}
	if !found || end+1 == len(line) {
		return 0, false, false, nil
	}
	line[end+1] = '\n' // unseen by Redis, like a payload's CRLF
	f.pos, f.searched = f.pos+end+len(crlf), 0
	n, valid = number.ParseInt(line[min(1, end):end])
	return n, valid, true, nil
}

// shortHeader reads nearly every real header: a canonical number of at most nine digits and CRLF.
// For anything else, size is 0.
func shortHeader(line []byte) (n, size int) {
	i := 1
	for ; i < len(line) && i <= 9 && line[i]-'0' <= 9; i++ {
		n = n*10 + int(line[i]-'0')
	}
	if i == 1 || i+1 >= len(line) || line[i] != '\r' || line[i+1] != '\n' ||
		line[0] == '\r' || (line[1] == '0' && i > 2) {
		return 0, 0
	}
	return n, i + len(crlf)
}

// search returns the index of c in line, or else len(line), looking at no byte twice.
func (f *Framer) search(line []byte, c byte) (end int, found bool) {
	i := bytes.IndexByte(line[f.searched:], c)
	if i < 0 {
		f.searched = len(line)
	} else {
		f.searched += i
	}
	return f.searched, i >= 0
}

func (f *Framer) nextInline(b []byte) (frame []byte, size int, err error) {
	end, found := f.search(b, '\n')
	if end > maxLine {
		return nil, 0, errInlineSize
	}
	if !found {
		return nil, 0, nil
	}
	f.searched = 0
	words := Writer{buf: make([]byte, 0, end+4*maxHeader)}
	word := make([]byte, 0, 64)
	count := 0
	for line := skipSpace(b[:end]); len(line) > 0; line = skipSpace(line) {
		var ok bool
		if word, line, ok = appendWord(word[:0], line); !ok {
			return nil, 0, errQuotes
		}
		words.Bulk(word)
		count++
	}
	if count == 0 {
		return nil, end + 1, nil
	}
	words.InsertArray(0, count)
	return words.Bytes(), end + 1, nil
}
