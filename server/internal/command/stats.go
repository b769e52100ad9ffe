package command

import (
	"time"

	"github.com/yoredb/yore/internal/text/timespec"
)

// stats counts the keys of all databases, as capacity does.
func stats(c *Call, _ [][]byte) error {
	r := newReport(c)
	fields := []struct {
		name  string
		value int64
	}{
		{"keys", r.data.Keys},
		{"capacity", r.settings.Capacity},
		{"hits", r.counters[keyHits]},
		{"misses", r.counters[keyMisses]},
		{"evictions", r.counters[keysEvicted]},
		{"expirations", r.counters[keysExpired]},
		{"conflicts", r.errors[conflictCode]},
		{"commands", r.counters[commandsProcessed]},
		{"clients", int64(len(c.engine.openSessions()))},
		{"memory", r.data.Memory},
		{"maxmemory", r.settings.MaxMemory},
		{"disk_bytes", r.disk.DiskBytes},
		{"history_bytes", r.disk.HistoryBytes},
		{"expected_window_seconds", int64(r.disk.Window / time.Second)},
		{"forget_pending", r.disk.Forgetting},
		{"uptime_seconds", r.uptime()},
	}
	c.Out.Map(len(fields) + int(oneIf(r.settings.History)))
	for _, field := range fields {
		c.intField(field.name, field.value)
	}
	if r.settings.History {
		c.textField("horizon", timespec.Format(r.disk.Horizon))
	}
	return nil
}
