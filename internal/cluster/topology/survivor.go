package topology

import (
	"time"

	"github.com/yoredb/yore/internal/cluster/slot"
)

// A Survivor describes the folder of a node that is not running.
type Survivor struct {
	ID     string
	Shard  int
	Slots  slot.Set
	Others []Node // the other members of its shard
	Shards int    // in the cluster, by the node's last map
	Job    string // the title of the job that was running, if any
	Keys   int64

	// Term and Index are those of the last entry of its Raft log.
	Term, Index uint64
	// LastCommit is the time of the last commit that the folder has, in its data or in Raft's log.
	LastCommit time.Time
	// Unapplied counts the batches of commits that only Raft's log has.
	Unapplied int
	// Incomplete says that the node stopped while it was catching up, so its data ends before Index.
	Incomplete bool

	// Recovered is when the shard was last recovered, as far as the node knows.
	Recovered time.Time
	// Replaced says that the shard was then recovered from another node.
	Replaced bool
}
