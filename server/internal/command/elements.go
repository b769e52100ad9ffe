package command

import (
	"iter"
	"math"
	"math/rand/v2"
	"strconv"

	"github.com/yoredb/yore/internal/text/glob"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value"
)

// What hashes, sets and sorted sets share: scanning, and drawing at random.

const elementScanSyntax = "key cursor:integer [MATCH pattern] [COUNT count]"

// A scanPage collects one reply of a scan.
type scanPage struct {
	scanOptions
	words [][]byte
}

// add keeps an element, and what goes with it, if it matches the pattern. The
// bytes must last until the command ends.
func (p *scanPage) add(element []byte, with ...[]byte) {
	if glob.Match(p.pattern, element) {
		p.words = append(append(p.words, element), with...)
	}
}

func (p *scanPage) write(c *Call, cursor uint64) {
	c.Out.Array(2)
	c.Out.Bulk(strconv.AppendUint(c.scratch[:0], cursor, 10))
	c.Out.Array(len(p.words))
	for _, word := range p.words {
		c.Out.Bulk(word)
	}
}

// scanElements answers HSCAN, SSCAN and ZSCAN. step adds about page.count elements
// to the page and returns the next cursor. As in Redis, the options of a scan of an
// absent key are not checked.
func scanElements(c *Call, args [][]byte, kind kv.Kind, step func(cell *value.Cell, cursor uint64, page *scanPage) uint64) error {
	cursor, err := parseCursor(args[1])
	if err != nil {
		return err
	}
	cell, err := c.Tx.Read(args[0], kind)
	if err != nil {
		return err
	}
	var page scanPage
	if cell.Empty() {
		page.write(c, 0)
		return nil
	}
	if page.scanOptions, err = parseScanOptions(args[2:], false); err != nil {
		return err
	}
	page.write(c, step(cell, cursor, &page))
	return nil
}

// maxRepeats bounds a draw with repeats, which no collection's size does.
const maxRepeats = 10_000_000

// A draw asks for random elements: distinct ones, or with repeats if count is negative.
type draw struct {
	count  int64
	paired bool // each comes with its value or score
}

// parseDraw reads "count [with]", where with is WITHVALUES or WITHSCORES.
func parseDraw(args [][]byte, with string) (draw, error) {
	count, err := parseIntIn(args[0], -math.MaxInt64, math.MaxInt64)
	d := draw{count: count, paired: len(args) == 2}
	switch {
	case err != nil:
		return d, err
	case len(args) > 2 || d.paired && !isWord(args[1], with):
		return d, errSyntax
	case d.paired && max(count, -count) > math.MaxInt64/2:
		return d, replyError("ERR value is out of range")
	}
	return d, nil
}

// write answers a draw from n elements. element writes the one at a position and,
// if the draw is paired, its value or score.
func (d draw) write(c *Call, n int, element func(i int)) error {
	if n > 0 && d.count < -maxRepeats {
		return errorf("value is out of range, at most %d elements can be drawn with repeats", maxRepeats)
	}
	count, positions := int(min(d.count, int64(n))), distinctPositions
	if d.count < 0 {
		count, positions = int(-d.count)*min(n, 1), repeatedPositions
	}
	nested := d.paired && c.Out.Protocol() == 3
	if d.paired && !nested {
		c.Out.Array(2 * count)
	} else {
		c.Out.Array(count)
	}
	for i := range positions(n, count) {
		if nested {
			c.Out.Array(2)
		}
		if element(i); c.Out.Overflowed() {
			break
		}
	}
	return nil
}

// answer is write if the command had a count. Without one, the reply is a lone
// element, or null.
func (d draw) answer(c *Call, counted bool, n int, element func(i int)) error {
	switch {
	case counted:
		return d.write(c, n, element)
	case n == 0:
		c.Out.Null()
	default:
		element(randomPosition(n))
	}
	return nil
}

func randomPosition(n int) int { return rand.IntN(n) } //nolint:gosec // a fair pick, not a secret

func repeatedPositions(n, count int) iter.Seq[int] {
	return func(yield func(int) bool) {
		for range count {
			if !yield(randomPosition(n)) {
				return
			}
		}
	}
}

// distinctPositions yields count of the positions below n: in order if that is all
// of them. It is the start of a shuffle that remembers only what it has moved, so
// its cost does not depend on n.
func distinctPositions(n, count int) iter.Seq[int] {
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
				j := i + randomPosition(n-i)
				position, moved[j] = at(j), at(i)
			}
			if !yield(position) {
				return
			}
		}
	}
}
