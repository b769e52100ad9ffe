package command

import (
	"math"
	"time"

	"github.com/yoredb/yore/internal/codec/resp"
	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/internal/types/kv"
)

// A Wait is returned, as an error, by a blocking command that has found nothing
// to take and has written no reply. The command is run again whenever one of its
// keys has changed and holds the right kind, until it answers or its time is up.
// Then, and at once inside a transaction, the reply is a null array. A command that
// waits for several keys must ask Call.MayTake about each.
type Wait struct {
	Keys    [][]byte
	Kind    kv.Kind
	Timeout time.Duration // 0 is for ever; only the first run's counts
	// RetryEvery, if set, also runs the command again at that interval, for one that time alone can serve.
	RetryEvery time.Duration
	// Args, if set, stand in for the command's arguments in later runs.
	Args [][]byte
	// NullBulk makes the reply inside a transaction a null string.
	NullBulk bool
	// OnTimeout, if set, writes the reply when the time is up.
	OnTimeout func(*resp.Writer)
	// ErrIfRemoved, if set, is the error that ends the wait when a key is deleted or
	// comes to hold another kind.
	ErrIfRemoved error
}

func (*Wait) Error() string { return "the command must wait" }

// WriteNull writes the reply of a command that is not allowed to block, as inside MULTI.
func (w *Wait) WriteNull(out *resp.Writer) {
	if w.NullBulk {
		out.Null()
	} else {
		out.NullArray()
	}
}

// MayTake reports whether a blocking command may take from key. On the first run it may take
// from any. On a retry it may take only from ReadyKey, because other clients may be ahead of
// it in the queues of its other keys.
func (c *Call) MayTake(key []byte) bool {
	return c.ReadyKey == nil || string(key) == string(c.ReadyKey)
}

const errTimeoutNegative Error = "ERR timeout is negative"

// ParseTimeout reads a timeout in seconds, which may have a fraction.
func ParseTimeout(arg []byte) (time.Duration, error) {
	seconds, ok := number.ParseFloat(arg)
	if !ok {
		return 0, Error("ERR timeout is not a float or out of range")
	}
	if seconds*1000 >= math.MaxInt64 {
		return 0, errTimeoutNegative // in Redis it overflows
	}
	return timeoutOf(int64(max(math.Ceil(seconds*1000), -1)))
}

// ParseTimeoutMillis reads a timeout in whole milliseconds.
func ParseTimeoutMillis(arg []byte) (time.Duration, error) {
	millis, ok := number.ParseInt(arg)
	if !ok {
		return 0, Error("ERR timeout is not an integer or out of range")
	}
	return timeoutOf(millis)
}

func timeoutOf(millis int64) (time.Duration, error) {
	if millis < 0 {
		return 0, errTimeoutNegative
	}
	return time.Duration(min(millis, math.MaxInt64/int64(time.Millisecond))) * time.Millisecond, nil
}
