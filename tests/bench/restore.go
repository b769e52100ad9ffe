package main

import (
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

var restoreBenchmarks = []benchmark{{
	name: "restore", backup: true, measure: restoreAndRestart,
	rows: []row{
		{label: "Restart with a million keys, each written three times, s", metric: "restart"},
		{label: "`yore restore` of the same data and history from a folder, s", metric: "restore"},
		{label: "That restore as a multiple of the restart", metric: "multiple", target: atMost(2)},
	},
}}

// restoreAndRestart stops a server in good order, and times a restore of its backup and then its own start.
// Both have one core.
func restoreAndRestart(t *trial) (measurements, error) {
	if err := errors.Join(t.fill(), t.fill(), t.fill(), t.awaitBackgroundWork(), t.awaitShipped(), t.shutDown()); err != nil {
		return nil, err
	}
	dir := filepath.Join(t.dir, "restored")
	args := slices.Concat(t.pinned, []string{t.binary, "restore", backupURL(t.dir), "--dir", dir})
	began := time.Now()
	if out, err := exec.CommandContext(t.ctx, args[0], args[1:]...).CombinedOutput(); err != nil {
		return nil, fmt.Errorf("yore restore: %w\n%s", err, out)
	}
	restore := time.Since(began).Seconds()

	began = time.Now()
	if err := t.start(); err != nil {
		return nil, err
	}
	restart := time.Since(began).Seconds()

	report, err := exec.CommandContext(t.ctx, t.binary, "check", "--dir", dir).CombinedOutput()
	if want := fmt.Sprintf("keys:      %d\n", t.scaled(keyCount)); err != nil || !strings.Contains(string(report), want) {
		return nil, errors.Join(err, fmt.Errorf("the restored folder lacks keys:\n%s", report))
	}
	return measurements{"restart": restart, "restore": restore, "multiple": restore / restart}, nil
}
