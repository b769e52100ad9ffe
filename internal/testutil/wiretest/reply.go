package wiretest

import (
	"strconv"
	"strings"
)

// A Kind is a reply's type on the wire.
type Kind byte

// Each kind is its RESP type byte, except RESP2's two nulls, which have none.
const (
	Status    Kind = '+'
	Error     Kind = '-'
	Integer   Kind = ':'
	Bulk      Kind = '$'
	Array     Kind = '*'
	NullBulk  Kind = 'n' // $-1
	NullArray Kind = 'N' // *-1
	Null      Kind = '_'
	Double    Kind = ','
	Boolean   Kind = '#'
	BigNumber Kind = '('
	BulkError Kind = '!'
	Verbatim  Kind = '='
	Map       Kind = '%'
	Set       Kind = '~'
	Push      Kind = '>'
)

// A Reply is one reply, with nothing lost in decoding.
type Reply struct {
	Kind  Kind
	Text  string  // a scalar as it was sent; a Verbatim keeps its "txt:"
	Int   int64   // the value of an Integer
	Elems []Reply // an aggregate's members; a Map alternates keys and values
}

// IsError reports whether r is an error of either kind.
func (r Reply) IsError() bool { return r.Kind == Error || r.Kind == BulkError }

// IsNull reports whether r is any of the three nulls.
func (r Reply) IsNull() bool { return r.Kind == Null || r.Kind == NullBulk || r.Kind == NullArray }

// Field looks a name up in a Map, or in the flat Array that stands for one in
// RESP2. It returns the zero Reply if the name is missing.
func (r Reply) Field(name string) Reply {
	for i := 0; i+1 < len(r.Elems); i += 2 {
		if r.Elems[i].Text == name {
			return r.Elems[i+1]
		}
	}
	return Reply{}
}

// Texts returns the Text of each member.
func (r Reply) Texts() []string {
	texts := make([]string, len(r.Elems))
	for i, e := range r.Elems {
		texts[i] = e.Text
	}
	return texts
}

// String renders r on one line, much as redis-cli would, but keeping apart
// every type that the wire does:
//
//	OK  (error) ERR no  (integer) 1  "bulk"  (nil)  (nil array)  (null)
//	(double) 1.5  (true)  (big number) 1  (verbatim) "txt:a"  (bulk error) "ERR no"
//	["a", "b"]  {"key": "value"}  (set) ["a"]  (push) ["a"]
//
// A status that could be taken for anything else is written (status) "so".
func (r Reply) String() string {
	switch r.Kind {
	case Status:
		if r.Text == "" || strings.ContainsAny(r.Text, `"()[]{},:`) {
			return "(status) " + strconv.Quote(r.Text)
		}
		return r.Text
	case Error:
		return "(error) " + r.Text
	case Integer:
		return "(integer) " + r.Text
	case Bulk:
		return strconv.Quote(r.Text)
	case NullBulk:
		return "(nil)"
	case NullArray:
		return "(nil array)"
	case Null:
		return "(null)"
	case Double:
		return "(double) " + r.Text
	case Boolean:
		return "(" + strconv.FormatBool(r.Text == "t") + ")"
	case BigNumber:
		return "(big number) " + r.Text
	case BulkError:
		return "(bulk error) " + strconv.Quote(r.Text)
	case Verbatim:
		return "(verbatim) " + strconv.Quote(r.Text)
	case Array:
		return "[" + r.members() + "]"
	case Map:
		return "{" + r.members() + "}"
	case Set:
		return "(set) [" + r.members() + "]"
	case Push:
		return "(push) [" + r.members() + "]"
	}
	return "(no reply)"
}

func (r Reply) members() string {
	var b strings.Builder
	for i, e := range r.Elems {
		switch {
		case r.Kind == Map && i%2 == 1:
			b.WriteString(": ")
		case i > 0:
			b.WriteString(", ")
		}
		b.WriteString(e.String())
	}
	return b.String()
}
