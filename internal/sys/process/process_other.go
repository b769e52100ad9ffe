//go:build !unix

package process

import (
	"math"
	"time"
)

// CPUTime reports that this system does not tell.
func CPUTime() (user, system time.Duration, ok bool) { return 0, 0, false }

// ResidentBytes reports that this system does not tell.
func ResidentBytes() (int64, bool) { return 0, false }

// FileLimit reports that this system has no limit to speak of.
func FileLimit() int { return math.MaxInt32 }
