package transfer

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/yoredb/yore/internal/codec/rdb"
	"github.com/yoredb/yore/internal/text/textfile"
	"github.com/yoredb/yore/internal/types/kv"
)

// peekSize is how much of a file its format is told from.
const peekSize = 64 << 10

// ReadFile returns a Source of an RDB file, JSON Lines or plain JSON. Checksums come
// last, so a file that can be read twice is first read only to check it: then nothing
// of a damaged one is passed on.
func ReadFile(f *os.File) Source {
	return func(_ context.Context, sink Sink, report *Report) error {
		if start, err := f.Seek(0, io.SeekCurrent); err == nil && isRegular(f) {
			if err := read(f, &checker{report: report}, NewReport(io.Discard)); err != nil {
				return fmt.Errorf("%s: %w", f.Name(), err)
			}
			if _, err := f.Seek(start, io.SeekStart); err != nil {
				return err
			}
		}
		return read(f, sink, report)
	}
}

func isRegular(f *os.File) bool {
	info, err := f.Stat()
	return err == nil && info.Mode().IsRegular()
}

// A checker is a Sink that only shows progress.
type checker struct {
	report *Report
	keys   int
}

func (*checker) Library(string) error { return nil }

func (c *checker) Entry(*kv.Entry) error {
	c.keys++
	c.report.progress("checked", c.keys)
	return nil
}

// read tells the format from the content.
func read(r io.Reader, sink Sink, report *Report) error {
	const byteOrderMark, gzipMagic = "\ufeff", "\x1f\x8b"
	in := bufio.NewReaderSize(r, peekSize)
	head, err := in.Peek(peekSize)
	switch {
	case err != nil && !errors.Is(err, io.EOF):
		return err
	case bytes.HasPrefix(head, []byte(rdb.Magic)):
		return rdb.Read(in, time.Now(), rdbVisitor{sink, report})
	case bytes.HasPrefix(head, []byte(gzipMagic)):
		return errors.New("it is compressed: unpack it with gunzip first")
	}
	if order, ok := textfile.UTF16Order(head); ok {
		in = bufio.NewReaderSize(unicode.UTF16(order, unicode.IgnoreBOM).NewDecoder().Reader(in), peekSize)
	}
	if mark, _ := in.Peek(len(byteOrderMark)); string(mark) == byteOrderMark {
		_, _ = in.Discard(len(mark))
	}
	head, _ = in.Peek(peekSize) // the next read meets any error again
	switch head = bytes.TrimSpace(head); {
	case len(head) == 0:
		return errors.New("it is empty")
	case head[0] != '{':
		return errors.New(`it is not an RDB file, a snapshot, an export or JSON of the form {"version":"1.0","entries":[…]}`)
	case isPlain(head):
		return readPlain(newDocument(in), sink, report)
	}
	return readLines(newDocument(in), sink, report)
}

type rdbVisitor struct {
	Sink
	report *Report
}

func (v rdbVisitor) Skip(reason error) error {
	v.report.Skip(reason)
	return nil
}

// isPlain reports whether the first object has "entries" before any "type".
func isPlain(head []byte) bool {
	d := json.NewDecoder(bytes.NewReader(head))
	for _, err := d.Token(); err == nil && d.More(); err = d.Decode(new(json.RawMessage)) {
		token, _ := d.Token()
		if name, _ := token.(string); name == "type" || strings.EqualFold(name, "entries") {
			return name != "type"
		}
	}
	return false
}
