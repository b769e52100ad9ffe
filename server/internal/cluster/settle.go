package cluster

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/internal/codec/commit"
)

// A survivor may have missed moves, so a recovered shard starts unsettled: it serves nothing, takes
// no part in a move and changes no map. Its leader asks all shards for their claims, which also brings it
// the newest map. Of two shards that claim a range, the one that imported it later keeps it. The
// coordinator then makes the map agree with the shards. A range that nobody claims stays without an
// owner until the operator assigns it.
//
// None of this runs in a cluster that has had no recovery.

const (
	claimRPC    leaderRPC[int, claim]             = "claim" // the request is the shard that asks
	fixSlotsRPC leaderRPC[topology.SlotFix, none] = "fix-slots"

	// settleDelay lets shards that the survivor's map lacks be heard from.
	settleDelay = 4 * watchInterval
)

var (
	errUnsettled  = errors.New("a shard that has been recovered is still checking its slots with the others")
	errMapChanged = errors.New("the map of slots has just changed")
)

// A claim is the ranges that a shard has.
type claim struct {
	Owned      slot.Set           `json:"owned"`
	Serves     slot.Set           `json:"serves"`
	ImportedAt [slot.Ranges]int64 `json:"imported_at"`
	LastMove   int64              `json:"last_move"`
}

// shardClaims has the claim of each shard, by its ID.
type shardClaims map[int]claim

// owner returns the shard that is to have a range, or 0. An import is always later than the one
// before it, whatever the shards' clocks say.
func (c shardClaims) owner(r int) (owner int) {
	for id, theirs := range c {
		best := c[owner].ImportedAt[r]
		if at := theirs.ImportedAt[r]; theirs.Owned.Has(r) && (owner == 0 || at > best || at == best && id < owner) {
			owner = id
		}
	}
	return owner
}

// rangesOf returns the ranges that a shard is to have. Those of shard 0 have no owner.
func (c shardClaims) rangesOf(shard int) (ranges slot.Set) {
	for r := range slot.Ranges {
		if c.owner(r) == shard {
			ranges = ranges.With(r)
		}
	}
	return ranges
}

// allows reports whether the shards can still finish a map's job.
func (c shardClaims) allows(m *topology.Map) bool {
	move := currentMove(m)
	if move == nil {
		return m.Job.Retire == 0 || c[m.Job.Retire].Owned.Empty()
	}
	from, to := c[move.From], c[move.To]
	return move.Ranges.Minus(to.Owned).Empty() || move.Ranges.Minus(from.Owned).Empty() && from.LastMove < move.ID
}

func (r *LeaderTerm) claim(asker int) (c claim, err error) {
	// A move from the asker's former members may be about to end here.
	if r.moves.receivingFrom.Load() == int64(asker) {
		r.moves.receiveMu.Lock()
		defer r.moves.receiveMu.Unlock()
	}
	n := r.node
	c.Serves = n.RoutingState().Serves
	if move := currentMove(n.currentMap()); move != nil && move.To == r.placement.Shard && n.Data.Imported(move.ID) {
		c.Owned = move.Ranges // nothing can keep the shard from gaining them
	}
	meta, states := r.meta.Load(), n.Data.RangeStates()
	if states == nil {
		return c, errNotLeading
	}
	c.Owned, c.LastMove = c.Owned.Union(meta.Owned), meta.LastMove
	for i := range states {
		c.ImportedAt[i] = states[i].ImportedAt
	}
	return c, r.Confirm()
}

// collectClaims asks every shard of a map. It fails if any shard knows a newer map.
func (r *LeaderTerm) collectClaims(ctx context.Context, m *topology.Map) (shardClaims, error) {
	n, c := r.node, shardClaims{}
	shards := m.Shards
	if move := currentMove(m); move != nil { // ask the target last, or the ranges could pass between two answers
		shards = slices.DeleteFunc(slices.Clone(shards), func(s topology.Shard) bool { return s.ID == move.To })
		shards = append(shards, *m.Shard(move.To))
	}
	for _, shard := range shards {
		var err error
		if _, led := n.leader(shard.ID); led {
			c[shard.ID], err = claimRPC.call(ctx, n, shard.ID, r.placement.Shard)
		} else if m.Job != nil && slices.Contains(m.Job.NewShards, shard.ID) {
			c[shard.ID] = claim{Owned: shard.Ranges}
		} else {
			err = errors.New("it has no leader")
		}
		if err != nil {
			return nil, fmt.Errorf("shard %d cannot say which slots it has: %w", shard.ID, err)
		}
	}
	if n.currentMap().Version != m.Version {
		return nil, errMapChanged
	}
	return c, nil
}

