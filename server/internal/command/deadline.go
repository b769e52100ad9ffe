package command

import "math"

// A TimeFormat is one of the four ways to write a deadline.
type TimeFormat struct {
	Unit     int64 // in milliseconds
	relative bool
}

// The formats of EX, PX, EXAT and PXAT.
var (
	InSeconds = TimeFormat{Unit: 1000, relative: true}
	InMillis  = TimeFormat{Unit: 1, relative: true}
	AtSecond  = TimeFormat{Unit: 1000}
	AtMilli   = TimeFormat{Unit: 1}
)

// Origin returns the Unix millisecond that the format counts from: now, or 0.
func (f TimeFormat) Origin(c *Call) int64 {
	if f.relative {
		return c.NowMilli()
	}
	return 0
}

func errExpireTime(c *Call) error {
	return Errorf("invalid expire time in '%s' command", c.Cmd.FullName)
}

// Deadline reads arg as Unix milliseconds.
func (f TimeFormat) Deadline(c *Call, arg []byte) (int64, error) {
	n, err := ParseInt(arg)
	if err != nil {
		return 0, err
	}
	zero := f.Origin(c)
	if n > (math.MaxInt64-zero)/f.Unit || n < math.MinInt64/f.Unit {
		return 0, errExpireTime(c)
	}
	return zero + n*f.Unit, nil
}

// PositiveDeadline is Deadline for the commands that refuse a time of zero or less.
func (f TimeFormat) PositiveDeadline(c *Call, arg []byte) (int64, error) {
	c.noteDeadline()
	deadline, err := f.Deadline(c, arg)
	if err == nil && deadline <= f.Origin(c) {
		return 0, errExpireTime(c)
	}
	return deadline, err
}
