package command

import (
	"iter"
	"math"
	"math/bits"
	"math/rand/v2"
)

// maxRepeats bounds a pick with repeats. Unlike a pick of distinct elements, it is not limited
// by the collection's size.
const maxRepeats = 10_000_000

// A RandomPick asks for random elements: distinct ones, or with repeats if count is negative.
type RandomPick struct {
	count  int64
	Paired bool // each comes with its value or score
}

// ParseRandomPick reads "count [with]", where with is WITHVALUES or WITHSCORES.
func ParseRandomPick(args [][]byte, with string) (RandomPick, error) {
	count, err := ParseIntIn(args[0], -math.MaxInt64, math.MaxInt64)
	d := RandomPick{count: count, Paired: len(args) == 2}
	switch {
	case err != nil:
		return d, err
	case len(args) > 2 || d.Paired && !IsWord(args[1], with):
		return d, ErrSyntax
	case d.Paired && max(count, -count) > math.MaxInt64/2:
		return d, Error("ERR value is out of range")
	}
	return d, nil
}

// writeArray is Reply for a command that had a count.
func (d RandomPick) writeArray(c *Call, n int, element func(i int)) error {
	if n > 0 && d.count < -maxRepeats {
		return Errorf("value is out of range, at most %d elements can be drawn with repeats", maxRepeats)
	}
	count := int(min(d.count, int64(n)))
	if d.count < 0 {
		count = int(-d.count) * min(n, 1)
	}
	nested := d.Paired && c.Out.Protocol() == 3
	if d.Paired && !nested {
		c.Out.Array(2 * count)
	} else {
		c.Out.Array(count)
	}
	write := func(i int) {
		if nested {
			c.Out.Array(2)
		}
		element(i)
	}
	if d.count < 0 {
		seed := rand.Uint64() //nolint:gosec // a fair pick, not a secret
		draw := func(turn int) { write(drawnPosition(seed, turn, n)) }
		c.WriteEach(count, draw, draw)
		return nil
	}
	for i := range DistinctPositions(n, count) {
		if write(i); c.Out.Overflowed() {
			break
		}
	}
	return nil
}

// Reply writes the reply of a pick from n elements: an array if the command had a count, and
// otherwise a single element or a null. element must write the element at a position and, if the
// pick is paired, its value or score.
func (d RandomPick) Reply(c *Call, counted bool, n int, element func(i int)) error {
	switch {
	case counted:
		return d.writeArray(c, n, element)
	case n == 0:
		c.Out.Null()
	default:
		element(RandomPosition(n))
	}
	return nil
}

// RandomPosition returns a random position below n.
func RandomPosition(n int) int { return rand.IntN(n) } //nolint:gosec // a fair pick, not a secret

// drawnPosition returns a random position below n that depends only on a seed and a turn, so that
// a reply can be measured and then written.
func drawnPosition(seed uint64, turn, n int) int {
	var source rand.PCG
	source.Seed(seed, seed+uint64(turn))
	position, _ := bits.Mul64(source.Uint64(), uint64(n))
	return int(position)
}

// DistinctPositions yields count of the positions below n: in order if that is all
// of them. It is the start of a shuffle that remembers only what it has moved, so
// its cost does not depend on n.
func DistinctPositions(n, count int) iter.Seq[int] {
	return func(yield func(int) bool) {
		moved := map[int]int{}
		at := func(i int) int {
			if position, ok := moved[i]; ok {
				return position
			}
			return i
		}
		for i := range count {
			position := i
			if count < n {
				j := i + RandomPosition(n-i)
				position, moved[j] = at(j), at(i)
			}
			if !yield(position) {
				return
			}
		}
	}
}
