package slot

import (
	"fmt"
	"iter"
	"math/bits"
	"strconv"
	"strings"
)

// A Set has a bit for each range. The zero Set is empty.
type Set [2]uint64

// Every returns the set of all ranges.
func Every() Set { return Set{^uint64(0), ^uint64(0)} }

// Span returns the ranges from first up to but not including end.
func Span(first, end int) (s Set) {
	for r := first; r < end; r++ {
		s = s.With(r)
	}
	return s
}

// With returns the set and one more range.
func (s Set) With(r int) Set {
	s[r/64] |= 1 << (r % 64)
	return s
}

// Has reports whether the set has a range.
func (s Set) Has(r int) bool { return s[r/64]&(1<<(r%64)) != 0 }

// HasKey reports whether the set has a key's range.
func (s Set) HasKey(key []byte) bool { return s.Has(RangeOf(key)) }

// Len returns the number of ranges.
func (s Set) Len() int { return bits.OnesCount64(s[0]) + bits.OnesCount64(s[1]) }

// Empty reports whether there are none.
func (s Set) Empty() bool { return s == Set{} }

// Union returns the ranges that are in either set.
func (s Set) Union(t Set) Set { return Set{s[0] | t[0], s[1] | t[1]} }

// Intersect returns the ranges that are in both sets.
func (s Set) Intersect(t Set) Set { return Set{s[0] & t[0], s[1] & t[1]} }

// Minus returns the ranges that are not in t.
func (s Set) Minus(t Set) Set { return Set{s[0] &^ t[0], s[1] &^ t[1]} }

// Each yields the ranges in rising order.
func (s Set) Each() iter.Seq[int] {
	return func(yield func(int) bool) {
		for r := range Ranges {
			if s.Has(r) && !yield(r) {
				return
			}
		}
	}
}

// Runs yields the first and last slot of each run of neighbouring ranges.
func (s Set) Runs() iter.Seq2[int, int] {
	return func(yield func(first, last int) bool) {
		for r := 0; r < Ranges; r++ {
			first := r
			for r < Ranges && s.Has(r) {
				r++
			}
			if r > first && !yield(first*PerRange, r*PerRange-1) {
				return
			}
		}
	}
}

// String lists the runs of slots, as in "0-127,512-1023".
func (s Set) String() string {
	var runs []string
	for first, last := range s.Runs() {
		runs = append(runs, fmt.Sprintf("%d-%d", first, last))
	}
	return strings.Join(runs, ",")
}

// MarshalText is String.
func (s Set) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText reads what String writes.
func (s *Set) UnmarshalText(text []byte) error {
	var read Set
	for run := range strings.FieldsFuncSeq(string(text), func(r rune) bool { return r == ',' }) {
		low, high, _ := strings.Cut(run, "-")
		first, errFirst := strconv.Atoi(low)
		last, errLast := strconv.Atoi(high)
		if errFirst != nil || errLast != nil || first > last || last >= Count || first%PerRange != 0 || (last+1)%PerRange != 0 {
			return fmt.Errorf("%.40q is not a run of whole ranges of %d slots, such as 0-%d", run, PerRange, 2*PerRange-1)
		}
		read = read.Union(Span(first/PerRange, (last+1)/PerRange))
	}
	*s = read
	return nil
}
