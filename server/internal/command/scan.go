package command

import (
	"math"
	"strconv"
	"strings"

	"github.com/yoredb/yore/internal/text/glob"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value"
)

// ElementScanSyntax is the syntax of HSCAN, SSCAN and ZSCAN.
const ElementScanSyntax = "key cursor:integer [MATCH pattern] [COUNT count]"

// A ScanPage collects one reply of a scan.
type ScanPage struct {
	ScanOptions
	words [][]byte
}

// Add keeps an element, and what goes with it, if it matches the pattern. The
// bytes must last until the command ends.
func (p *ScanPage) Add(element []byte, with ...[]byte) {
	if glob.Match(p.pattern, element) {
		p.words = append(append(p.words, element), with...)
	}
}

// Write writes the reply: the next cursor, and the elements.
func (p *ScanPage) Write(c *Call, cursor uint64) {
	c.Out.Array(2)
	c.Out.Bulk(strconv.AppendUint(c.Scratch(), cursor, 10))
	c.Out.Array(len(p.words))
	for _, word := range p.words {
		c.Out.Bulk(word)
	}
}

// ScanElements answers HSCAN, SSCAN and ZSCAN. step adds about page.Count elements
// to the page and returns the next cursor. As in Redis, the options of a scan of an
// absent key are not checked.
func ScanElements(c *Call, args [][]byte, kind kv.Kind, step func(cell *value.Cell, cursor uint64, page *ScanPage) uint64) error {
	cursor, err := ParseCursor(args[1])
	if err != nil {
		return err
	}
	cell, err := c.Tx.Read(args[0], kind)
	if err != nil {
		return err
	}
	var page ScanPage
	if cell.Empty() {
		page.Write(c, 0)
		return nil
	}
	if page.ScanOptions, err = ParseScanOptions(args[2:], false); err != nil {
		return err
	}
	page.Write(c, step(cell, cursor, &page))
	return nil
}

// MatchAll is the pattern that matches every name. It must not be changed.
var MatchAll = []byte("*")

// ScanOptions are those of SCAN, and of the commands that scan one key.
type ScanOptions struct {
	pattern []byte
	Count   int
	Kind    []byte
	Typed   bool
}

// ParseCursor reads a scan's cursor as leniently as C's strtoul does: a sign is allowed, and
// an empty string is zero.
func ParseCursor(arg []byte) (uint64, error) {
	if len(arg) == 0 {
		return 0, nil
	}
	digits, negative := strings.CutPrefix(string(arg), "-")
	if !negative {
		digits = strings.TrimPrefix(digits, "+")
	}
	cursor, err := strconv.ParseUint(digits, 10, 64)
	if err != nil {
		return 0, Error("ERR invalid cursor")
	}
	if negative {
		cursor = -cursor
	}
	return cursor, nil
}

// ParseScanOptions reads MATCH and COUNT, and also TYPE if allowType is set.
func ParseScanOptions(args [][]byte, allowType bool) (ScanOptions, error) {
	o := ScanOptions{pattern: MatchAll, Count: 10}
	for ; len(args) > 0; args = args[2:] {
		switch {
		case len(args) < 2:
			return o, ErrSyntax
		case IsWord(args[0], "match"):
			o.pattern = args[1]
		case IsWord(args[0], "type") && allowType:
			o.Kind, o.Typed = args[1], true
		case IsWord(args[0], "count"):
			n, err := ParseInt(args[1])
			if err != nil {
				return o, err
			}
			if n < 1 {
				return o, ErrSyntax
			}
			o.Count = int(min(n, math.MaxInt32))
		default:
			return o, ErrSyntax
		}
	}
	return o, nil
}
