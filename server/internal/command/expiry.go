package command

import "math"

const expireConditions = " [NX | XX | GT | LT]"

var expiryFamily = family{title: "Expiry", group: "generic", acl: aclKeyspace, commands: []command{
	{
		name: "expire", arity: -3, flags: write | fast, keys: oneKey(keyRW | keyUpdate), run: inSeconds.expire, since: "1.0.0",
		syntax: "key seconds" + expireConditions, summary: "Make a key expire in some seconds.",
	},
	{
		name: "pexpire", arity: -3, flags: write | fast, keys: oneKey(keyRW | keyUpdate), run: inMillis.expire, since: "2.6.0",
		syntax: "key milliseconds" + expireConditions, summary: "Make a key expire in some milliseconds.",
	},
	{
		name: "expireat", arity: -3, flags: write | fast, keys: oneKey(keyRW | keyUpdate), run: atSecond.expire, since: "1.2.0",
		syntax: "key unix-time-seconds" + expireConditions, summary: "Make a key expire at a Unix time in seconds.",
	},
	{
		name: "pexpireat", arity: -3, flags: write | fast, keys: oneKey(keyRW | keyUpdate), run: atMilli.expire, since: "2.6.0",
		syntax: "key unix-time-milliseconds" + expireConditions, summary: "Make a key expire at a Unix time in milliseconds.",
	},
	{
		name: "ttl", arity: 2, flags: readOnly | fast, keys: oneKey(reads), run: inSeconds.report, since: "1.0.0", tips: tipVaries,
		syntax: "key", summary: "Give the seconds that a key has left: -1 without a TTL, -2 if absent.",
	},
	{
		name: "pttl", arity: 2, flags: readOnly | fast, keys: oneKey(reads), run: inMillis.report, since: "2.6.0", tips: tipVaries,
		syntax: "key", summary: "Give the milliseconds that a key has left.",
	},
	{
		name: "expiretime", arity: 2, flags: readOnly | fast, keys: oneKey(reads), run: atSecond.report, since: "7.0.0",
		syntax: "key", summary: "Give a key's deadline in Unix seconds.",
	},
	{
		name: "pexpiretime", arity: 2, flags: readOnly | fast, keys: oneKey(reads), run: atMilli.report, since: "7.0.0",
		syntax: "key", summary: "Give a key's deadline in Unix milliseconds.",
	},
	{
		name: "persist", arity: 2, flags: write | fast, keys: oneKey(keyRW | keyUpdate), run: persist, since: "2.2.0",
		syntax: "key", summary: "Remove a key's TTL.",
	},
	{
		name: "sweep", arity: 1, flags: write, acl: aclDangerous, scope: wholeStore, run: sweep, tips: tipUnordered,
		summary: "Remove this database's expired keys now, and list them.",
	},
}}

// A timeForm is one of the four ways to write a deadline.
type timeForm struct {
	unit     int64 // in milliseconds
	relative bool
}

var (
	inSeconds = timeForm{unit: 1000, relative: true}
	inMillis  = timeForm{unit: 1, relative: true}
	atSecond  = timeForm{unit: 1000}
	atMilli   = timeForm{unit: 1}
)

// zero returns the Unix millisecond that the form counts from.
func (f timeForm) zero(c *Call) int64 {
	if f.relative {
		return c.nowMilli()
	}
	return 0
}

func errExpireTime(c *Call) error {
	return errorf("invalid expire time in '%s' command", c.cmd.fullName)
}

// deadline reads arg as Unix milliseconds.
func (f timeForm) deadline(c *Call, arg []byte) (int64, error) {
	n, err := parseInt(arg)
	if err != nil {
		return 0, err
	}
	zero := f.zero(c)
	if n > (math.MaxInt64-zero)/f.unit || n < math.MinInt64/f.unit {
		return 0, errExpireTime(c)
	}
	return zero + n*f.unit, nil
}

// positiveDeadline is deadline for the commands that refuse a time of zero or less.
func (f timeForm) positiveDeadline(c *Call, arg []byte) (int64, error) {
	c.noteDeadline()
	deadline, err := f.deadline(c, arg)
	if err == nil && deadline <= f.zero(c) {
		return 0, errExpireTime(c)
	}
	return deadline, err
}

type expireCondition struct{ nx, xx, gt, lt bool }

func parseExpireCondition(args [][]byte) (when expireCondition, err error) {
	for _, arg := range args {
		switch {
		case isWord(arg, "nx"):
			when.nx = true
		case isWord(arg, "xx"):
			when.xx = true
		case isWord(arg, "gt"):
			when.gt = true
		case isWord(arg, "lt"):
			when.lt = true
		default:
			return when, errorf("Unsupported option %s", clip(arg, maxQuoted))
		}
	}
	switch {
	case when.nx && (when.xx || when.gt || when.lt):
		err = replyError("ERR NX and XX, GT or LT options at the same time are not compatible")
	case when.gt && when.lt:
		err = replyError("ERR GT and LT options at the same time are not compatible")
	}
	return when, err
}

// allows takes no deadline, which is 0, to be later than any.
func (when expireCondition) allows(old, deadline int64) bool {
	if old == 0 {
		return !when.xx && !when.gt
	}
	return !when.nx && (!when.gt || deadline > old) && (!when.lt || deadline < old)
}

func (f timeForm) expire(c *Call, args [][]byte) error {
	when, err := parseExpireCondition(args[2:])
	if err != nil {
		return err
	}
	deadline, err := f.deadline(c, args[1])
	if err != nil {
		return err
	}
	allowed := len(args) == 2 || when.allows(c.Tx.Meta(args[0]).Deadline, deadline)
	c.Out.Int(oneIf(allowed && c.Tx.Expire(args[0], deadline)))
	return nil
}

// report rounds to the nearest unit.
func (f timeForm) report(c *Call, args [][]byte) error {
	switch meta := c.Tx.Meta(args[0]); {
	case !meta.Exists():
		c.Out.Int(-2)
	case meta.Deadline == 0:
		c.Out.Int(-1)
	default:
		millis := meta.Deadline - f.zero(c)
		c.Out.Int(millis/f.unit + oneIf(2*(millis%f.unit) >= f.unit))
	}
	return nil
}

func persist(c *Call, args [][]byte) error {
	c.Out.Int(oneIf(c.Tx.Persist(args[0])))
	return nil
}

func sweep(c *Call, _ [][]byte) error {
	start, n := c.Out.Len(), 0
	c.Tx.Sweep(func(key []byte) {
		c.Out.Bulk(key)
		n++
	})
	c.Out.InsertArray(start, n)
	return nil
}
