package transfer

import (
	"bytes"
	"cmp"
	"encoding/json"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/yoredb/yore/internal/codec/jsonbytes"
)

// fieldOrder agrees with the order of the fields in every object of a sorted set or
// a stream.
var fieldOrder = strings.Fields(`member score id fields deliveredMs deliveries
	entries name lastId maxDeletedId entriesAdded groups entriesRead consumers seenMs activeMs pending`)

// rewrite undoes what a program such as jq does to valid JSON: its spaces, its
// escapes, its spelling of numbers and, with reorder, its sorting of fields.
func rewrite(text []byte, reorder bool) []byte {
	r := rewriter{json.NewDecoder(bytes.NewReader(text)), reorder}
	r.UseNumber()
	return r.appendValue(nil)
}

// A rewriter ignores its decoder's errors, since the text has been decoded before.
type rewriter struct {
	*json.Decoder
	reorder bool
}

func (r rewriter) appendValue(dst []byte) []byte {
	token, _ := r.Token()
	switch token := token.(type) {
	case string:
		return jsonbytes.Append(dst, []byte(token))
	case json.Number:
		return appendNumber(dst, token)
	case bool:
		return strconv.AppendBool(dst, token)
	case json.Delim:
		if token == '{' {
			return r.appendObject(dst)
		}
		dst = append(dst, '[')
		for r.More() {
			if dst = r.appendValue(dst); r.More() {
				dst = append(dst, ',')
			}
		}
		_, _ = r.Token()
		return append(dst, ']')
	}
	return append(dst, "null"...)
}

func (r rewriter) appendObject(dst []byte) []byte {
	var fields [][]byte
	for r.More() {
		fields = append(fields, r.appendValue(append(r.appendValue(nil), ':')))
	}
	_, _ = r.Token()
	if r.reorder {
		slices.SortStableFunc(fields, func(a, b []byte) int { return cmp.Compare(fieldRank(a), fieldRank(b)) })
	}
	return append(append(append(dst, '{'), bytes.Join(fields, []byte(","))...), '}')
}

func fieldRank(field []byte) int {
	name, _, _ := bytes.Cut(field[1:], []byte(`"`))
	return slices.Index(fieldOrder, string(name))
}

// appendNumber leaves an integer as it is, and spells any other number as a score is.
func appendNumber(dst []byte, n json.Number) []byte {
	f, err := n.Float64()
	switch {
	case err != nil || !strings.ContainsAny(string(n), ".eE") && math.Abs(f) < 1e21:
		return append(dst, n...)
	case math.Abs(f) >= 1e21 || math.Abs(f) < 1e-6:
		return strconv.AppendFloat(dst, f, 'g', -1, 64)
	}
	return strconv.AppendFloat(dst, f, 'f', -1, 64)
}
