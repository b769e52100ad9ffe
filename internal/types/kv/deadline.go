package kv

// A write takes a deadline in Unix milliseconds, or one of these.
const (
	// NoDeadline gives the key Limits.DefaultTTL, or no deadline if that is not set.
	NoDeadline int64 = 0
	// KeepDeadline leaves a key's deadline as it is. For a new key it is
	// NoDeadline.
	KeepDeadline int64 = -1
	// Persistent gives the key no deadline, even if Limits.DefaultTTL is set.
	Persistent int64 = -2
)

// Passed reports whether a deadline, in milliseconds, has come by time t, in nanoseconds.
// A deadline of 0 never comes. Every check for expiry uses this rule.
func Passed(deadline, t int64) bool { return deadline != 0 && t/1e6 >= deadline }
