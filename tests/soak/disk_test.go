package soak

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/yoredb/yore/tests/internal/rig"
)

// A disk measures a data folder by its files, not by what the server says of them.
type disk struct {
	dir    string
	budget int64

	peak        int64
	snapshot    int64     // the largest seen, with its index
	overSince   time.Time // zero while the history is within the budget
	longestOver time.Duration
}

// measure returns the bytes of all files, and of those that count against the budget.
func (d *disk) measure() (total, history int64, err error) {
	entries, err := os.ReadDir(d.dir)
	snapshots, logs := map[string]int64{}, map[string]int64{} // by the time in their names
	oldest, newest := "", ""
	for _, e := range entries {
		info, err := e.Info()
		if err != nil || e.IsDir() {
			continue // it has just been removed, or is set-aside
		}
		total += info.Size()
		stem, extension, _ := strings.Cut(e.Name(), ".")
		switch kind, at, _ := strings.Cut(stem, "-"); kind {
		case "log":
			logs[at] += info.Size()
		case "snapshot":
			snapshots[at] += info.Size()
			if oldest == "" {
				oldest = at // the entries are sorted
			}
			if extension == "jsonl" {
				newest = max(newest, at)
			}
		}
	}
	var saved int64 // names do not tell which it is, so this is the most that it can be
	for at, size := range snapshots {
		d.snapshot = max(d.snapshot, size)
		if at != oldest && at < newest {
			history, saved = history+size, max(saved, size)
		}
	}
	for at, size := range logs {
		if at < newest { // the log since then counts too, but at the size that it will compress to
			history += size
		}
	}
	return total, history - saved, err
}

// historyLimit is the budget, or what stays even over it: half of it in log, a step of the horizon,
// and the snapshot that the horizon will advance to.
func (d *disk) historyLimit() int64 { return max(d.budget, d.budget/2+d.snapshot) + d.snapshot }

// watch holds the folder to the peak that docs/durability.md gives. The history itself
// passes the budget between a snapshot and its trimming, and while a FORGET is being done.
func (d *disk) watch(c *client) {
	total, history, err := d.measure()
	c.must(err)
	d.peak = max(d.peak, total)
	if compressed, _ := filepath.Glob(filepath.Join(d.dir, "log-*.zst")); len(compressed) > 0 { // the pattern is well formed
		c.count("sightings of compressed files", 1)
	}
	if limit := d.budget + 5*d.snapshot + max(d.snapshot, 64<<20); total > limit {
		c.fatalf("the folder holds %d bytes, and its limit is %d", total, limit)
	}
	switch {
	case history <= d.historyLimit():
		d.overSince = time.Time{}
	case d.overSince.IsZero():
		d.overSince = time.Now()
	default:
		if d.longestOver = max(d.longestOver, time.Since(d.overSince)); d.longestOver > rig.Patience {
			c.fatalf("the history has been over its budget for %v, and is at %d bytes", d.longestOver, history)
		}
	}
}

func (d *disk) withinBudget() error {
	_, history, err := d.measure()
	if err == nil && history > d.historyLimit() {
		return fmt.Errorf("%d bytes of history, and a budget of %d", history, d.budget)
	}
	return err
}

func (d *disk) String() string {
	return fmt.Sprintf("the folder peaked at %d KB with a budget of %d KB and snapshots of up to %d KB; history was over it for at most %v",
		d.peak>>10, d.budget>>10, d.snapshot>>10, d.longestOver.Round(time.Millisecond))
}
