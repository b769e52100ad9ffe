package topology

import (
	"fmt"

	"github.com/yoredb/yore/internal/codec/format"
)

// A Role is what a node is to its shard.
type Role string

// The roles.
const (
	Alone     Role = "alone"   // in no cluster
	Joining   Role = "joining" // copying the shard's data, or not yet a voter
	Following Role = "follower"
	Leading   Role = "leader"
	Failed    Role = "failed" // it has stopped replicating; see State.Error
	Down      Role = "down"   // it does not answer
)

// A State is how one node is doing.
type State struct {
	Role    Role   `json:"role"`
	Term    uint64 `json:"term"`
	Applied uint64 `json:"applied"` // the last Raft entry that it has applied
	Keys    int64  `json:"keys"`
	// While the node fetches a full copy, ToCopy is its size in bytes and Copied is the part
	// received.
	Copied int64  `json:"copied,omitempty"`
	ToCopy int64  `json:"to_copy,omitempty"`
	Error  string `json:"trouble,omitempty"`
	// Format is the storage format of the node's folder, and MaxFormat the highest that its settings
	// allow. Both are 0 if the node is down, or runs a release that knows only format 1.
	Format    int `json:"format,omitempty"`
	MaxFormat int `json:"max_format,omitempty"`
	// LastCommit is the time of the last commit in the node's data. The first release reports
	// neither that nor DiskWaitMillis.
	LastCommit     int64 `json:"last_commit,omitempty,string"`
	DiskWaitMillis int64 `json:"disk_wait_ms,omitempty"`
	// Backup is zero if the node has no backup-url.
	Backup Backup `json:"backup,omitzero"`

	// The rest is found by comparing the node with the others of its shard.
	Health        Health `json:"health,omitempty"`
	NonVoter      bool   `json:"non_voter,omitempty"` // it is still being added
	LagEntries    uint64 `json:"lag_entries"`         // 0 too if Applied is, as while Raft is not running
	LagMillis     int64  `json:"lag_ms"`
	StalledMillis int64  `json:"stalled_ms,omitempty"`
}

// A Backup is how one node's backup is doing. Only a leader ships, so only it has a lag or an error.
type Backup struct {
	URL       string `json:"url"`
	State     string `json:"state"` // as in INFO
	LagMillis int64  `json:"lag_ms"`
	Error     string `json:"error,omitempty"`
}

// AllowedFormat returns the highest storage format that the node is known to allow.
func (s State) AllowedFormat() int { return max(s.MaxFormat, format.V1) }

// FormatLimit says why the node allows no later storage format, in words that follow its name.
func (s State) FormatLimit() string {
	switch {
	case s.Role == Down:
		return "is down"
	case s.MaxFormat == 0:
		return "runs a release that knows only format 1"
	}
	return fmt.Sprintf("has storage-format %d", s.MaxFormat)
}

// A Report is the cluster as one node sees it. What it says of others may be a
// second or two old.
type Report struct {
	Self  Node `json:"self"`
	Shard int  `json:"shard"` // 0 if the node is in no cluster
	// Map is nil if the node is in no cluster. Its nodes, and the slots of this node's
	// shard, are the latest known, even where the coordinator has yet to hear of them.
	Map *Map `json:"map,omitempty"`
	// States has Self and every node of the map, by ID. One node of a shard at most is Leading.
	States map[string]State `json:"states"`
	// Shards has the health of each shard of the map; see Assess.
	Shards []ShardHealth `json:"shards,omitempty"`
	// JobError is why the map's job is making no progress. Only the coordinator's leader knows.
	JobError string `json:"job_trouble,omitempty"`
}

// Leader returns the node that leads a shard, if one is known to.
func (r *Report) Leader(s *Shard) (Node, bool) {
	for _, n := range s.Nodes {
		if r.States[n.ID].Role == Leading {
			return n, true
		}
	}
	return Node{}, false
}
