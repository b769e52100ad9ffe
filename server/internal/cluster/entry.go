package cluster

import (
	"encoding/binary"
	"fmt"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/internal/codec/format"
)

// An entry of Raft's log is:
//
//	0     1     9
//	kind  term  payload
//
// The kinds are part of the file format.
type entryKind uint8

const (
	// A batch of commits is one entry, or if it is large, several.
	wholeBatch  entryKind = 1
	batchStart  entryKind = 2
	batchMiddle entryKind = 3
	batchEnd    entryKind = 4
	// metaChangeEntry holds a metaChange as JSON.
	metaChangeEntry entryKind = 5
	// migrationEntry holds a piece of a migration stream.
	migrationEntry entryKind = 6
	// formatEntry raises the shard's storage format to the uvarint that it holds. It is not a
	// metaChange, because a release that knows only format 1 would skip the field and carry on.
	formatEntry entryKind = 7

	entryHeader = 9
	maxPayload  = 2 << 20
)

func encodeEntry(kind entryKind, term uint64, payload []byte) []byte {
	b := append(make([]byte, 0, entryHeader+len(payload)), byte(kind))
	return append(binary.LittleEndian.AppendUint64(b, term), payload...)
}

func decodeEntry(b []byte) (kind entryKind, term uint64, payload []byte, err error) {
	if len(b) < entryHeader || entryKind(b[0]) < wholeBatch || entryKind(b[0]) > formatEntry {
		return 0, 0, nil, fmt.Errorf("an entry of Raft's log is of a kind that this version does not know: %x", b[:min(len(b), 1)])
	}
	return entryKind(b[0]), binary.LittleEndian.Uint64(b[1:]), b[entryHeader:], nil
}

// A shardMeta is what a shard replicates besides its data. It is also the whole of a Raft
// snapshot: the data is in the members' folders, and Time says how far the data must reach.
type shardMeta struct {
	// Format is the shard's storage format. A release refuses a snapshot whose format it does not know.
	Format  int             `json:"format"`
	Time    int64           `json:"time"` // of the last commit
	Map     *topology.Map   `json:"map"`  // nil until initShard has run
	Members []topology.Node `json:"members"`
	Owned   slot.Set        `json:"owned"`
	// Leaving is the move out of this shard that has paused its ranges.
	Leaving *topology.Move `json:"leaving,omitempty"`
	// LastMove is the ID of the latest move out of this shard that has ended. A request to pause
	// ranges for that move, or for an earlier one, is ignored.
	LastMove int64 `json:"last_move"`
	// Unsettled says that other shards may have taken over some of Owned; see settle.go.
	Unsettled bool `json:"unsettled,omitempty"`
	// Slots says what Owned has been, for the backup. A release of format 1 drops it.
	Slots slot.History `json:"slots,omitempty"`
}

// A metaChange updates a shardMeta. Fields that are zero change nothing.
type metaChange struct {
	Map         *topology.Map   `json:"map,omitempty"`
	Members     []topology.Node `json:"members,omitempty"`
	Gain        slot.Set        `json:"gain,omitzero"`
	Lose        slot.Set        `json:"lose,omitzero"`
	Pause       *topology.Move  `json:"pause,omitempty"`
	EndMove     int64           `json:"end_move,omitempty"`
	DropPending bool            `json:"unstage,omitempty"` // drop the pieces of the pending import
	Unsettled   *bool           `json:"unsettled,omitempty"`
}

func (c shardMeta) withChange(a *metaChange) *shardMeta {
	if a.Map != nil && (c.Map == nil || a.Map.Version > c.Map.Version) {
		c.Map = a.Map
	}
	if a.Members != nil {
		c.Members = a.Members
	}
	if a.Unsettled != nil {
		c.Unsettled = *a.Unsettled
	}
	c.Owned = c.Owned.Union(a.Gain).Minus(a.Lose)
	c.LastMove = max(c.LastMove, a.EndMove)
	if a.Pause != nil && c.Leaving == nil {
		c.Leaving = a.Pause
	}
	if c.Leaving != nil && c.Leaving.ID <= c.LastMove {
		c.Leaving = nil
	}
	return &c
}

// maxPeriods bounds shardMeta.Slots. A move takes two on its source, and one on its target.
const maxPeriods = 512

// noteSlots records what the shard owns after the commit at t. c must not be shared yet.
func (c *shardMeta) noteSlots(t int64) {
	p := slot.Period{After: t, Owned: c.Owned}
	if c.Leaving != nil && !c.Owned.Intersect(c.Leaving.Ranges).Empty() {
		p.MovingTo = c.Leaving.To
	}
	c.Slots = c.Slots.With(p)
	c.Slots = c.Slots[max(0, len(c.Slots)-maxPeriods):]
}

func (c *shardMeta) storageFormat() int { return max(c.Format, format.V1) }

func (c *shardMeta) member(id string) (topology.Node, bool) { return find(c.Members, id) }

func find(nodes []topology.Node, id string) (topology.Node, bool) {
	for _, n := range nodes {
		if n.ID == id {
			return n, true
		}
	}
	return topology.Node{}, false
}
