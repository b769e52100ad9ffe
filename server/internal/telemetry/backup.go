package telemetry

import "github.com/yoredb/yore/internal/types/storage"

var backupStates = []storage.BackupState{
	storage.BackupStarting, storage.BackupOK, storage.BackupFailing, storage.BackupRefused, storage.BackupStandby,
}

func (s *scrape) backup() {
	b := &s.Disk.Backup
	for _, state := range backupStates {
		s.gauge("backup_state", "1 for the state that the backup is in.", oneIf(b.State == state), "state", string(state))
	}
	s.gauge("backup_lag_seconds", "How long the oldest write that is not in the backup has waited.", seconds(b.Lag))
	s.gauge("backup_pending_bytes", "Log and snapshots that wait for upload.", float64(b.PendingBytes))
	s.gauge("backup_horizon_time_seconds", "The earliest time that can be restored, in Unix time; 0 is unknown.", seconds(b.Horizon))
	s.gauge("backup_shipped_time_seconds", "The latest time that can be restored, in Unix time; 0 is unknown.", seconds(b.ShippedUpTo))
	s.gauge("backup_last_error_time_seconds", "When the backup last failed, in Unix time; 0 is never.", seconds(b.LastErrTime))
	s.gauge("backup_gaps", "Stretches of log that were trimmed before they were shipped.", float64(b.Gaps))
	s.gauge("backup_bytes", "Size of the backup.", float64(b.Bytes))
	s.gauge("backup_forget_pending_keys", "Forgotten keys whose bytes may still be in the backup.", float64(b.Forgetting))
	s.gauge("backup_cache_bytes", "Memory that reads of the past hold of the backup.", float64(b.CacheBytes))

	n := b.Requests
	for kind, count := range map[string]int64{"put": n.Puts, "get": n.Gets, "list": n.Lists, "delete": n.Deletes} {
		s.counter("backup_requests_total", "Requests to the backup's store.", count, "kind", kind)
	}
	s.counter("backup_requests_failed_total", "Requests to the backup's store that failed.", n.Failures)
	s.counter("backup_uploaded_bytes_total", "Bytes written to the backup.", n.Uploaded)
	s.counter("backup_downloaded_bytes_total", "Bytes read from the backup.", n.Downloaded)
}
