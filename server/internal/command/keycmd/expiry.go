package keycmd

import "github.com/yoredb/yore/server/internal/command"

const expireConditions = " [NX | XX | GT | LT]"

// ExpiryFamily holds the commands that set and read deadlines.
var ExpiryFamily = command.Family{Title: "Expiry", Group: "generic", ACL: command.ACLKeyspace, Commands: []command.Command{
	{
		Name: "expire", Arity: -3, Since: "1.0.0", Run: expire(command.InSeconds),
		Flags:  command.Write | command.Fast,
		Keys:   command.OneKey(command.KeyRW | command.KeyUpdate),
		Syntax: "key seconds" + expireConditions, Summary: "Make a key expire in some seconds.",
	},
	{
		Name: "pexpire", Arity: -3, Since: "2.6.0", Run: expire(command.InMillis),
		Flags:  command.Write | command.Fast,
		Keys:   command.OneKey(command.KeyRW | command.KeyUpdate),
		Syntax: "key milliseconds" + expireConditions, Summary: "Make a key expire in some milliseconds.",
	},
	{
		Name: "expireat", Arity: -3, Since: "1.2.0", Run: expire(command.AtSecond),
		Flags:  command.Write | command.Fast,
		Keys:   command.OneKey(command.KeyRW | command.KeyUpdate),
		Syntax: "key unix-time-seconds" + expireConditions, Summary: "Make a key expire at a Unix time in seconds.",
	},
	{
		Name: "pexpireat", Arity: -3, Since: "2.6.0", Run: expire(command.AtMilli),
		Flags:   command.Write | command.Fast,
		Keys:    command.OneKey(command.KeyRW | command.KeyUpdate),
		Syntax:  "key unix-time-milliseconds" + expireConditions,
		Summary: "Make a key expire at a Unix time in milliseconds.",
	},
	{
		Name: "ttl", Arity: 2, Since: "1.0.0", Run: reportDeadline(command.InSeconds),
		Flags:  command.ReadOnly | command.Fast,
		Keys:   command.OneKey(command.Reads),
		Tips:   command.TipVaries,
		Syntax: "key", Summary: "Give the seconds that a key has left: -1 without a TTL, -2 if absent.",
	},
	{
		Name: "pttl", Arity: 2, Since: "2.6.0", Run: reportDeadline(command.InMillis),
		Flags:  command.ReadOnly | command.Fast,
		Keys:   command.OneKey(command.Reads),
		Tips:   command.TipVaries,
		Syntax: "key", Summary: "Give the milliseconds that a key has left.",
	},
	{
		Name: "expiretime", Arity: 2, Since: "7.0.0", Run: reportDeadline(command.AtSecond),
		Flags:  command.ReadOnly | command.Fast,
		Keys:   command.OneKey(command.Reads),
		Syntax: "key", Summary: "Give a key's deadline in Unix seconds.",
	},
	{
		Name: "pexpiretime", Arity: 2, Since: "7.0.0", Run: reportDeadline(command.AtMilli),
		Flags:  command.ReadOnly | command.Fast,
		Keys:   command.OneKey(command.Reads),
		Syntax: "key", Summary: "Give a key's deadline in Unix milliseconds.",
	},
	{
		Name: "persist", Arity: 2, Since: "2.2.0", Run: persist,
		Flags:  command.Write | command.Fast,
		Keys:   command.OneKey(command.KeyRW | command.KeyUpdate),
		Syntax: "key", Summary: "Remove a key's TTL.",
	},
	{
		Name: "sweep", Arity: 1, Run: sweep,
		Flags: command.Write, ACL: command.ACLDangerous, Scope: command.WholeStore,
		Tips:    command.TipUnordered,
		Summary: "Remove this database's expired keys now, and list them.",
	},
}}

type expireCondition struct{ nx, xx, gt, lt bool }

func parseExpireCondition(args [][]byte) (when expireCondition, err error) {
	for _, arg := range args {
		switch {
		case command.IsWord(arg, "nx"):
			when.nx = true
		case command.IsWord(arg, "xx"):
			when.xx = true
		case command.IsWord(arg, "gt"):
			when.gt = true
		case command.IsWord(arg, "lt"):
			when.lt = true
		default:
			return when, command.Errorf("Unsupported option %s", command.Truncate(arg, command.MaxQuoted))
		}
	}
	switch {
	case when.nx && (when.xx || when.gt || when.lt):
		err = command.Error("ERR NX and XX, GT or LT options at the same time are not compatible")
	case when.gt && when.lt:
		err = command.Error("ERR GT and LT options at the same time are not compatible")
	}
	return when, err
}

// allows reports whether the condition lets deadline replace old. An old of 0 means no
// deadline, and counts as later than any.
func (when expireCondition) allows(old, deadline int64) bool {
	if old == 0 {
		return !when.xx && !when.gt
	}
	return !when.nx && (!when.gt || deadline > old) && (!when.lt || deadline < old)
}

// expire returns the handler of a command that sets a deadline given in that format.
func expire(f command.TimeFormat) command.Handler {
	return func(c *command.Call, args [][]byte) error {
		when, err := parseExpireCondition(args[2:])
		if err != nil {
			return err
		}
		deadline, err := f.Deadline(c, args[1])
		if err != nil {
			return err
		}
		allowed := len(args) == 2 || when.allows(c.Tx.Meta(args[0]).Deadline, deadline)
		c.Out.Int(command.OneIf(allowed && c.Tx.Expire(args[0], deadline)))
		return nil
	}
}

// reportDeadline returns the handler of a command that gives a deadline in that format,
// rounded to the nearest unit.
func reportDeadline(f command.TimeFormat) command.Handler {
	return func(c *command.Call, args [][]byte) error {
		switch meta := c.Tx.Meta(args[0]); {
		case !meta.Exists():
			c.Out.Int(-2)
		case meta.Deadline == 0:
			c.Out.Int(-1)
		default:
			millis := meta.Deadline - f.Origin(c)
			c.Out.Int(millis/f.Unit + command.OneIf(2*(millis%f.Unit) >= f.Unit))
		}
		return nil
	}
}

func persist(c *command.Call, args [][]byte) error {
	c.Out.Int(command.OneIf(c.Tx.Persist(args[0])))
	return nil
}

func sweep(c *command.Call, _ [][]byte) error {
	start, n := c.Out.Len(), 0
	c.Tx.Sweep(func(key []byte) {
		c.Out.Bulk(key)
		n++
	})
	c.Out.InsertArray(start, n)
	return nil
}
