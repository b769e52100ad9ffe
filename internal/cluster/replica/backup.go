package replica

import (
	"context"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/cluster/topology"
)

// A Backup ships a replica's files while the replica leads. Only Flush waits.
type Backup interface {
	// Lead starts to ship as a shard's leader.
	Lead(Shard)
	// Follow stops shipping. Only the shard's Cluster and ID are set, and neither if there is no shard.
	Follow(Shard)
	// Flush returns when a commit after the time t has been shipped, the store fails, or the context ends.
	Flush(ctx context.Context, t int64)
	State() topology.Backup
}

// A Shard is what a leader tells the backup about itself. Of two leaders of one shard, the one
// with the higher Epoch, and then the higher Term, has the right to ship.
type Shard struct {
	Cluster string
	ID      int
	Epoch   int64
	Term    uint64
	// Slots returns the shard's latest Periods. They include every Period that began before the
	// log's last commit. It does not wait.
	Slots func() slot.History
	// Left returns the IDs of the shards that have left the cluster. It does not wait.
	Left func() []int
}

// A RestoredShard says which part of a cluster a folder has been given by a restore from a store.
type RestoredShard struct {
	Cluster string   `json:"cluster"`
	Owned   slot.Set `json:"owned"`
	// At is the time to which all of the cluster's shards are restored. It is 0 if their times differ.
	At int64 `json:"at,omitempty"`
}
