package stream

import (
	"math/bits"

	"github.com/yoredb/yore/internal/text/number"
)

// Approximate trimming removes whole blocks, so where they end shows in replies.
// To end them where Redis does, a block counts the bytes that Redis's listpack
// would take for the same entries: its weight.

// emptyWeight is that of a block whose shared names are e's, without entries.
func emptyWeight(e Entry) int {
	const frame = 13 // header, two counters and two end marks
	weight := frame + intWeight(int64(e.Len()))
	for name := range e.Fields {
		weight += textWeight(name)
	}
	return weight
}

// entryWeight is what e adds to a block that began at base.
func entryWeight(e Entry, base ID, sharesNames bool) int {
	const flags, fixedParts = 2, 3
	weight := flags + intWeight(int64(e.ID.Ms-base.Ms)) + intWeight(int64(e.ID.Seq-base.Seq))
	for name, val := range e.Fields {
		weight += textWeight(val)
		if !sharesNames {
			weight += textWeight(name)
		}
	}
	n := int64(e.Len())
	if sharesNames {
		return weight + intWeight(fixedParts+n)
	}
	return weight + intWeight(n) + intWeight(fixedParts+1+2*n)
}

func intWeight(n int64) int {
	switch width := bits.Len64(uint64(n^n>>63)) + 1; {
	case 0 <= n && n < 128:
		return 2
	case width <= 13:
		return 3
	case width <= 32:
		return 2 + (width+7)/8
	}
	return 10
}

func textWeight(text []byte) int {
	if n, ok := number.ParseInt(text); ok {
		return intWeight(n)
	}
	switch {
	case len(text) < 64:
		return len(text) + 2
	case len(text) < 126:
		return len(text) + 3
	case len(text) < 4096:
		return len(text) + 4
	}
	const header = 5
	return header + len(text) + varintSize(uint64(header+len(text)))
}
