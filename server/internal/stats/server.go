package stats

import (
	"time"

	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
)

// A Server holds the statistics of INFO for a program to read, such as the metrics endpoint.
// Its counters run from the server's start and never fall: CONFIG RESETSTAT does not affect
// them.
type Server struct {
	Started, Now int64 // by the store's clock
	Settings     *settings.Values
	Data         kv.Stats
	Disk         storage.Stats

	Link                     *Link // nil unless the server is a replica
	UnseenSpans, NotFollowed int

	Cluster *topology.Report // nil unless cluster-enabled is set

	Commands  []Command        // of those that have been sent
	Errors    map[string]int64 // replies, by their first word
	Conflicts int64

	Clients, Blocked   int64
	Accepted, Rejected int64 // connections
	BytesIn, BytesOut  int64
	Channels           int64
}

// A Command holds the statistics of one command.
type Command struct {
	Name                    string // such as "config|get"
	Calls, Failed, Rejected int64
	// Not every call is timed; see engine/timing.go.
	Timed    int64
	Duration time.Duration           // of the timed calls
	Within   map[time.Duration]int64 // how many of them took at most so long
}

// Summary returns the usage with a cumulative histogram, as Prometheus wants it.
func (u CommandTotals) Summary(name string) Command {
	c := Command{
		Name: name, Calls: u.Calls, Failed: u.Failed, Rejected: u.Rejected,
		Duration: time.Duration(u.nanos), Within: make(map[time.Duration]int64, buckets),
	}
	for i, n := range u.Histogram {
		if c.Timed += n; i < buckets-1 { // the last has no bound
			c.Within[time.Microsecond<<i] = c.Timed
		}
	}
	return c
}
