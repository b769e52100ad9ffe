package stringcmd

import (
	"slices"

	"github.com/yoredb/yore/server/internal/command"
)

// maxLCSCells bounds the work of LCS where Redis does, whose table of four bytes
// a cell may take 512 MB. Here a cell takes one bit.
const maxLCSCells = 512 << 20 / 4

type lcsOptions struct {
	length, indexes, withLengths bool
	minMatch                     int64
}

// An lcsMatch is a run of bytes that two strings share.
type lcsMatch struct{ a, b, length int }

func lcs(c *command.Call, args [][]byte) error {
	a, _, errA := c.Tx.Get(args[0])
	b, _, errB := c.Tx.Get(args[1])
	if errA != nil || errB != nil {
		return command.Error("ERR The specified keys must contain string values")
	}
	o, err := parseLCSOptions(args[2:])
	if err != nil {
		return err
	}
	if int64(len(a)+1)*int64(len(b)+1) > maxLCSCells {
		return command.Error("ERR Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len")
	}
	memory := c.WorkingMemory()
	defer memory.Release()
	if err := memory.Take(tableSize(a, b)); err != nil {
		return err
	}
	matches, length := commonRuns(a, b)
	switch {
	case o.length:
		c.Out.Int(int64(length))
	case o.indexes:
		c.Out.Map(2)
		c.Out.BulkString("matches")
		writeLCSMatches(c, matches, o)
		c.IntField("len", int64(length))
	default:
		common := make([]byte, 0, length)
		for _, m := range slices.Backward(matches) {
			common = append(common, a[m.a:][:m.length]...)
		}
		c.Out.Bulk(common)
	}
	return nil
}

func parseLCSOptions(args [][]byte) (o lcsOptions, err error) {
	for ; len(args) > 0 && err == nil; args = args[1:] {
		switch {
		case command.IsWord(args[0], "len"):
			o.length = true
		case command.IsWord(args[0], "idx"):
			o.indexes = true
		case command.IsWord(args[0], "withmatchlen"):
			o.withLengths = true
		case command.IsWord(args[0], "minmatchlen") && len(args) > 1:
			args = args[1:]
			o.minMatch, err = command.ParseInt(args[0])
		default:
			err = command.ErrSyntax
		}
	}
	if err == nil && o.length && o.indexes {
		err = command.Error("ERR If you want both the length and indexes, please just use IDX.")
	}
	return o, err
}

func writeLCSMatches(c *command.Call, matches []lcsMatch, o lcsOptions) {
	matches = slices.DeleteFunc(matches, func(m lcsMatch) bool { return int64(m.length) < o.minMatch })
	c.Out.Array(len(matches))
	for _, m := range matches {
		c.Out.Array(2 + int(command.OneIf(o.withLengths)))
		for _, start := range [...]int{m.a, m.b} {
			c.Out.Array(2)
			c.Out.Int(int64(start))
			c.Out.Int(int64(start + m.length - 1))
		}
		if o.withLengths {
			c.Out.Int(int64(m.length))
		}
	}
}

// tableSize returns the bytes that commonRuns needs: a bit for each cell, and two bytes for each of a row.
func tableSize(a, b []byte) int { return len(a)*len(b)/8 + min(len(a), 1)*2*len(b) }

// commonRuns returns a longest common subsequence as runs, the last one first.
// Where there are several, it shortens b before a, which picks Redis's.
func commonRuns(a, b []byte) (matches []lcsMatch, length int) {
	if len(a) == 0 || len(b) == 0 {
		return nil, 0
	}
	// Bit i*len(b)+j is set if a[:i+1] and b[:j+1] do better without a[i] than without b[j].
	dropA := make([]uint64, len(a)*len(b)/64+1)
	row := make([]uint16, len(b)) // the shorter string has under 2^14 bytes
	for i := range a {
		var left, diagonal uint16
		for j, above := range row {
			if a[i] == b[j] {
				left = diagonal + 1
			} else if cell := i*len(b) + j; above > left {
				left = above
				dropA[cell/64] |= 1 << (cell % 64)
			}
			row[j], diagonal = left, above
		}
	}
	for i, j := len(a)-1, len(b)-1; i >= 0 && j >= 0; {
		run := 0
		for ; i >= 0 && j >= 0 && a[i] == b[j]; i, j = i-1, j-1 {
			run++
		}
		switch cell := i*len(b) + j; {
		case run > 0:
			matches = append(matches, lcsMatch{i + 1, j + 1, run})
		case dropA[cell/64]&(1<<(cell%64)) != 0:
			i--
		default:
			j--
		}
	}
	return matches, int(row[len(b)-1])
}
