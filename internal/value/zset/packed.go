package zset

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/yoredb/yore/internal/value"
)

// packed is a well-formed whole encoding, or a run of its entries. The whole
// encoding is the entries in order, and nothing else:
//
//	entry = | member: item | score: float |
type packed []byte

const scoreSize = 8

func appendEntry(dst, member []byte, score float64) []byte {
	return value.AppendFloat(value.AppendItem(dst, member), score)
}

// cut splits off the first entry.
func (p packed) cut() (member []byte, score float64, rest packed) {
	member, p = value.CutItem(p)
	return member, math.Float64frombits(binary.LittleEndian.Uint64(p)), p[scoreSize:]
}

// next drops the first entry.
func (p packed) next() packed {
	_, p = value.CutItem(p)
	return p[scoreSize:]
}

func (p packed) len() (n int) {
	for ; len(p) > 0; p = p.next() {
		n++
	}
	return n
}

// An entryPosition is where an entry is, by rank and by offset.
type entryPosition struct {
	rank, start, end int
	score            float64
}

// find gives the number of members as the rank of one that is absent.
func (p packed) find(member []byte) (at entryPosition, found bool) {
	for rest := p; len(rest) > 0; at.rank++ {
		m, score, next := rest.cut()
		if string(m) == string(member) {
			return entryPosition{at.rank, len(p) - len(rest), len(p) - len(next), score}, true
		}
		rest = next
	}
	return at, false
}

// skipTo counts and drops the entries before c.
func (p packed) skipTo(c *cut) (n int, rest packed) {
	for ; len(p) > 0; n++ {
		member, score, next := p.cut()
		if c.lex && !c.followsMember(member) || !c.lex && !c.followsScore(score) {
			break
		}
		p = next
	}
	return n, p
}

func (p packed) offsets(s Span) (start, end int) {
	rest := p
	for range s.From {
		rest = rest.next()
	}
	start = len(p) - len(rest)
	for range s.Len() {
		rest = rest.next()
	}
	return start, len(p) - len(rest)
}

func (p packed) slice(s Span) packed {
	start, end := p.offsets(s)
	return p[start:end]
}

// without removes bytes in place.
func (p packed) without(start, end int) packed { return append(p[:start], p[end:]...) }

// with inserts an absent member in place.
func (p packed) with(member []byte, score float64) packed {
	rest := p
	for len(rest) > 0 {
		m, s, next := rest.cut()
		if !precedes(m, s, member, score) {
			break
		}
		rest = next
	}
	var room [1 + maxPackedMember + scoreSize]byte
	return slices.Insert(p, len(p)-len(rest), appendEntry(room[:0], member, score)...)
}

func precedes(a []byte, scoreA float64, b []byte, scoreB float64) bool {
	return scoreA < scoreB || scoreA == scoreB && string(a) < string(b)
}

func (p packed) ascend(visit Visitor) {
	for len(p) > 0 {
		member, score, rest := p.cut()
		if !visit(member, score) {
			return
		}
		p = rest
	}
}

func (p packed) descend(visit Visitor) {
	starts := make([]int32, 0, maxPackedLen)
	for rest := p; len(rest) > 0; rest = rest.next() {
		starts = append(starts, int32(len(p)-len(rest)))
	}
	for _, start := range slices.Backward(starts) {
		if member, score, _ := p[start:].cut(); !visit(member, score) {
			return
		}
	}
}
