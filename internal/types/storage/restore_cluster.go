package storage

import "github.com/yoredb/yore/internal/cluster/slot"

// A ClusterRequest asks how to restore the cluster that a backup holds.
type ClusterRequest struct {
	// At is the time to restore, or 0 for the end.
	At int64
	// Partial takes each shard as near to At as its own backup allows, even if slots or keys are then missing.
	Partial bool
}

// A ClusterPlan lists the folders that make up a restored cluster.
type ClusterPlan struct {
	Time   int64
	Shards []ShardPlan // those that had slots at Time, by ID
	Notes  []string    // what differs from the request, and why
}

// A ShardPlan is one folder of a ClusterPlan.
type ShardPlan struct {
	ID      int
	Slots   slot.Set
	Request RestoreRequest
}
