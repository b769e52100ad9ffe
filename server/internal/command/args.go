package command

import (
	"math"

	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/internal/types/kv"
)

// isWord reports whether arg is word, in any ASCII case.
func isWord(arg []byte, word string) bool {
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

func parseInt(arg []byte) (int64, error) {
	n, ok := number.ParseInt(arg)
	if !ok {
		return 0, errNotInteger
	}
	return n, nil
}

func parseIntIn(arg []byte, lo, hi int64) (int64, error) {
	n, err := parseInt(arg)
	if err == nil && (n < lo || n > hi) {
		return 0, errorf("value is out of range, value must between %d and %d", lo, hi)
	}
	return n, err
}

// parseCountFrom reads an integer of at least low, with one error for all faults.
func parseCountFrom(arg []byte, low int64, fault replyError) (int, error) {
	n, ok := number.ParseInt(arg)
	if !ok || n < low {
		return 0, fault
	}
	return int(min(n, math.MaxInt)), nil
}

func parseDB(arg []byte) (int, error) {
	n, err := parseIntIn(arg, math.MinInt32, math.MaxInt32)
	if err == nil && (n < 0 || n >= kv.Databases) {
		return 0, replyError("ERR DB index is out of range")
	}
	return int(n), err
}

// oneIf is how Redis answers yes or no, in RESP3 too.
func oneIf(yes bool) int64 {
	if yes {
		return 1
	}
	return 0
}
