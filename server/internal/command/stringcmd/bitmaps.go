package stringcmd

import (
	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/bitmap"
	"github.com/yoredb/yore/server/internal/command"
)

// BitmapFamily holds the commands on the bits of a string.
var BitmapFamily = command.Family{Title: "Bitmaps", Group: "bitmap", ACL: command.ACLBitmap, Commands: []command.Command{
	{
		Name: "setbit", Arity: 4, Since: "2.2.0", Run: setbit,
		Flags: command.Write | command.DenyOOM,
		Keys:  command.OneKey(command.Modifies), Event: command.StringEvent("setbit"),
		Syntax:  "key offset value:integer",
		Summary: "Write one bit of a string, which grows to hold it, and return the old bit.",
	},
	{
		Name: "getbit", Arity: 3, Since: "2.2.0", Run: getbit,
		Flags:  command.ReadOnly | command.Fast,
		Keys:   command.OneKey(command.Reads),
		Syntax: "key offset", Summary: "Read one bit of a string. Bits past its end are 0.",
	},
	{
		Name: "bitcount", Arity: -2, Since: "2.6.0", Run: bitcount,
		Flags:  command.ReadOnly,
		Keys:   command.OneKey(command.Reads),
		Syntax: "key [start:integer [end:integer [BYTE | BIT]]]", Summary: "Count the ones in a string, or in part of it.",
	},
	{
		Name: "bitpos", Arity: -3, Since: "2.8.7", Run: bitpos,
		Flags:   command.ReadOnly,
		Keys:    command.OneKey(command.Reads),
		Syntax:  "key bit:integer [start:integer [end:integer [BYTE | BIT]]]",
		Summary: "Find the first one or zero in a string, or in part of it.",
	},
	{
		Name: "bitop", Arity: -4, Since: "2.6.0", Run: bitop,
		Flags:   command.Write | command.DenyOOM,
		Keys:    []command.KeySpec{{Use: command.Overwrites, At: 2}, {Use: command.Reads, At: 3, Last: -1}},
		Event:   command.StringEvent("set").WithMisses(),
		Syntax:  "<AND | OR | XOR | NOT | DIFF | DIFF1 | ANDOR | ONE> destination:key key [key ...]",
		Summary: "Combine strings bit by bit and store the result.",
	},
	{
		Name: "bitfield", Arity: -2, Since: "3.2.0", Run: bitfield,
		Flags: command.Write | command.DenyOOM,
		Keys:  command.OneKey(command.Modifies | command.KeyVariable), Locate: locateBitfieldKey,
		Event:   command.StringEvent("setbit"),
		Syntax:  "key [" + bitfieldSyntax + " [" + bitfieldSyntax + " ...]]",
		Summary: "Read, write and add to integers of any width, at any bit of a string.",
	},
	{
		Name: "bitfield_ro", Arity: -2, Since: "6.0.0", Run: bitfield,
		Flags:   command.ReadOnly | command.Fast,
		Keys:    command.OneKey(command.Reads),
		Syntax:  "key [GET encoding offset [GET encoding offset ...]]",
		Summary: "Read integers of any width, at any bit of a string.",
	},
}}

const errBitOffset command.Error = "ERR bit offset is not an integer or out of range"

// parseBitOffset reads an offset that counts in steps of so many bits.
func parseBitOffset(arg []byte, step int64) (int64, error) {
	const limit = 8 * int64(kv.MaxStringSize)
	n, ok := number.ParseInt(arg)
	if !ok || n < 0 || n > (limit-1)/step {
		return 0, errBitOffset
	}
	return n * step, nil
}

func getbit(c *command.Call, args [][]byte) error {
	offset, err := parseBitOffset(args[1], 1)
	if err != nil {
		return err
	}
	value, _, err := c.Tx.Get(args[0])
	c.Out.Int(bitmap.Field{Offset: offset, Width: 1}.Get(value))
	return err
}