func (r *LeaderTerm) settleWhenNeeded() {
	for wait := settleDelay; sleep(r.ctx, wait); wait = watchInterval {
		if len(r.node.epochs()) == 0 {
			continue
		}
		r.shareMapWithRecovered()
		var err error
		if r.mustSettle() {
			err = r.settle()
		}
		if err == nil || !r.meta.Load().Unsettled {
			r.moves.settleErr.Store(nil)
		} else if text := "it has been recovered, and serves no slot yet: " + err.Error(); text != r.slotTrouble() {
			r.moves.settleErr.Store(&text)
			r.node.Log.Warn("the recovered shard serves no slot yet", "error", err)
		}
	}
}

// slotTrouble returns why the shard is still unsettled, or "". r may be nil.
func (r *LeaderTerm) slotTrouble() string {
	if r != nil {
		if text := r.moves.settleErr.Load(); text != nil {
			return *text
		}
	}
	return ""
}

// otherLeaders returns what the leaders of the other shards last said of themselves.
func (n *Node) otherLeaders() (leaders []*peerInfo) {
	n.eachOtherLeader(func(s *status) { leaders = append(leaders, s.From) })
	return leaders
}

// eachOtherLeader calls visit, under n.mu, with the last status of each other shard's leader.
func (n *Node) eachOtherLeader(visit func(*status)) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, shard := range n.clusterMap.Shards {
		if s := n.leadersStatus(shard.ID); s != nil && shard.ID != n.placement.Shard {
			visit(s)
		}
	}
}

// shareMapWithRecovered sends the map to recovered shards that may not know of this one, and so
// would never ask.
func (r *LeaderTerm) shareMapWithRecovered() {
	n := r.node
	ctx, cancel := context.WithTimeout(r.ctx, statusTimeout)
	defer cancel()
	for _, s := range n.otherLeaders() {
		if s.Epoch != 0 && s.LastShard < n.currentMap().LastShard {
			_, _ = shareMapRPC.call(ctx, n, s.Shard, none{}) // the next round tries again
		}
	}
}

func (r *LeaderTerm) mustSettle() bool {
	c, serves := r.meta.Load(), r.node.RoutingState().Serves
	return c.Unsettled || c.Leaving != nil && !r.isCurrent(*c.Leaving) ||
		slices.ContainsFunc(r.node.otherLeaders(), func(s *peerInfo) bool { return !s.Owned.Intersect(serves).Empty() })
}

// settle gives up the ranges that other shards have imported since, and ends a move that is over.
func (r *LeaderTerm) settle() error {
	n, shard := r.node, r.placement.Shard
	if err := r.adoptMap(); err != nil {
		return err
	}
	m := n.currentMap()
	claims, err := r.collectClaims(r.ctx, m)
	if err != nil {
		return err
	}
	r.moves.sendMu.Lock()
	defer r.moves.sendMu.Unlock()
	c, keep := r.meta.Load(), claims.rangesOf(shard)
	change := metaChange{Lose: claims[shard].Owned.Intersect(c.Owned).Minus(keep), Unsettled: new(false)}
	var released slot.Set // by a move that ended before their keys were removed
	switch move := currentMove(m); {
	case c.Leaving == nil:
	case n.currentMap().Version != m.Version:
		return errMapChanged
	case move == nil || move.ID != c.Leaving.ID:
		change.EndMove, released = c.Leaving.ID, c.Leaving.Ranges.Minus(c.Owned)
	case !c.Unsettled:
		change.Lose = change.Lose.Minus(move.Ranges) // the move itself releases them
	}
	drop := change.Lose.Union(released)
	if !c.Unsettled && drop.Empty() && change.EndMove == 0 {
		return nil
	}
	for id, theirs := range claims {
		if both := theirs.Serves.Intersect(keep); id != shard && !both.Empty() {
			return fmt.Errorf("shard %d has yet to give up slots %v", id, both)
		}
	}
	if err := r.dropRanges(drop); err != nil {
		return err
	}
	n.Log.Info("checked the shard's slots with the other shards", "slots", keep.String(), "given_up", drop.String())
	return r.changeMeta(change)
}

