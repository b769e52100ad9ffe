package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/server/internal/cluster/peer"
)

// A cluster is restored by creating a new one whose shards' first nodes hold backups. The new cluster
// has an ID of its own, and its nodes know no address of the old one.

const contentsMethod peer.Method[none, *contents] = "contents"

// contents describes the data of a node that is in no shard.
type contents struct {
	keyCounts
	Pristine bool `json:"pristine"`
	Format   int  `json:"format"`
	// Cluster and Owned are those of the shard that the data is a backup of, as far as they are known.
	Cluster string              `json:"cluster,omitempty"`
	Owned   *slot.Set           `json:"owned,omitempty"`
	States  *commit.RangeStates `json:"states"`
	// At is not 0 if `yore restore` has cut all of that cluster's shards at one time.
	At int64 `json:"at,omitempty,string"`
}

func (n *Node) describeContents(context.Context, none) (c *contents, err error) {
	c = &contents{Pristine: n.Data.Pristine(), Format: n.Data.Format(), Owned: n.Data.Owned(), States: n.Data.RangeStates()}
	if c.States == nil {
		return nil, errors.New("it is reloading its data")
	}
	restored, err := n.Data.RestoredShard()
	if err != nil {
		return nil, err
	}
	n.mu.Lock()
	if b := n.identity.Backup; b != nil {
		c.Cluster, c.Owned = b.Cluster, &b.Owned
	} else if restored != nil && n.identity.Cluster == "" {
		c.Cluster, c.Owned, c.At = restored.Cluster, &restored.Owned, restored.At
	}
	n.mu.Unlock()
	c.keyCounts, err = n.countKeys()
	return c, err
}

func (c *contents) isBackup() bool { return c != nil && (!c.Pristine || c.Owned != nil) }

func (c *contents) removed() slot.Set { return c.States.Where((*commit.RangeState).Removed) }

// holds returns the ranges of which the backup has anything, even a part.
func (c *contents) holds() slot.Set {
	ranges := c.States.Where((*commit.RangeState).Imported)
	if c.Owned != nil {
		ranges = ranges.Union(c.Owned.Minus(c.removed()))
	}
	for r, keys := range c.Keys {
		if keys > 0 {
			ranges = ranges.With(r)
		}
	}
	return ranges
}

// owns returns the ranges that the backup has whole.
func (c *contents) owns() slot.Set {
	if c.Owned == nil {
		return c.holds()
	}
	return c.Owned.Minus(c.removed())
}

// backups has the contents of the first node of each shard that is restored, by the shard's ID.
type backups map[int]*contents

// findBackups asks the first node of each shard that an order would create. It returns nil if the
// order restores nothing: the nodes are empty, or only the very first has data, from a single server.
func (n *Node) findBackups(o topology.Order) (backups, error) {
	found := backups{}
	for i := 0; i < len(o.Nodes) && o.Replicas >= 0 && o.Replicas < len(o.Nodes); i += o.Replicas + 1 {
		c, err := n.contentsOf(o.Nodes[i])
		if err != nil {
			return nil, fmt.Errorf("cannot ask %s for its data: %w", o.Nodes[i].Addr(), err)
		}
		if c.isBackup() {
			found[i/(o.Replicas+1)+1] = c
		}
	}
	if first := found[1]; len(found) == 0 || len(found) == 1 && first != nil && first.Owned == nil && first.removed().Empty() {
		return nil, nil
	}
	return found, nil
}

// contentsOf returns nil for a node that cannot hold a backup. addShards says what is wrong with it.
func (n *Node) contentsOf(node topology.Node) (*contents, error) {
	if node.ID == n.Self.ID {
		return n.describeContents(n.ctx, none{})
	}
	if s, err := n.fetchStatus(n.ctx, node); err == nil && s.Shard == 0 && s.State.MaxFormat != 0 {
		return contentsMethod.Call(n.ctx, n.network, node.PeerAddr(), none{})
	}
	return nil, nil
}

// plan gives the shards of a new map the ranges of their backups. Without assign, it fails unless the
// backups have each range exactly once.
func (b backups) plan(m *topology.Map, assign bool) error {
	if err := b.check(m); err != nil {
		return err
	}
	var twice, missing slot.Set
	var keys [slot.Ranges]int64
	owners := make(map[int]slot.Set)
	for r := range slot.Ranges {
		holders := b.holdersOf(m, r)
		if owner := b.agreedOwner(holders, r); owner != 0 {
			holders = []int{owner}
		}
		if len(holders) > 1 {
			first, second := b[holders[0]], b[holders[1]]
			if first.States[r].ImportedAt == second.States[r].ImportedAt {
				return fmt.Errorf("%s and %s are not empty, and both hold slots %v, which did not move from one to the other: give one backup of each shard, and empty nodes otherwise",
					firstAddr(m, holders[0]), firstAddr(m, holders[1]), first.holds().Intersect(second.holds()))
			}
			twice = twice.With(r)
		}
		if len(holders) == 0 || !b[holders[0]].owns().Has(r) && len(holders) == 1 {
			missing = missing.With(r)
		}
		if len(holders) == 0 {
			holders = append(holders, b.nearest(m, r))
		}
		owners[holders[0]], keys[r] = owners[holders[0]].With(r), b[holders[0]].Keys[r]
	}
	if !assign && !twice.Union(missing).Empty() {
		return b.mismatch(m, twice, missing)
	}
	b.assign(m, owners, &keys)
	return nil
}

