package zset

import (
	"hash/maphash"
	"math"
	"slices"
	"strconv"
	"sync"

	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/dict"
)

// Type is this package's value.Type.
var Type value.Type = zsetType{}

type zsetType struct{}

func (zsetType) Check(whole []byte) error {
	r, n := value.Reader{Rest: whole}, 0
	var last []byte
	var lastScore float64
	for ; r.More(); n++ {
		member, score := r.Item(), readScore(&r)
		if n > 0 && !precedes(last, lastScore, member, score) {
			r.Fail()
		}
		last, lastScore = member, score
	}
	if r.Err() != nil || n == 0 || packed(whole).repeats() {
		return value.ErrMalformed
	}
	return nil
}

// hashBuffers keep a load of many sorted sets from making more garbage than data.
var (
	hashBuffers = sync.Pool{New: func() any { return new([]uint64) }}
	hashSeed    = maphash.MakeSeed()
)

// repeats reports whether a member comes twice. It compares members only if two hashes are equal.
func (p packed) repeats() bool {
	buffer := hashBuffers.Get().(*[]uint64)
	defer hashBuffers.Put(buffer)
	hashes := (*buffer)[:0]
	for member := range p.ascend {
		hashes = append(hashes, maphash.Bytes(hashSeed, member))
	}
	*buffer = hashes
	if slices.Sort(hashes); len(slices.Compact(hashes)) == len(hashes) {
		return false
	}
	var members dict.Map[struct{}]
	for member := range p.ascend {
		members.Insert(member)
	}
	return members.Len() < len(hashes)
}

func validScore(score float64) bool {
	return !math.IsNaN(score) && (score != 0 || !math.Signbit(score))
}

func readScore(r *value.Reader) float64 {
	score := r.Float()
	if !validScore(score) {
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

// AppendScore writes the shortest text that reads back as score.
func AppendScore(dst []byte, score float64) []byte {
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
