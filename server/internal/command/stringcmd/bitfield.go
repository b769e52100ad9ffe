package stringcmd

import (
	"bytes"
	"slices"

	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/server/internal/bitmap"
	"github.com/yoredb/yore/server/internal/command"
)

const bitfieldSyntax = "[OVERFLOW <WRAP | SAT | FAIL>] " +
	"<GET encoding offset | SET encoding offset value:integer | INCRBY encoding offset increment:integer>"

type bitfieldVerb uint8

const (
	bitfieldGet bitfieldVerb = iota
	bitfieldSet
	bitfieldIncrBy
)

// A bitfieldStep is one operation of a BITFIELD.
type bitfieldStep struct {
	wrote bool // it has run, and was a write that did not fail
	bitmap.Field
	verb     bitfieldVerb
	overflow bitmap.Overflow
	operand  int64
}

// parseBitfield appends the operations in args.
func parseBitfield(steps []bitfieldStep, args [][]byte) (_ []bitfieldStep, err error) {
	var step bitfieldStep // carries OVERFLOW forward
	for len(args) > 0 {
		words := 4
		switch {
		case command.IsWord(args[0], "GET") && len(args) >= 3:
			step.verb, words = bitfieldGet, 3
		case command.IsWord(args[0], "SET") && len(args) >= 4:
			step.verb = bitfieldSet
		case command.IsWord(args[0], "INCRBY") && len(args) >= 4:
			step.verb = bitfieldIncrBy
		case command.IsWord(args[0], "OVERFLOW") && len(args) >= 2:
			if step.overflow, err = parseBitfieldOverflow(args[1]); err != nil {
				return nil, err
			}
			args = args[2:]
			continue
		default:
			return nil, command.ErrSyntax
		}
		if step.Field, err = parseBitfieldPlace(args[1], args[2]); err == nil && step.verb != bitfieldGet {
			step.operand, err = command.ParseInt(args[3])
		}
		if err != nil {
			return nil, err
		}
		steps, args = append(steps, step), args[words:]
	}
	return steps, nil
}

func parseBitfieldOverflow(arg []byte) (bitmap.Overflow, error) {
	switch {
	case command.IsWord(arg, "WRAP"):
		return bitmap.Wrap, nil
	case command.IsWord(arg, "SAT"):
		return bitmap.Saturate, nil
	case command.IsWord(arg, "FAIL"):
		return bitmap.Fail, nil
	}
	return 0, command.Error("ERR Invalid OVERFLOW type specified")
}

// parseBitfieldPlace reads an encoding, such as i5 or u8, and an offset: in bits
// or, after a #, in fields.
func parseBitfieldPlace(encoding, offset []byte) (f bitmap.Field, err error) {
	const errEncoding command.Error = "ERR Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is."
	if len(encoding) == 0 || encoding[0] != 'i' && encoding[0] != 'u' {
		return f, errEncoding
	}
	f.Signed = encoding[0] == 'i'
	width, ok := number.ParseInt(encoding[1:])
	if !ok || width < 1 || width > 63+command.OneIf(f.Signed) {
		return f, errEncoding
	}
	f.Width = uint(width)
	if index, ok := bytes.CutPrefix(offset, []byte("#")); ok {
		f.Offset, err = parseBitOffset(index, width)
	} else {
		f.Offset, err = parseBitOffset(offset, 1)
	}
	return f, err
}

// bitfieldReach returns how long a string must be to take the writes; 0 if there
// are none.
func bitfieldReach(steps []bitfieldStep) (length int64) {
	for _, step := range steps {
		if step.verb != bitfieldGet {
			length = max(length, step.End())
		}
	}
	return length
}

// locateBitfieldKey asks only for reading if nothing is written.
func locateBitfieldKey(dst []command.KeyRef, argv [][]byte) ([]command.KeyRef, bool) {
	if steps, err := parseBitfield(nil, argv[2:]); err == nil && bitfieldReach(steps) == 0 {
		return append(dst, command.KeyRef{At: 1, Use: command.Reads}), true
	}
	return append(dst, command.KeyRef{At: 1, Use: command.Modifies}), true
}

// bitfield first grows the string for every write, even one that will overflow and
// fail, as Redis does. After that no step can be refused.
func bitfield(c *command.Call, args [][]byte) error {
	var room [8]bitfieldStep
	steps, err := parseBitfield(room[:0], args[1:])
	if err != nil {
		return err
	}
	key, reach := args[0], bitfieldReach(steps)
	if reach > 0 && c.Cmd.Has(command.ReadOnly) {
		return command.Error("ERR BITFIELD_RO only supports the GET subcommand")
	}
	if reach == 0 && c.Cmd.Has(command.Write) {
		c.NotifyIfAbsent(key)
	}
	value, _, err := c.Tx.Get(key)
	grows := reach > int64(len(value))
	if err == nil && grows {
		value, err = bitfieldWrite(c, key, reach-1, append(c.Scratch(), 0))
	}
	c.Out.Array(len(steps))
	for i := 0; i < len(steps) && err == nil; i++ {
		value, err = steps[i].run(c, key, value)
	}
	if grows && !slices.ContainsFunc(steps, func(step bitfieldStep) bool { return step.wrote }) {
		c.Notify(command.NoEvent, key)
	}
	return err
}

// run answers one step, and returns the string as it then is.
func (step *bitfieldStep) run(c *command.Call, key, value []byte) ([]byte, error) {
	old := step.Get(value)
	next, reply, ok := old, old, true
	switch step.verb {
	case bitfieldSet:
		next, ok = step.Fit(step.operand, step.overflow)
	case bitfieldIncrBy:
		next, ok = step.Add(old, step.operand, step.overflow)
		reply = next
	}
	if !ok {
		c.Out.Null()
		return value, nil
	}
	c.Out.Int(reply)
	step.wrote = step.verb == bitfieldSet || step.verb == bitfieldIncrBy
	if next == old {
		return value, nil
	}
	return bitfieldWrite(c, key, step.Start(), step.AppendWith(c.Scratch(), value, next))
}

// bitfieldWrite returns the whole string, which a write may have moved.
func bitfieldWrite(c *command.Call, key []byte, offset int64, data []byte) ([]byte, error) {
	if _, err := c.Tx.SetRange(key, offset, data); err != nil {
		return nil, err
	}
	value, _, err := c.Tx.Get(key)
	return value, err
}
