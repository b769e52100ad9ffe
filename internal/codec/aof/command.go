package aof

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/internal/types/kv"
)

const crlf = "\r\n"

// A commandReader reads the commands of one file.
type commandReader struct {
	in     *bufio.Reader
	offset int64 // of the next byte

	// The command last read.
	text []byte // its arguments, end to end
	ends []int
	argv [][]byte
}

// readAll passes every command to v. With an error it returns where the command at fault starts,
// or the transaction that is cut short.
func (r *commandReader) readAll(v Visitor) (offset int64, err error) {
	const outside = -1
	multi := int64(outside) // where the open transaction starts
	for {
		start := r.offset
		argv, err := r.next()
		switch atEnd := errors.Is(err, io.EOF); {
		case atEnd && multi != outside:
			return multi, ErrCutShort
		case atEnd && r.offset > start:
			return start, ErrCutShort
		case atEnd:
			return start, nil
		case err != nil:
			return start, err
		case argv == nil:
			continue
		case bytes.EqualFold(argv[0], []byte("multi")) && multi == outside:
			multi = start
		case bytes.EqualFold(argv[0], []byte("exec")):
			multi = outside
		}
		if err := v.Command(argv); err != nil {
			return start, err
		}
	}
}

// next returns a command, or nil for an annotation. Its error is io.EOF wherever the file ends.
func (r *commandReader) next() ([][]byte, error) {
	if first, err := r.in.Peek(1); err != nil {
		return nil, err
	} else if first[0] == '#' {
		return nil, r.skipLine()
	}
	count, err := r.header('*', 1, math.MaxInt32)
	r.text, r.ends, r.argv = r.text[:0], r.ends[:0], r.argv[:0]
	for ; count > 0 && err == nil; count-- {
		err = r.readArgument()
	}
	start := 0
	for _, end := range r.ends {
		r.argv, start = append(r.argv, r.text[start:end:end]), end
	}
	return r.argv, err
}

func (r *commandReader) line() ([]byte, error) {
	line, err := r.in.ReadSlice('\n')
	r.offset += int64(len(line))
	return line, err
}

func (r *commandReader) skipLine() error {
	for {
		if _, err := r.line(); !errors.Is(err, bufio.ErrBufferFull) {
			return err
		}
	}
}

// header reads a line of a marker and a number.
func (r *commandReader) header(marker byte, least, most int64) (int, error) {
	line, err := r.line()
	switch {
	case len(line) > 0 && line[0] != marker:
		return 0, fmt.Errorf("a command is malformed: %#02x stands in place of %q", line[0], marker)
	case err != nil && !errors.Is(err, bufio.ErrBufferFull):
		return 0, err
	}
	n, ok := number.ParseInt(bytes.TrimSuffix(line[1:], []byte(crlf)))
	if !ok || n < least || n > most {
		return 0, fmt.Errorf("a command is malformed: %q is not followed by a number from %d to %d", marker, least, most)
	}
	return int(n), nil
}

func (r *commandReader) readArgument() error {
	size, err := r.header('$', 0, kv.MaxStringSize)
	if err != nil {
		return err
	}
	end := len(r.text) + size
	for left := size + len(crlf); left > 0; {
		r.text = slices.Grow(r.text, min(left, max(bufferSize, len(r.text))))
		n, err := r.in.Read(r.text[len(r.text):min(cap(r.text), len(r.text)+left)])
		r.text, r.offset, left = r.text[:len(r.text)+n], r.offset+int64(n), left-n
		if err != nil && left > 0 {
			return err
		}
	}
	if string(r.text[end:]) != crlf {
		return errors.New("a command is malformed: an argument does not end where its length says")
	}
	r.text, r.ends = r.text[:end], append(r.ends, end)
	return nil
}
