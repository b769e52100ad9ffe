package operate

import (
	"fmt"
	"time"

	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/internal/types/storage"
)

// backupLines describes each shard's backup, and the nodes that would not continue it as leaders.
// There are no lines if no node has a backup.
func backupLines(r *topology.Report, addr func(topology.Node) string) []string {
	url := commonBackupURL(r)
	if url == "" {
		return nil
	}
	lines := []string{"Backup: " + url}
	for _, s := range r.Map.Shards {
		lines = append(lines, fmt.Sprintf("Backup of shard %d: %s", s.ID, shardBackup(r, &s, url)))
	}
	for _, n := range nodesOf(r.Map) {
		switch state := r.States[n.ID]; {
		case state.Role == topology.Down || state.Backup.URL == url:
		case state.Backup.URL == "":
			lines = append(lines, fmt.Sprintf("Warning: %s has no --backup-url, so its shard is not backed up while it leads", addr(n)))
		default:
			lines = append(lines, fmt.Sprintf("Warning: %s has another --backup-url, %s; give every node the same", addr(n), state.Backup.URL))
		}
	}
	return lines
}

// commonBackupURL returns the URL that most nodes have, or "" if none has one.
func commonBackupURL(r *topology.Report) (common string) {
	counts := make(map[string]int)
	for _, n := range nodesOf(r.Map) {
		if url := r.States[n.ID].Backup.URL; url != "" {
			if counts[url]++; counts[url] > counts[common] {
				common = url
			}
		}
	}
	return common
}

func shardBackup(r *topology.Report, s *topology.Shard, url string) string {
	leader, led := r.Leader(s)
	b := r.States[leader.ID].Backup
	lag := (time.Duration(b.LagMillis) * time.Millisecond).Round(100 * time.Millisecond)
	switch {
	case !led:
		return "stopped, as the shard has no leader"
	case b.URL != url:
		return "stopped, as the leader lacks this URL"
	case b.Error != "":
		return fmt.Sprintf("%s, %v behind: %s", b.State, lag, b.Error)
	case b.State == string(storage.BackupOK):
		return fmt.Sprintf("ok, %v behind", lag)
	}
	return string(storage.BackupStarting)
}
