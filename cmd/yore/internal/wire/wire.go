// Package wire is a client's side of RESP: it writes commands, and reads replies with their types.
package wire

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
)

// A Kind is a reply's first byte in RESP3.
type Kind byte

// The kinds of reply.
const (
	Status    Kind = '+'
	Failure   Kind = '-'
	Integer   Kind = ':'
	Double    Kind = ','
	BigNumber Kind = '('
	Boolean   Kind = '#'
	Null      Kind = '_'
	Bulk      Kind = '$'
	Verbatim  Kind = '='
	Array     Kind = '*'
	Set       Kind = '~'
	Map       Kind = '%'
	Push      Kind = '>'
)

// maxDepth is beyond what a script can return.
const maxDepth = 4096

// ErrNotRESP is the error for bytes that are no reply. It reads on from the name of their sender.
var ErrNotRESP = errors.New("what it sends is not the Redis protocol")

// A Reply is a value, with its Text, or an aggregate, with its Items.
type Reply struct {
	Kind  Kind
	Text  string
	Items []Reply // a map alternates names and values
}

// IsAggregate reports whether r is of a kind that has items.
func (r Reply) IsAggregate() bool {
	return r.Kind == Array || r.Kind == Set || r.Kind == Map || r.Kind == Push
}

// Field looks in a map, or in the array that stands for one in RESP2. A
// missing field has no kind.
func (r Reply) Field(name string) Reply {
	for i := 0; i+1 < len(r.Items); i += 2 {
		if r.Items[i].Text == name {
			return r.Items[i+1]
		}
	}
	return Reply{}
}

// ReadReply allocates only for bytes that have arrived, whatever a length says.
func ReadReply(in *bufio.Reader) (Reply, error) { return readReply(in, 0) }

func readReply(in *bufio.Reader, depth int) (Reply, error) {
	first, err := in.ReadByte()
	if err != nil {
		return Reply{}, err
	}
	if !strings.ContainsRune("+-:,(#_$=!*~%>", rune(first)) || depth > maxDepth {
		return Reply{}, ErrNotRESP
	}
	line, err := in.ReadString('\n')
	if err != nil {
		return Reply{}, err
	}
	r := Reply{Kind: Kind(first), Text: strings.TrimSuffix(line, "\r\n")}
	if !r.IsAggregate() && r.Kind != Bulk && r.Kind != Verbatim && first != '!' {
		return r, nil
	}
	n, err := strconv.ParseInt(r.Text, 10, 62)
	switch r.Text = ""; {
	case err != nil || n < -1:
		return Reply{}, ErrNotRESP
	case n == -1:
		return Reply{Kind: Null}, nil
	case !r.IsAggregate():
		return readString(in, r.Kind, n)
	case r.Kind == Map:
		n *= 2
	}
	for range n {
		item, err := readReply(in, depth+1)
		if err != nil {
			return Reply{}, err
		}
		r.Items = append(r.Items, item)
	}
	return r, nil
}

func readString(in io.Reader, k Kind, length int64) (Reply, error) {
	var body strings.Builder
	if _, err := io.CopyN(&body, in, length+2); err != nil {
		return Reply{}, err
	}
	text, ok := strings.CutSuffix(body.String(), "\r\n")
	switch {
	case !ok:
		return Reply{}, ErrNotRESP
	case k == Verbatim:
		_, text, _ = strings.Cut(text, ":") // after its format
	case k != Bulk:
		k = Failure
	}
	return Reply{Kind: k, Text: text}, nil
}

// AppendCommand writes a command as an array of strings.
func AppendCommand(dst []byte, words ...string) []byte {
	dst = fmt.Appendf(dst, "*%d\r\n", len(words))
	for _, word := range words {
		dst = fmt.Appendf(dst, "$%d\r\n%s\r\n", len(word), word)
	}
	return dst
}
