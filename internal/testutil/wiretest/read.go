package wiretest

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
)

const maxDepth = 1024

// ReadReply decodes one reply. It returns io.EOF only between replies.
func ReadReply(in *bufio.Reader) (Reply, error) {
	if _, err := in.Peek(1); err != nil {
		return Reply{}, err
	}
	r, err := read(in, 0)
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return r, err
}

func read(in *bufio.Reader, depth int) (Reply, error) {
	raw, err := in.ReadString('\n')
	if err != nil {
		return Reply{}, err
	}
	line, ok := strings.CutSuffix(raw, "\r\n")
	if !ok || line == "" || strings.Contains(line, "\r") || depth > maxDepth {
		return Reply{}, malformed(raw)
	}
	kind, text := Kind(line[0]), line[1:]
	n, err := strconv.ParseInt(text, 10, 64)
	isLength := err == nil && n >= 0
	switch {
	case line == "$-1":
		return Reply{Kind: NullBulk}, nil
	case line == "*-1":
		return Reply{Kind: NullArray}, nil
	case line == "_", line == "#t", line == "#f",
		kind == Status, kind == Error, kind == Double, kind == BigNumber:
		return Reply{Kind: kind, Text: text}, nil
	case kind == Integer && err == nil:
		return Reply{Kind: kind, Text: text, Int: n}, nil
	case isLength && (kind == Bulk || kind == BulkError || kind == Verbatim):
		return readBody(in, kind, n)
	case isLength && (kind == Array || kind == Set || kind == Push):
		return readMembers(in, kind, uint64(n), depth)
	case isLength && kind == Map:
		return readMembers(in, kind, 2*uint64(n), depth)
	}
	return Reply{}, malformed(raw)
}

// readBody grows its buffer as bytes arrive, so a wrong length costs nothing.
func readBody(in *bufio.Reader, kind Kind, length int64) (Reply, error) {
	var body strings.Builder
	for length > 0 {
		chunk, err := in.Peek(int(min(length, int64(in.Size()))))
		if err != nil {
			return Reply{}, err
		}
		body.Write(chunk)
		n, _ := in.Discard(len(chunk)) // cannot fail: the bytes are buffered
		length -= int64(n)
	}
	end, err := in.ReadString('\n')
	if err != nil {
		return Reply{}, err
	}
	if end != "\r\n" {
		return Reply{}, malformed(end)
	}
	return Reply{Kind: kind, Text: body.String()}, nil
}

func readMembers(in *bufio.Reader, kind Kind, count uint64, depth int) (Reply, error) {
	r := Reply{Kind: kind}
	for range count {
		member, err := read(in, depth+1)
		if err != nil {
			return Reply{}, err
		}
		r.Elems = append(r.Elems, member)
	}
	return r, nil
}

func malformed(line string) error { return fmt.Errorf("malformed reply at %.80q", line) }
