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
	if !glob.Match(p.pattern, element) {
		return
	}
	if p.words = append(p.words, element); !p.bare {
		p.words = append(p.words, with...)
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
	if page.ScanOptions, err = ParseScanOptions(args[2:], kind); err != nil {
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
	bare    bool // NOVALUES or NOSCORES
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

// ParseScanOptions reads the options of a scan of one kind of collection, or with kv.None those of SCAN.
func ParseScanOptions(args [][]byte, kind kv.Kind) (ScanOptions, error) {
	o := ScanOptions{pattern: MatchAll, Count: 10}
	for taken := 0; len(args) > 0; args = args[taken:] {
		switch taken = 2; {
		case IsWord(args[0], "novalues"):
			if o.bare, taken = true, 1; kind != kv.Hash {
				return o, Error("ERR NOVALUES option can only be used in HSCAN")
			}
		case IsWord(args[0], "noscores"):
			if o.bare, taken = true, 1; kind != kv.ZSet {
				return o, Error("ERR NOSCORES option can only be used in ZSCAN")
			}
		case len(args) < 2:
			return o, ErrSyntax
		case IsWord(args[0], "match"):
			o.pattern = args[1]
		case IsWord(args[0], "type") && kind == kv.None:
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
