package kv

// What a write may ask for in place of a deadline.
const (
	// NoDeadline gives none, unless there is a Limits.DefaultTTL.
	NoDeadline int64 = 0
	// KeepDeadline leaves a key's deadline as it is. For a new key it is
	// NoDeadline.
	KeepDeadline int64 = -1
	// Persistent gives none, even if there is a Limits.DefaultTTL.
	Persistent int64 = -2
)

// Passed is the one rule of expiry: a key is gone from its deadline on.
func Passed(deadline, t int64) bool { return deadline != 0 && t/1e6 >= deadline }
