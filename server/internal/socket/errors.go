package socket

import "errors"

// Reasons for which a guard drops its connection; see [Guard.Err].
var (
	ErrOutputLimit = errors.New("unsent replies passed the output limit")
	ErrInputLimit  = errors.New("a blocked client sent more than 1 GB")
	ErrStalled     = errors.New("the client stopped reading its last replies")
)
