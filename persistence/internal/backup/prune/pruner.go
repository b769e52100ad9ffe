package prune

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/yoredb/yore/persistence/internal/backup/manifest"
)

const (
	// minInterval is the wait after a failure, and before a first pass that is not overdue.
	minInterval = time.Minute
	maxInterval = time.Hour
	// passesPerPeriod is how many passes a short retention period gets.
	passesPerPeriod = 24
)

// A Pruner applies retention to a backup and deletes its orphans. With those, once a day, it mends
// the manifest's copies and looks for lost objects.
type Pruner struct {
	bucket    *manifest.Bucket
	readClock func() (wall, steady int64)
	logger    *slog.Logger

	clock     manifest.Clock // zero until the first pass
	sweepOwed bool           // a generation has ended, and its orphans are still there
	lost      []string       // in order; see Loss
	err       error          // of the last pass

	// These are by the steady clock.
	lastPass, nextSweep int64
}

// New returns a Pruner. It makes no request.
func New(b *manifest.Bucket, readClock func() (wall, steady int64), logger *slog.Logger) *Pruner {
	_, steady := readClock()
	return &Pruner{bucket: b, readClock: readClock, logger: logger, lastPass: steady, nextSweep: steady}
}

// Run makes a pass if one is due, and returns the error of the latest pass. Only a server that
// ships to the backup may call it. A retention of 0 keeps everything but orphans.
//
// A pass makes no request unless something has expired, a deletion has failed, or it is time for
// the daily search for orphans.
func (p *Pruner) Run(ctx context.Context, retention time.Duration) error {
	wall, steady := p.readClock()
	m := p.bucket.Cached()
	switch {
	case m != nil && (time.Duration(steady-p.lastPass) >= p.interval(retention) || p.clock.Now == 0 && isOverdue(m, wall)):
		p.tick(m, wall, steady, retention)
		p.err = cmp.Or(p.pass(ctx, m, wall, steady, retention), p.bucket.Clean(ctx))
	case p.err == nil:
		p.err = p.bucket.Clean(ctx) // what the edits of other jobs have left undone
	default:
		return p.err
	}
	if p.err != nil {
		p.err = fmt.Errorf("cannot remove old objects from the backup: %w", p.err)
	}
	return p.err
}

func (p *Pruner) interval(retention time.Duration) time.Duration {
	switch {
	case p.clock.Now == 0 || p.err != nil:
		return minInterval
	case retention == 0:
		return maxInterval
	}
	return min(max(retention/passesPerPeriod, minInterval), maxInterval)
}

// isOverdue reports whether a backup has had no sweep for a day, as when its server never stays up for minInterval.
func isOverdue(m *manifest.Manifest, wall int64) bool {
	return len(m.Runs) > 0 && time.Duration(wall-max(m.SweptAt, m.Runs[0].Since)) >= sweepInterval
}

// tick advances retention's clock. At the first pass it goes on from the manifest's.
func (p *Pruner) tick(m *manifest.Manifest, wall, steady int64, retention time.Duration) {
	before, elapsed, tolerance := p.clock, time.Duration(steady-p.lastPass), maxDrift
	if before.Now == 0 {
		before, elapsed, tolerance = m.Clock, 0, max(maxDrift, min(maxAbsence, retention/8))
		if before.LeapAt != 0 { // it was saved at the last sweep, and restarts since must not hold it back
			elapsed = min(max(time.Duration(wall-m.SweptAt), 0), sweepInterval)
		}
	}
	p.clock = advance(before, wall, elapsed, tolerance, retention)
	p.lastPass = steady
	if p.clock.LeapAt != 0 && before.LeapAt == 0 {
		p.logger.Info("the server was stopped or the wall clock leapt; for one backup-retention, that time does not count towards the age of the backup",
			"time", time.Duration(wall-p.clock.Now).Round(time.Second))
	}
}

func (p *Pruner) pass(ctx context.Context, cached *manifest.Manifest, wall, steady int64, retention time.Duration) error {
	var swept bool
	change := func(m *manifest.Manifest) (changed bool) {
		// The steady clock keeps two servers whose wall clocks disagree from hurrying the generations.
		if swept = steady >= p.nextSweep && sweepDue(m, wall); swept {
			nextGeneration(m, wall)
		}
		expired := retention > 0 && retain(m, p.clock.Now-int64(retention))
		if swept || expired && p.clock.LeapAt == 0 { // tick relies on this
			m.Clock = p.clock
		}
		return swept || expired
	}
	if change(cached.Clone()) {
		_, err := p.bucket.Edit(ctx, func(m *manifest.Manifest) error {
			change(m)
			return nil
		})
		if err != nil {
			return err
		}
		if swept {
			p.sweepOwed, p.nextSweep = true, steady+int64(sweepInterval)
		}
	}
	if !p.sweepOwed {
		return nil
	}
	mended, err := p.bucket.MendCopies(ctx)
	if err != nil {
		return err
	}
	for _, d := range mended {
		p.logger.Warn("mended a part of the backup's manifest", "error", d)
	}
	lost, err := sweep(ctx, p.bucket)
	if err == nil || len(lost) > 0 {
		p.lost = lost
	}
	p.sweepOwed = err != nil
	return err
}