func setbit(c *command.Call, args [][]byte) error {
	offset, err := parseBitOffset(args[1], 1)
	if err != nil {
		return err
	}
	bit, ok := number.ParseInt(args[2])
	if !ok || bit&^1 != 0 {
		return command.Error("ERR bit is not an integer or out of range")
	}
	value, _, err := c.Tx.Get(args[0])
	if err != nil {
		return err
	}
	field := bitmap.Field{Offset: offset, Width: 1}
	old := field.Get(value)
	c.Out.Int(old)
	if old != bit || field.End() > int64(len(value)) {
		_, err = c.Tx.SetRange(args[0], field.Start(), field.AppendWith(c.Scratch(), value, bit))
	}
	return err
}

// A bitRange is part of a string as a client gives it: both ends are included, and
// count from the string's end if negative.
type bitRange struct {
	start, end int64
	inBits     bool
}

func (r *bitRange) parseUnit(arg []byte) error {
	if r.inBits = command.IsWord(arg, "BIT"); !r.inBits && !command.IsWord(arg, "BYTE") {
		return command.ErrSyntax
	}
	return nil
}

// within returns the range's first and last bits, and whether it has any.
func (r bitRange) within(value []byte) (first, last int64, ok bool) {
	if r.inBits {
		first, last = clampRange(r.start, r.end, 8*int64(len(value)))
		return first, last, first <= last
	}
	first, last = clampRange(r.start, r.end, int64(len(value)))
	return 8 * first, 8*last + 7, first <= last
}

// bitcount looks at the key before its arguments, as Redis does.
func bitcount(c *command.Call, args [][]byte) error {
	value, found, err := c.Tx.Get(args[0])
	var n int64
	if found {
		var r bitRange
		r, err = parseBitcountRange(args[1:])
		if first, last, ok := r.within(value); ok && err == nil {
			n = bitmap.Count(value, first, last)
		}
	}
	c.Out.Int(n)
	return err
}

func parseBitcountRange(args [][]byte) (r bitRange, err error) {
	if len(args) == 0 {
		return bitRange{end: -1}, nil
	}
	if len(args) > 3 {
		return r, command.ErrSyntax
	}
	if r.start, err = command.ParseInt(args[0]); err != nil {
		return r, err
	}
	if r.end = -1; len(args) > 1 {
		if r.end, err = command.ParseInt(args[1]); err != nil {
			return r, err
		}
	}
	if r.end < r.start && r.start < 0 {
		return bitRange{start: 1}, nil // empty, whatever the unit
	}
	if len(args) == 3 {
		err = r.parseUnit(args[2])
	}
	return r, err
}

func bitpos(c *command.Call, args [][]byte) error {
	bit, err := command.ParseInt(args[1])
	if err != nil {
		return err
	}
	if bit&^1 != 0 {
		return command.Error("ERR The bit argument must be 1 or 0.")
	}
	value, found, err := c.Tx.Get(args[0])
	if !found {
		c.Out.Int(-bit) // it is all zeros
		return err
	}
	r, err := parseBitposRange(args[2:])
	if err != nil {
		return err
	}
	at := int64(-1)
	if first, last, ok := r.within(value); ok {
		at = bitmap.Find(value, bit == 1, first, last)
		if endless := len(args) < 4; at < 0 && bit == 0 && endless {
			at = last + 1
		}
	}
	c.Out.Int(at)
	return nil
}

func parseBitposRange(args [][]byte) (r bitRange, err error) {
	r.end = -1
	if len(args) > 3 {
		return r, command.ErrSyntax
	}
	if len(args) > 0 {
		r.start, err = command.ParseInt(args[0])
	}
	if len(args) > 2 && err == nil {
		err = r.parseUnit(args[2])
	}
	if len(args) > 1 && err == nil {
		r.end, err = command.ParseInt(args[1])
	}
	return r, err
}
