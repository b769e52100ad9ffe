package command

import (
	"math"

	"github.com/yoredb/yore/internal/text/number"
)

// IsWord reports whether arg is word, in any ASCII case.
func IsWord(arg []byte, word string) bool {
	if len(arg) != len(word) {
		return false
	}
	for i, b := range arg {
		if lower(b) != lower(word[i]) {
			return false
		}
	}
	return true
}

func lower(b byte) byte {
	if b-'A' < 26 {
		return b | 0x20
	}
	return b
}

// ParseInt reads a 64-bit integer by Redis's rules.
func ParseInt(arg []byte) (int64, error) {
	n, ok := number.ParseInt(arg)
	if !ok {
		return 0, ErrNotInteger
	}
	return n, nil
}

// ParseIntIn reads an integer between lo and hi inclusive.
func ParseIntIn(arg []byte, lo, hi int64) (int64, error) {
	n, err := ParseInt(arg)
	if err == nil && (n < lo || n > hi) {
		return 0, Errorf("value is out of range, value must between %d and %d", lo, hi)
	}
	return n, err
}

// ParseCountFrom reads an integer of at least low. It returns errInvalid for anything else.
func ParseCountFrom(arg []byte, low int64, errInvalid Error) (int, error) {
	n, ok := number.ParseInt(arg)
	if !ok || n < low {
		return 0, errInvalid
	}
	return int(min(n, math.MaxInt)), nil
}

// ParseDB reads the number of a database that the server offers.
func ParseDB(caller Caller, arg []byte) (int, error) {
	n, err := ParseIntIn(arg, math.MinInt32, math.MaxInt32)
	if err != nil {
		return 0, err
	}
	return int(n), caller.CheckDatabase(int(n))
}

// OneIf returns 1 for true and 0 for false. Redis answers yes or no that way, in RESP3 too.
func OneIf(yes bool) int64 {
	if yes {
		return 1
	}
	return 0
}

// IfElse returns yes if condition is true, and otherwise no.
func IfElse[T any](condition bool, yes, no T) T {
	if condition {
		return yes
	}
	return no
}

// ParseVersion reads a key's version, which may be 0.
func ParseVersion(arg []byte) (uint64, error) {
	n, ok := number.ParseInt(arg)
	if !ok || n < 0 {
		return 0, Error("ERR version is not an integer or out of range")
	}
	return uint64(n), nil
}
