package stringcmd

import (
	"cmp"
	"math"
	"slices"

	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/command"
)

// A setOption is one of the options that SET shares with related commands.
type setOption uint16

const (
	optNX setOption = 1 << iota
	optXX
	optIfEq
	optIfNe
	optIfDigestEq
	optIfDigestNe
	optGet
	optEX
	optPX
	optEXAT
	optPXAT
	optKeepTTL
	optPersist

	optComparison = optIfEq | optIfNe | optIfDigestEq | optIfDigestNe
	optCondition  = optNX | optXX | optComparison
	optDeadline   = optEX | optPX | optEXAT | optPXAT
	optLifetime   = optDeadline | optKeepTTL | optPersist
)

var setOptionNames = [...]string{
	"nx", "xx", "ifeq", "ifne", "ifdeq", "ifdne", "get", "ex", "px", "exat", "pxat", "keepttl", "persist",
}

func parseSetOption(arg []byte) setOption {
	for i, name := range setOptionNames {
		if command.IsWord(arg, name) {
			return 1 << i
		}
	}
	return 0
}

// setOptions hold at most one condition and one lifetime.
type setOptions struct {
	given   setOption
	operand []byte // of the comparison
	time    []byte // of the deadline
}

// parse lets an option be repeated, and the last one wins.
func (o *setOptions) parse(args [][]byte, allowed setOption) error {
	for ; len(args) > 0; args = args[1:] {
		opt := parseSetOption(args[0]) & allowed
		rivals := o.given &^ opt
		if opt == 0 || opt&optCondition != 0 && rivals&optCondition != 0 || opt&optLifetime != 0 && rivals&optLifetime != 0 {
			return command.ErrSyntax
		}
		o.given |= opt
		if opt&(optComparison|optDeadline) == 0 {
			continue
		}
		if args = args[1:]; len(args) == 0 {
			return command.ErrSyntax
		}
		if opt&optDeadline != 0 {
			o.time = args[0]
		} else {
			o.operand = args[0]
		}
	}
	return nil
}

// deadline returns the deadline to pass to Tx.Set. If the options give none, it returns
// otherwise.
func (o *setOptions) deadline(c *command.Call, otherwise int64) (int64, error) {
	switch o.given & optLifetime {
	case optEX:
		return command.InSeconds.PositiveDeadline(c, o.time)
	case optPX:
		return command.InMillis.PositiveDeadline(c, o.time)
	case optEXAT:
		return command.AtSecond.PositiveDeadline(c, o.time)
	case optPXAT:
		return command.AtMilli.PositiveDeadline(c, o.time)
	case optKeepTTL:
		return kv.KeepDeadline, nil
	case optPersist:
		return kv.Persistent, nil
	}
	return otherwise, nil
}

// holds reports whether key meets the condition.
func (o *setOptions) holds(c *command.Call, key []byte) (bool, error) {
	switch condition := o.given & optCondition; condition {
	case 0:
		return true, nil
	case optNX, optXX:
		return c.Tx.Touch(key) == (condition == optXX), nil
	default:
		return compareString(c, key, condition, o.operand)
	}
}

func setString(c *command.Call, args [][]byte) error {
	var o setOptions
	if err := o.parse(args[2:], optCondition|optGet|optDeadline|optKeepTTL); err != nil {
		return err
	}
	deadline, err := o.deadline(c, kv.NoDeadline)
	if err != nil {
		return err
	}
	holds, err := o.holds(c, args[0])
	switch {
	case err != nil:
	case o.given&optGet != 0:
		c.NotifyIfAbsent(args[0])
		err = cmp.Or(get(c, args), c.CheckReply())
	case holds:
		c.Out.OK()
	default:
		c.Out.Null()
	}
	if err == nil && holds {
		_, err = c.Tx.Set(args[0], args[1], deadline)
	}
	return err
}

// locateSetKey marks the key of a SET as read only if the reply can reveal its value.
func locateSetKey(dst []command.KeyRef, argv [][]byte) ([]command.KeyRef, bool) {
	if slices.ContainsFunc(argv[3:], func(arg []byte) bool { return parseSetOption(arg)&(optGet|optComparison) != 0 }) {
		return append(dst, command.KeyRef{At: 1, Use: command.Modifies}), true
	}
	return append(dst, command.KeyRef{At: 1, Use: command.Overwrites}), true
}

func setFor(form command.TimeFormat) command.Handler {
	return func(c *command.Call, args [][]byte) error {
		deadline, err := form.PositiveDeadline(c, args[1])
		if err != nil {
			return err
		}
		c.Out.OK()
		_, err = c.Tx.Set(args[0], args[2], deadline)
		return err
	}
}

func getset(c *command.Call, args [][]byte) error {
	if err := cmp.Or(get(c, args), c.CheckReply()); err != nil {
		return err
	}
	return setPairs(c, args, kv.NoDeadline)
}

func getex(c *command.Call, args [][]byte) error {
	var o setOptions
	if err := o.parse(args[1:], optDeadline|optPersist); err != nil {
		return err
	}
	value, found, err := c.Tx.Get(args[0])
	if c.BulkOrNull(value, found); !found {
		return err
	}
	if err := c.CheckReply(); err != nil {
		return err
	}
	switch deadline, err := o.deadline(c, kv.KeepDeadline); {
	case err != nil:
		return err
	case deadline == kv.Persistent:
		c.Tx.Persist(args[0])
	case deadline != kv.KeepDeadline:
		c.Tx.Expire(args[0], deadline)
	}
	return nil
}

func mset(c *command.Call, args [][]byte) error {
	if len(args)%2 != 0 {
		return command.ErrArity(c.Cmd)
	}
	c.Out.OK()
	return setPairs(c, args, kv.NoDeadline)
}

func msetnx(c *command.Call, args [][]byte) error {
	if len(args)%2 != 0 {
		return command.ErrArity(c.Cmd)
	}
	return setPairsIf(c, args, &setOptions{given: optNX})
}

func msetex(c *command.Call, args [][]byte) error {
	n, ok := number.ParseInt(args[0])
	if !ok || n < 1 || n > math.MaxInt32 {
		return command.Error("ERR invalid numkeys value")
	}
	if args = args[1:]; 2*n > int64(len(args)) {
		return command.Error("ERR wrong number of key-value pairs")
	}
	var o setOptions
	if err := o.parse(args[2*n:], optNX|optXX|optDeadline|optKeepTTL); err != nil {
		return err
	}
	return setPairsIf(c, args[:2*n], &o)
}

// setPairsIf writes every pair or none, and answers which.
func setPairsIf(c *command.Call, pairs [][]byte, o *setOptions) error {
	deadline, err := o.deadline(c, kv.NoDeadline)
	if err != nil {
		return err
	}
	for i := 0; i < len(pairs); i += 2 {
		if holds, err := o.holds(c, pairs[i]); !holds {
			c.Out.Int(0)
			return err
		}
	}
	c.Out.Int(1)
	return setPairs(c, pairs, deadline)
}

func setPairs(c *command.Call, pairs [][]byte, deadline int64) error {
	for i := 0; i < len(pairs); i += 2 {
		if _, err := c.Tx.Set(pairs[i], pairs[i+1], deadline); err != nil {
			return err
		}
	}
	return nil
}
