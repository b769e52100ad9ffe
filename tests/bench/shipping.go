package main

import (
	"errors"
	"path/filepath"
	"time"

	"github.com/yoredb/yore/tests/internal/rig"
)

var yoreWithoutBackup = &contender{name: "Yore, no backup"}

var shippingBenchmarks = []benchmark{{
	name: "set-backup", backup: true,
	measure: whileShipping(throughput(nil, "-P", "32", "-t", "set")),
	rows: []row{
		{label: "Pipelined SET with backup to a folder, thousands/s", metric: "rate", against: yoreWithoutBackup, target: atLeast(0.9)},
		{label: "Until the backup has the last of those writes, seconds", metric: "behind"},
	},
}}

// backupURL returns where the server that works in dir keeps its backup.
func backupURL(dir string) string { return "file://" + filepath.ToSlash(filepath.Join(dir, "bucket")) }

// whileShipping also measures "behind", which shows that the rate was not bought by putting the uploads off.
func whileShipping(measure func(*trial) (measurements, error)) func(*trial) (measurements, error) {
	return func(t *trial) (measurements, error) {
		if err := t.awaitShipped(); err != nil {
			return nil, err
		}
		m, err := measure(t)
		if err != nil {
			return nil, err
		}
		ended := time.Now()
		err = t.awaitShipped()
		m["behind"] = time.Since(ended).Seconds()
		return m, err
	}
}

// awaitShipped waits until the backup, if there is one, has every commit.
func (t *trial) awaitShipped() error {
	for deadline := time.Now().Add(rig.Patience); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		info, err := successful(t.conn.Do("INFO", "backup"))
		if err != nil {
			return err
		}
		field := func(name string) string { return rig.InfoField(info.Text, name) }
		if field("backup_enabled") == "0" || field("backup_state") == "ok" && field("backup_lag_seconds") == "0.000" {
			return nil
		}
	}
	return errors.New("the backup did not catch up")
}