// dropRanges leaves the shard unsettled, so that a new leader would finish the removal.
func (r *LeaderTerm) dropRanges(ranges slot.Set) error {
	if ranges.Empty() {
		return nil
	}
	if err := r.changeMeta(metaChange{Unsettled: new(true)}); err != nil {
		return err
	}
	r.node.Data.Quiesce()
	return r.node.Data.Remove(ranges)
}

// mapDisagrees reports whether some shard seems to own other ranges than a map says.
func (r *LeaderTerm) mapDisagrees(m *topology.Map) bool {
	return len(r.node.epochs()) > 0 && slices.ContainsFunc(append(r.node.otherLeaders(), r.node.selfInfo()), func(s *peerInfo) bool {
		shard := m.Shard(s.Shard)
		return shard != nil && len(s.Epochs) > 0 && !s.Unsettled && s.Owned != shard.Ranges
	})
}

// correctMap runs on the coordinator, between the steps of a job. It ends a job that a recovery has made
// impossible. If no job is left, it gives each shard in the map the ranges that the shard has.
func (r *LeaderTerm) correctMap(ctx context.Context, m *topology.Map) (changed bool, err error) {
	if len(r.node.epochs()) == 0 {
		return false, nil
	}
	claims, err := r.collectClaims(ctx, m)
	if err != nil || m.Job != nil && claims.allows(m) {
		return false, err
	}
	r.mapMu.Lock()
	defer r.mapMu.Unlock()
	next := r.draftMap()
	if next.Version != m.Version {
		return false, errMapChanged
	}
	if m.Job != nil {
		r.node.Log.Warn("ended a job that a recovered shard cannot finish", "job", m.Job.Title)
		next.Job, next.LastJob, changed = nil, "", true
	}
	for i, shard := range m.Shards {
		next.Shards[i].Ranges = claims.rangesOf(shard.ID)
		changed = changed || next.Shards[i].Ranges != shard.Ranges
	}
	if !changed {
		return false, nil
	}
	if unowned := next.Unowned(); !unowned.Empty() {
		r.node.Log.Error("some slots have no owner: see `yore cluster status`", "slots", unowned.String())
	}
	return true, r.publishMap(next)
}

// planAssignment gives a map's job the ranges that have no owner. They go to the shard that was
// recovered last, whose versions are above all that their keys can have had.
func (r *LeaderTerm) planAssignment(m *topology.Map) error {
	claims, err := r.collectClaims(r.ctx, m)
	if err != nil || claims.rangesOf(0).Empty() {
		return err
	}
	to, recovered := m.Coordinator, r.node.epochs()
	for i, shard := range m.Shards {
		m.Shards[i].Ranges = claims.rangesOf(shard.ID)
		if recovered[shard.ID] > recovered[to] {
			to = shard.ID
		}
	}
	m.LastMove++
	m.Job.Fixes = []topology.SlotFix{{Shard: to, Take: claims.rangesOf(0), Move: m.LastMove}}
	return nil
}

// fixSlots carries out the job's current SlotFix.
func (r *LeaderTerm) fixSlots(fix topology.SlotFix) (none, error) {
	r.moves.receiveMu.Lock()
	defer r.moves.receiveMu.Unlock()
	data, job := r.node.Data, r.node.currentMap().Job
	states := data.RangeStates()
	switch {
	case job == nil || len(job.Fixes) == 0 || job.Fixes[0] != fix:
		return none{}, errMoveOver
	case r.meta.Load().Unsettled:
		return none{}, errUnsettled
	case states == nil:
		return none{}, errNotLeading
	}
	if err := data.Remove(fix.Drop); err != nil {
		return none{}, err
	}
	// Only an import brings back a range that has been removed.
	if removed := fix.Take.Intersect(states.Where((*commit.RangeState).Removed)); !removed.Empty() {
		if err := r.propose(migrationEntry, data.EmptyStream(fix.Move, removed)); err != nil {
			return none{}, err
		}
		if err := data.Import(fix.Move); err != nil {
			return none{}, err
		}
	}
	return none{}, r.changeMeta(metaChange{Gain: fix.Take})
}
