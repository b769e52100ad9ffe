package hashcmd

import (
	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/internal/value/hash"
	"github.com/yoredb/yore/server/internal/command"
)

const (
	fieldsSyntax    = " FIELDS numfields:integer field [field ...]"
	conditionSyntax = " [NX | XX | GT | LT]" + fieldsSyntax
	deadlineOptions = "EX seconds | PX milliseconds | EXAT unix-time-seconds | PXAT unix-time-milliseconds"
)

// ExpiryFamily holds the commands on the deadlines of fields.
var ExpiryFamily = command.Family{Title: "Hash field expiry", Group: "hash", ACL: command.ACLHash, Commands: []command.Command{
	{
		Name: "hexpire", Arity: -6, Since: "7.4.0", Run: hexpire(command.InSeconds),
		Flags: command.Write | command.Fast,
		Keys:  command.OneKey(command.KeyRW | command.KeyUpdate), Event: command.HashEvent("hexpire"),
		Syntax: "key seconds" + conditionSyntax, Summary: "Have fields expire in so many seconds.",
	},
	{
		Name: "hpexpire", Arity: -6, Since: "7.4.0", Run: hexpire(command.InMillis),
		Flags: command.Write | command.Fast,
		Keys:  command.OneKey(command.KeyRW | command.KeyUpdate), Event: command.HashEvent("hexpire"),
		Syntax: "key milliseconds" + conditionSyntax, Summary: "Have fields expire in so many milliseconds.",
	},
	{
		Name: "hexpireat", Arity: -6, Since: "7.4.0", Run: hexpire(command.AtSecond),
		Flags: command.Write | command.Fast,
		Keys:  command.OneKey(command.KeyRW | command.KeyUpdate), Event: command.HashEvent("hexpire"),
		Syntax: "key unix-time-seconds" + conditionSyntax, Summary: "Have fields expire at a Unix time.",
	},
	{
		Name: "hpexpireat", Arity: -6, Since: "7.4.0", Run: hexpire(command.AtMilli),
		Flags: command.Write | command.Fast,
		Keys:  command.OneKey(command.KeyRW | command.KeyUpdate), Event: command.HashEvent("hexpire"),
		Syntax: "key unix-time-milliseconds" + conditionSyntax, Summary: "Have fields expire at a Unix time in milliseconds.",
	},
	{
		Name: "httl", Arity: -5, Since: "7.4.0", Run: httl(command.InSeconds),
		Flags:  command.ReadOnly | command.Fast,
		Keys:   command.OneKey(command.Reads),
		Tips:   command.TipVaries,
		Syntax: "key" + fieldsSyntax, Summary: "Count the seconds that fields have left.",
	},
	{
		Name: "hpttl", Arity: -5, Since: "7.4.0", Run: httl(command.InMillis),
		Flags:  command.ReadOnly | command.Fast,
		Keys:   command.OneKey(command.Reads),
		Tips:   command.TipVaries,
		Syntax: "key" + fieldsSyntax, Summary: "Count the milliseconds that fields have left.",
	},
	{
		Name: "hexpiretime", Arity: -5, Since: "7.4.0", Run: httl(command.AtSecond),
		Flags:  command.ReadOnly | command.Fast,
		Keys:   command.OneKey(command.Reads),
		Syntax: "key" + fieldsSyntax, Summary: "Read the deadlines of fields as Unix times.",
	},
	{
		Name: "hpexpiretime", Arity: -5, Since: "7.4.0", Run: httl(command.AtMilli),
		Flags:  command.ReadOnly | command.Fast,
		Keys:   command.OneKey(command.Reads),
		Syntax: "key" + fieldsSyntax, Summary: "Read the deadlines of fields as Unix times in milliseconds.",
	},
	{
		Name: "hpersist", Arity: -5, Since: "7.4.0", Run: hpersist,
		Flags: command.Write | command.Fast,
		Keys:  command.OneKey(command.KeyRW | command.KeyUpdate), Event: command.HashEvent("hpersist"),
		Syntax: "key" + fieldsSyntax, Summary: "Take away the deadlines of fields.",
	},
	{
		Name: "hgetex", Arity: -5, Since: "8.0.0", Run: hgetex,
		Flags: command.Write | command.Fast,
		Keys:  command.OneKey(command.Modifies), Event: command.HashEvent("hexpire"),
		Syntax: "key [" + deadlineOptions + " | PERSIST]" + fieldsSyntax, Summary: "Read fields, and change their deadlines.",
	},
	{
		Name: "hsetex", Arity: -6, Since: "8.0.0", Run: hsetex,
		Flags: command.Write | command.DenyOOM | command.Fast,
		Keys:  command.OneKey(command.KeyRW | command.KeyUpdate), Event: command.HashEvent("hset"),
		Syntax:  "key [FNX | FXX] [" + deadlineOptions + " | KEEPTTL] FIELDS numfields:integer field value [field value ...]",
		Summary: "Write fields with a deadline, perhaps only if none or all of them exist.",
	},
}}

// The replies for one field.
const (
	noField    = -2
	noDeadline = -1
	notMet     = 0
	changed    = 1
	deleted    = 2
)

