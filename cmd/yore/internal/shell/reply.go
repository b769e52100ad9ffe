package shell

import (
	"bufio"
	"errors"
	"io"
	"strconv"
	"strings"
)

// A kind is a reply's first byte in RESP3.
type kind byte

const (
	status    kind = '+'
	failure   kind = '-'
	integer   kind = ':'
	double    kind = ','
	bigNumber kind = '('
	boolean   kind = '#'
	null      kind = '_'
	bulk      kind = '$'
	verbatim  kind = '='
	array     kind = '*'
	set       kind = '~'
	mapping   kind = '%'
	push      kind = '>'
)

// maxDepth is beyond what a script can return.
const maxDepth = 4096

var errNotRESP = errors.New("what it sends is not the Redis protocol")

type reply struct {
	kind  kind
	text  string
	items []reply // a mapping alternates names and values
}

func (r reply) isAggregate() bool {
	return r.kind == array || r.kind == set || r.kind == mapping || r.kind == push
}

// field looks in a mapping, or in the array that stands for one in RESP2. A
// missing field has no kind.
func (r reply) field(name string) reply {
	for i := 0; i+1 < len(r.items); i += 2 {
		if r.items[i].text == name {
			return r.items[i+1]
		}
	}
	return reply{}
}

// firstError finds an error at any depth, as in the reply to EXEC.
func (r reply) firstError() error {
	if r.kind == failure {
		return errorReply(r.text)
	}
	for _, item := range r.items {
		if err := item.firstError(); err != nil {
			return err
		}
	}
	return nil
}

// readReply allocates only for bytes that have arrived, whatever a length says.
func readReply(in *bufio.Reader, depth int) (reply, error) {
	first, err := in.ReadByte()
	if err != nil {
		return reply{}, err
	}
	if !strings.ContainsRune("+-:,(#_$=!*~%>", rune(first)) || depth > maxDepth {
		return reply{}, errNotRESP
	}
	line, err := in.ReadString('\n')
	if err != nil {
		return reply{}, err
	}
	r := reply{kind: kind(first), text: strings.TrimSuffix(line, "\r\n")}
	if !r.isAggregate() && r.kind != bulk && r.kind != verbatim && first != '!' {
		return r, nil
	}
	n, err := strconv.ParseInt(r.text, 10, 62)
	switch r.text = ""; {
	case err != nil || n < -1:
		return reply{}, errNotRESP
	case n == -1:
		return reply{kind: null}, nil
	case !r.isAggregate():
		return readString(in, r.kind, n)
	case r.kind == mapping:
		n *= 2
	}
	for range n {
		item, err := readReply(in, depth+1)
		if err != nil {
			return reply{}, err
		}
		r.items = append(r.items, item)
	}
	return r, nil
}

func readString(in io.Reader, k kind, length int64) (reply, error) {
	var body strings.Builder
	if _, err := io.CopyN(&body, in, length+2); err != nil {
		return reply{}, err
	}
	text, ok := strings.CutSuffix(body.String(), "\r\n")
	switch {
	case !ok:
		return reply{}, errNotRESP
	case k == verbatim:
		_, text, _ = strings.Cut(text, ":") // after its format
	case k != bulk:
		k = failure
	}
	return reply{kind: k, text: text}, nil
}
