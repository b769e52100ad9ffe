package undo

import (
	"bytes"
	"math/big"

	"github.com/yoredb/yore/internal/text/number"
)

// subtract returns value − (after − before), where an absent number is 0. It works on the decimal
// texts exactly, so it adds no rounding to what the increments did. It fails on an infinity, and if
// an integer would leave the range in which INCR works.
func subtract(value, before, after []byte) (_ []byte, ok bool) {
	var terms [3]big.Rat
	integers := true
	for i, text := range [...][]byte{value, before, after} {
		if text == nil {
			continue
		}
		if n, isInt := number.ParseInt(text); isInt {
			terms[i].SetInt64(n)
			continue
		}
		integers = false
		if _, ok = number.ParseExtended(text); ok { // which bounds the exponent
			_, ok = terms[i].SetString(string(text))
		}
		if !ok {
			return nil, false
		}
	}
	sum := &terms[0]
	sum.Sub(sum.Add(sum, &terms[1]), &terms[2])
	if sum.IsInt() {
		return sum.Num().Append(nil, 10), !integers || sum.Num().IsInt64()
	}
	digits, _ := sum.FloatPrec()
	return bytes.TrimRight([]byte(sum.FloatString(digits)), "0"), true
}
