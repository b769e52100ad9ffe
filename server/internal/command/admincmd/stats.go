package admincmd

import (
	"time"

	"github.com/yoredb/yore/internal/text/timespec"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/engine"
	"github.com/yoredb/yore/server/internal/stats"
)

// statsCommand counts the keys of all databases, as capacity does.
func statsCommand(c *engine.Call, _ [][]byte) error {
	r := newReport(c)
	fields := []struct {
		name  string
		value int64
	}{
		{"keys", r.Data.Keys},
		{"capacity", r.settings.Capacity},
		{"hits", r.Counters[stats.KeyHits]},
		{"misses", r.Counters[stats.KeyMisses]},
		{"evictions", r.Counters[stats.KeysEvicted]},
		{"expirations", r.Counters[stats.KeysExpired]},
		{"conflicts", r.Errors[command.ConflictCode]},
		{"commands", r.Counters[stats.CommandsProcessed]},
		{"clients", int64(len(c.Engine.OpenSessions()))},
		{"memory", r.Data.Memory},
		{"maxmemory", r.settings.MaxMemory},
		{"disk_bytes", r.disk.DiskBytes},
		{"history_bytes", r.disk.HistoryBytes},
		{"expected_window_seconds", int64(r.disk.Window / time.Second)},
		{"forget_pending", r.disk.Forgetting},
		{"uptime_seconds", r.uptime()},
	}
	hasHorizon := r.settings.History && !r.engine.Loading()
	c.Out.Map(len(fields) + int(command.OneIf(hasHorizon)))
	for _, field := range fields {
		c.IntField(field.name, field.value)
	}
	if hasHorizon {
		c.TextField("horizon", timespec.Format(r.disk.Horizon))
	}
	return nil
}
