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

	"github.com/yoredb/yore/internal/codec/aof"
	"github.com/yoredb/yore/internal/codec/rdb"
	"github.com/yoredb/yore/internal/text/textfile"
	"github.com/yoredb/yore/internal/types/kv"
)

// peekSize is how much of a file its format is told from.
const peekSize = 64 << 10

// ReadFile returns a Source of an RDB file, append-only files, JSON Lines or plain JSON. Checksums
// come last, so a file that can be read twice is first read only to check it: then nothing of a
// damaged one is passed on.
func ReadFile(f *os.File) Source {
	return func(ctx context.Context, sink Sink, report *Report) error {
		if info, err := f.Stat(); err == nil && info.IsDir() || strings.HasSuffix(f.Name(), aof.ManifestSuffix) {
			return replayManifest(ctx, f.Name(), sink, report)
		}
		hasCommands := false
		if start, err := f.Seek(0, io.SeekCurrent); err == nil && isRegular(f) {
			err = read(f, &checker{report: report}, NewReport(io.Discard))
			if hasCommands = errors.Is(err, errHasCommands); err != nil && !hasCommands {
				return fmt.Errorf("%s: %w", f.Name(), err)
			}
			if _, err := f.Seek(start, io.SeekStart); err != nil {
				return err
			}
		}
		buffered := bufio.NewReaderSize(f, peekSize)
		if head, _ := buffered.Peek(peekSize); hasCommands || startsWithCommand(head) {
			return replay(ctx, aof.Stream(f.Name(), buffered, time.Now()), sink, report)
		}
		return read(buffered, sink, report)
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
	case rdb.HasMagic(head):
		return readRDB(in, sink, report)
	case startsWithCommand(head):
		return errHasCommands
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
		return errors.New(`it is not an RDB file, an append-only file, a snapshot, an export or JSON of the form {"version":"1.0","entries":[…]}`)
	case isPlain(head):
		return readPlain(newDocument(in), sink, report)
	}
	return readLines(newDocument(in), sink, report)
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