func firstAddr(m *topology.Map, shard int) string { return m.Shard(shard).Nodes[0].Addr() }

func (b backups) check(m *topology.Map) error {
	from := 0 // a shard whose backup names its cluster
	for _, shard := range m.Shards {
		switch c := b[shard.ID]; {
		case c == nil:
		case c.OtherDatabases && len(m.Shards) > 1:
			return errOtherDatabases
		case c.Cluster == "":
		case from != 0 && b[from].Cluster != c.Cluster:
			return fmt.Errorf("%s and %s hold backups of different clusters", firstAddr(m, from), firstAddr(m, shard.ID))
		default:
			from = shard.ID
		}
	}
	return nil
}

// holdersOf returns the shards whose backups hold a range, starting with the one that got it last.
func (b backups) holdersOf(m *topology.Map, r int) (ids []int) {
	for _, shard := range m.Shards {
		if c := b[shard.ID]; c != nil && c.holds().Has(r) {
			ids = append(ids, shard.ID)
		}
	}
	slices.SortStableFunc(ids, func(x, y int) int { return cmp.Compare(b[y].States[r].ImportedAt, b[x].States[r].ImportedAt) })
	return ids
}

// agreedOwner returns the one holder of a range that owned it, if all were cut at one time; or else 0.
// The others hold the range only because that time lies inside a move.
func (b backups) agreedOwner(holders []int, r int) (owner int) {
	for _, id := range holders {
		switch c := b[id]; {
		case c.At == 0 || c.At != b[holders[0]].At || owner != 0 && c.owns().Has(r):
			return 0
		case c.owns().Has(r):
			owner = id
		}
	}
	return owner
}

// nearest returns the shard for a range that no backup holds. Shards own runs of ranges, so a backup
// that does not list its slots most likely owned those beside its keys, and has their history.
func (b backups) nearest(m *topology.Map, r int) (best int) {
	least := 0
	for _, shard := range m.Shards {
		c := b[shard.ID]
		if c == nil {
			continue
		}
		cost := slot.Ranges
		for held := range c.holds().Each() {
			cost = min(cost, max(held-r, r-held))
		}
		if c.Owned != nil || c.States[r].Removed() {
			cost += slot.Ranges + 1
		}
		if best == 0 || cost < least {
			best, least = shard.ID, cost
		}
	}
	return best
}

func (b backups) mismatch(m *topology.Map, twice, missing slot.Set) error {
	var faults []string
	if !twice.Empty() {
		faults = append(faults, fmt.Sprintf("two backups hold slots %v, as they were taken on both sides of a move; --assign-slots keeps the later copy", twice))
	}
	if !missing.Empty() {
		faults = append(faults, fmt.Sprintf("no backup has slots %v, as when a shard is left out or the slots moved between two backups; --assign-slots starts them empty", missing))
	}
	for _, shard := range m.Shards {
		if c := b[shard.ID]; c != nil && c.Owned == nil && !missing.Empty() {
			faults = append(faults, firstAddr(m, shard.ID)+" is not empty, and its data lists no slots, so only those with keys count as its own")
		}
	}
	return errors.New("the nodes' data does not make one cluster: " + strings.Join(faults, ". Also, "))
}

// assign fills in a map and its job, given each shard's ranges.
func (b backups) assign(m *topology.Map, owners map[int]slot.Set, keys *[slot.Ranges]int64) {
	for _, c := range b {
		_, move := c.States.Latest()
		m.LastMove = max(m.LastMove, move) // a folder ignores a move whose number it has seen
	}
	final := slices.Clone(m.Shards)
	for i, shard := range m.Shards {
		c, ranges := b[shard.ID], owners[shard.ID]
		if c == nil {
			continue
		}
		fix := topology.SlotFix{Shard: shard.ID, Drop: c.holds().Minus(ranges), Take: ranges.Minus(c.holds())}
		final[i].Ranges, m.Shards[i].Ranges = ranges, ranges.Minus(fix.Take)
		m.Job.Restored = append(m.Job.Restored, shard.ID)
		if !fix.Drop.Union(fix.Take).Empty() {
			m.LastMove++
			fix.Move = m.LastMove
			m.Job.Fixes = append(m.Job.Fixes, fix)
		}
	}
	if len(b) < len(m.Shards) {
		m.Job.Moves = plan(final, 0, keys, m.LastMove)
		m.LastMove += int64(len(m.Job.Moves))
	}
}
