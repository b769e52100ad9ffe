package zset

import (
	"math"
	"strconv"

	"github.com/yoredb/yore/internal/codec/jsonbytes"
	"github.com/yoredb/yore/internal/value"
)

// Type is this package's value.Type.
var Type value.Type = zsetType{}

type zsetType struct{}

func (zsetType) Check(whole []byte) error {
	r, text := value.Reader{Rest: whole}, string(whole)
	seen := make(map[string]struct{})
	var last []byte
	var lastScore float64
	for r.More() {
		member := r.Item()
		end := len(whole) - len(r.Rest)
		score, n := readScore(&r), len(seen)
		seen[text[end-len(member):end]] = struct{}{}
		if len(seen) == n || n > 0 && !precedes(last, lastScore, member, score) {
			r.Fail()
		}
		last, lastScore = member, score
	}
	if len(seen) == 0 {
		r.Fail()
	}
	return r.Err()
}

func readScore(r *value.Reader) float64 {
	score := r.Float()
	if math.IsNaN(score) || score == 0 && math.Signbit(score) {
		r.Fail()
	}
	return score
}

func (zsetType) Unpack(whole []byte) value.Large {
	n := 0
	for member := range packed(whole).ascend {
		if n++; n > maxPackedLen || len(member) > maxPackedMember {
			return newTree(whole)
		}
	}
	return nil
}

func (zsetType) Encoding(c *value.Cell) string {
	if c.Large != nil {
		return "skiplist"
	}
	return "listpack"
}

// AppendJSON writes the members in order. JSON has no number for infinity:
//
//	[{"member":"ann","score":1.5},{"member":"bob","score":"inf"}]
func (zsetType) AppendJSON(dst, whole []byte) []byte {
	dst = append(dst, '[')
	opening := `{"member":`
	for member, score := range packed(whole).ascend {
		dst = append(jsonbytes.Append(append(dst, opening...), member), `,"score":`...)
		if math.IsInf(score, 0) {
			dst = append(appendScore(append(dst, '"'), score), '"')
		} else {
			dst = appendScore(dst, score)
		}
		dst, opening = append(dst, '}'), `,{"member":`
	}
	return append(dst, ']')
}

func (zsetType) ReadJSON(dst []byte, in *jsonbytes.Reader) []byte {
	in.Expect("[")
	for more := true; more; more = in.Accept(",") {
		dst = value.AppendItem(dst, in.Expect(`{"member":`).Bytes())
		switch in.Expect(`,"score":`); {
		case in.Accept(`"inf"`):
			dst = value.AppendFloat(dst, math.Inf(1))
		case in.Accept(`"-inf"`):
			dst = value.AppendFloat(dst, math.Inf(-1))
		default:
			dst = value.AppendFloat(dst, in.Float())
		}
		in.Expect("}")
	}
	in.Expect("]")
	return dst
}

// appendScore writes the shortest text that reads back as score.
func appendScore(dst []byte, score float64) []byte {
	switch {
	case math.IsInf(score, 1):
		return append(dst, "inf"...)
	case math.IsInf(score, -1):
		return append(dst, "-inf"...)
	case math.Abs(score) >= 1e21 || math.Abs(score) < 1e-6:
		return strconv.AppendFloat(dst, score, 'g', -1, 64)
	}
	return strconv.AppendFloat(dst, score, 'f', -1, 64)
}
