// Package topology describes a cluster: its shards, their nodes and their slots. The
// nodes keep these in Raft and show them to operators, both as JSON.
package topology

import (
	"net"
	"slices"
	"strconv"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/format"
)

// A Node is one server, as others reach it. A port of 0 is off.
type Node struct {
	ID          string `json:"id"` // 40 hexadecimal digits
	Host        string `json:"host"`
	Port        int    `json:"port"`
	TLSPort     int    `json:"tls_port,omitempty"`
	HTTPPort    int    `json:"http_port,omitempty"`
	ClusterPort int    `json:"cluster_port"`
}

// ClientPort returns the port for a client that does or does not use TLS, or the
// other if that is off.
func (n Node) ClientPort(secure bool) int {
	if n.Port == 0 || secure && n.TLSPort != 0 {
		return n.TLSPort
	}
	return n.Port
}

// Addr returns the address by which operators know the node.
func (n Node) Addr() string { return net.JoinHostPort(n.Host, strconv.Itoa(n.ClientPort(false))) }

// PeerAddr returns the address for other nodes.
func (n Node) PeerAddr() string { return net.JoinHostPort(n.Host, strconv.Itoa(n.ClusterPort)) }

// A Shard is one Raft group.
type Shard struct {
	ID     int      `json:"id"` // from 1 on, and never used again
	Ranges slot.Set `json:"slots"`
	Nodes  []Node   `json:"nodes"`
}

// A Map describes the whole cluster. Only the leader of the coordinator shard changes it, and
// sends each version to the other shards. Once shared, a Map is never edited.
type Map struct {
	Cluster     string  `json:"cluster"` // random, and the same for life
	Version     int64   `json:"version"`
	Coordinator int     `json:"steward"`
	LastShard   int     `json:"last_shard"` // the highest ID so far
	LastMove    int64   `json:"last_move"`  // the highest move ID so far
	Shards      []Shard `json:"shards"`
	Job         *Job    `json:"job,omitempty"`
	LastJob     string  `json:"last_job,omitempty"` // the title of the latest job, unless it was cancelled
	Format      int     `json:"format,omitempty"`   // see StorageFormat
}

// StorageFormat returns the storage format that the cluster uses.
func (m *Map) StorageFormat() int { return max(m.Format, format.V1) }

// A Job is the one creation, scale or snapshot that is running.
type Job struct {
	// Title says what was asked for, such as "scale --remove 10.0.0.4:6379".
	Title string `json:"title"`
	// NewShards lists the shards whose Raft groups have yet to be formed. That is done before any
	// move.
	NewShards []int `json:"found,omitempty"`
	// Restored lists the new shards whose first nodes keep their data.
	Restored []int `json:"restored,omitempty"`
	// Fixes lists the changes to shards' slots that have yet to be made, also before any move.
	Fixes []SlotFix `json:"fixes,omitempty"`
	// Moves are made in order. The first Done of them are over.
	Moves []Move `json:"moves,omitempty"`
	Done  int    `json:"done"`
	// Retire is the shard that is removed after the last move, or 0.
	Retire int `json:"retire,omitempty"`
	// Snapshot says that the job is for every shard to save.
	Snapshot bool `json:"snapshot,omitempty"`
}

// IsEmpty reports whether the job has nothing to do.
func (j *Job) IsEmpty() bool {
	return len(j.NewShards)+len(j.Fixes)+len(j.Moves) == 0 && j.Retire == 0 && !j.Snapshot
}

// A SlotFix changes which ranges a shard has, and moves no data.
type SlotFix struct {
	Shard int      `json:"shard"`
	Drop  slot.Set `json:"drop,omitzero"` // another shard has a later copy of these
	Take  slot.Set `json:"take,omitzero"` // no shard has these, so they start empty
	Move  int64    `json:"move"`          // a move ID of its own
}

// A Move takes some ranges from one shard to another, all at one moment.
type Move struct {
	ID     int64    `json:"id"` // rises from one move to the next
	From   int      `json:"from"`
	To     int      `json:"to"`
	Ranges slot.Set `json:"slots"`
	Keys   int64    `json:"keys"` // when it was planned
}

// Shard returns the shard with that ID, or nil.
func (m *Map) Shard(id int) *Shard {
	if i := slices.IndexFunc(m.Shards, func(s Shard) bool { return s.ID == id }); i >= 0 {
		return &m.Shards[i]
	}
	return nil
}

// Owner returns the shard that has a range, or nil.
func (m *Map) Owner(r int) *Shard {
	if i := slices.IndexFunc(m.Shards, func(s Shard) bool { return s.Ranges.Has(r) }); i >= 0 {
		return &m.Shards[i]
	}
	return nil
}

// Unowned returns the ranges that no shard has.
func (m *Map) Unowned() slot.Set {
	ranges := slot.Every()
	for _, s := range m.Shards {
		ranges = ranges.Minus(s.Ranges)
	}
	return ranges
}

// Find returns the node with that ID or address, and its shard; or nil.
func (m *Map) Find(name string) (*Shard, Node) {
	for i := range m.Shards {
		for _, n := range m.Shards[i].Nodes {
			if n.ID == name || n.Addr() == name {
				return &m.Shards[i], n
			}
		}
	}
	return nil, Node{}
}

// Clone returns a copy to edit.
func (m *Map) Clone() *Map {
	c := *m
	c.Shards = slices.Clone(m.Shards)
	for i := range c.Shards {
		c.Shards[i].Nodes = slices.Clone(c.Shards[i].Nodes)
	}
	if m.Job != nil {
		job := *m.Job
		job.Moves = slices.Clone(job.Moves)
		c.Job = &job
	}
	return &c
}