const (
	errNoFields      = command.Error("ERR Mandatory argument FIELDS is missing or not at the right position")
	errFieldCount    = command.Error("ERR Number of fields must be a positive integer")
	errExpireCount   = command.Error("ERR Parameter `numFields` should be greater than 0")
	errFieldMismatch = command.Error("ERR The `numfields` parameter must match the number of arguments")
)

// parseFields reads "FIELDS n field…", which must end the command.
func parseFields(args [][]byte, errCount error) ([][]byte, error) {
	if len(args) < 2 || !command.IsWord(args[0], "fields") {
		return nil, errNoFields
	}
	switch n, ok := number.ParseInt(args[1]); {
	case !ok || n < 1:
		return nil, errCount
	case n != int64(len(args)-2):
		return nil, errFieldMismatch
	}
	return args[2:], nil
}

// A deadline is what a command asks of its fields.
type deadline struct {
	at     int64 // Unix milliseconds
	passed bool  // so the fields are deleted
}

func parseDeadline(c *command.Call, f command.TimeFormat, arg []byte) (d deadline, err error) {
	n, err := command.ParseInt(arg)
	switch {
	case err != nil:
		return d, err
	case n < 0:
		return d, command.Error("ERR invalid expire time, must be >= 0")
	case n > (hash.MaxDeadline-f.Origin(c))/f.Unit:
		return d, command.Errorf("invalid expire time in '%s' command", c.Cmd.FullName)
	}
	d.at = f.Origin(c) + n*f.Unit
	if d.passed = d.at <= c.Tx.ExpiryTime()/1e6; d.passed {
		return d, nil
	}
	return d, c.Tx.CheckFieldDeadlines()
}

// apply gives a field the deadline, and returns changed or deleted.
func (d deadline) apply(h hash.Hash, field []byte) int64 {
	if d.passed {
		h.Delete(field)
		return deleted
	}
	h.SetDeadline(field, d.at)
	return changed
}

func (d deadline) event() string {
	if d.passed {
		return "hdel"
	}
	return "hexpire"
}

// cutCondition takes NX, XX, GT or LT off the arguments, if one comes first. allows reports whether
// next may replace old. An old of 0 means no deadline, and counts as later than any.
func cutCondition(args [][]byte) (allows func(old, next int64) bool, rest [][]byte) {
	switch word := args[0]; {
	case command.IsWord(word, "nx"):
		return func(old, _ int64) bool { return old == 0 }, args[1:]
	case command.IsWord(word, "xx"):
		return func(old, _ int64) bool { return old != 0 }, args[1:]
	case command.IsWord(word, "gt"):
		return func(old, next int64) bool { return old != 0 && next > old }, args[1:]
	case command.IsWord(word, "lt"):
		return func(old, next int64) bool { return old == 0 || next < old }, args[1:]
	}
	return func(_, _ int64) bool { return true }, args
}

// hexpire returns the handler of a command that sets deadlines given in that format.
func hexpire(f command.TimeFormat) command.Handler {
	return func(c *command.Call, args [][]byte) error {
		h, err := editHash(c, args[0])
		if err != nil {
			return err
		}
		d, err := parseDeadline(c, f, args[1])
		if err != nil {
			return err
		}
		allows, rest := cutCondition(args[2:])
		fields, err := parseFields(rest, errExpireCount)
		if err != nil {
			return err
		}
		c.NameEvent(d.event())
		c.Out.Array(len(fields))
		for _, name := range fields {
			switch field, found := h.Find(name); {
			case !found:
				c.Out.Int(noField)
			case !allows(field.Deadline, d.at):
				c.Out.Int(notMet)
			default:
				c.Out.Int(d.apply(h, name))
			}
		}
		return nil
	}
}

// httl returns the handler of a command that gives deadlines in that format, rounded up.
func httl(f command.TimeFormat) command.Handler {
	return func(c *command.Call, args [][]byte) error {
		h, err := readHash(c, args[0])
		if err != nil {
			return err
		}
		return replyPerField(c, h, args[1:], func(_ []byte, deadline int64) int64 {
			return (max(deadline-f.Origin(c), 0) + f.Unit - 1) / f.Unit
		})
	}
}

func hpersist(c *command.Call, args [][]byte) error {
	h, err := editHash(c, args[0])
	if err != nil {
		return err
	}
	return replyPerField(c, h, args[1:], func(name []byte, _ int64) int64 {
		h.SetDeadline(name, 0)
		return changed
	})
}

// replyPerField answers for each field of "FIELDS n field…". timed gives the reply for one with a deadline.
func replyPerField(c *command.Call, h hash.Hash, args [][]byte, timed func(name []byte, deadline int64) int64) error {
	fields, err := parseFields(args, errFieldCount)
	if err != nil {
		return err
	}
	c.Out.Array(len(fields))
	for _, name := range fields {
		switch field, found := h.Find(name); {
		case !found:
			c.Out.Int(noField)
		case field.Deadline == 0:
			c.Out.Int(noDeadline)
		default:
			c.Out.Int(timed(name, field.Deadline))
		}
	}
	return nil
}
