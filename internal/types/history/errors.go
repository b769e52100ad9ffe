package history

import (
	"time"
)

// A TooOldError reports a time or version from before the horizon.
type TooOldError struct {
	Horizon int64
}

func (e *TooOldError) Error() string {
	return "history starts at " + formatTime(e.Horizon)
}

func formatTime(t int64) string { return time.Unix(0, t).UTC().Format(TimeLayout) }

// TimeLayout is how errors and reports write a time.
const TimeLayout = "2006-01-02T15:04:05.000000000Z"
