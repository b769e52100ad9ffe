package prune

import (
	"time"

	"github.com/yoredb/yore/persistence/internal/backup/manifest"
)

const (
	// maxDrift is how far the wall clock may gain on the monotonic one between two passes.
	maxDrift = time.Minute
	// maxAbsence is how far it may be ahead of the manifest's clock at the first pass. A leap cannot
	// be told from the time for which the server was stopped, so a longer stop counts as a leap.
	maxAbsence = 2 * sweepInterval
)

// advance returns retention's clock after some time has elapsed. It follows the wall clock unless that
// has gained more than tolerance. It then counts only elapsed time for one retention period, by when
// all that came before the leap has truly expired.
func advance(c manifest.Clock, wall int64, elapsed, tolerance, retention time.Duration) manifest.Clock {
	expected := c.Now + int64(elapsed)
	if c.Now == 0 || wall-expected <= int64(tolerance) {
		return manifest.Clock{Now: wall}
	}
	if c.LeapAt == 0 {
		c.LeapAt = expected
	}
	if expected-c.LeapAt >= int64(retention) {
		return manifest.Clock{Now: wall}
	}
	c.Now = expected
	return c
}
