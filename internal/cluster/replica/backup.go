package replica

import "github.com/yoredb/yore/internal/cluster/slot"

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
}
