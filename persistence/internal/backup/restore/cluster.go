package restore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/sys/objstore"
	"github.com/yoredb/yore/internal/text/timespec"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/backup/manifest"
)

// A cluster is restored by cutting every shard at one time. A range of slots goes to the shard that
// gained it last. The time must be in the backup of each such owner, and of any shard that an owner
// was handing slots to. Other shards do not count, so a retired one holds nothing back.
//
//	shard 1   ── owns ──────── pauses ────────── loses ── drops the keys ──▶
//	shard 2   ──────────────────── imports ── gains ───── owns ────────────▶
//	owner        1 ───────────────────────────┤ 2 ─────────────────────────▶
//
// Near a move both folders hold the range. Each records which ranges are its own, and the creation of
// the cluster removes the rest.

// PlanCluster chooses the time and the folders. It returns nil if the backup was not a cluster's at the time,
// or if there is no backup.
func PlanCluster(ctx context.Context, store objstore.Store, req storage.ClusterRequest) (*storage.ClusterPlan, error) {
	bucket := manifest.NewBucket(store)
	m, err := bucket.Load(ctx)
	if errors.Is(err, manifest.ErrNoBackup) || err == nil && clusterAt(m, req.At) == "" {
		return nil, nil
	}
	if err == nil {
		m, err = bucket.LoadWithTails(ctx)
	}
	if err != nil {
		return nil, err
	}
	return planCluster(m, req)
}

func planCluster(m *manifest.Manifest, req storage.ClusterRequest) (*storage.ClusterPlan, error) {
	cluster := clusterAt(m, req.At)
	var end int64
	for _, r := range m.Runs {
		if r.Shard.Cluster == cluster && r == m.Head(r.Shard) {
			end = max(end, reachOf(m, r))
		}
	}
	if end == 0 {
		return nil, manifest.ErrNothingToRestore
	}
	wanted := cmp.Or(req.At, end)
	if req.Partial {
		return cutCluster(m, cluster, wanted).partialPlan()
	}
	c := cutCluster(m, cluster, wanted)
	first := c.obstacle()
	isEnd := true
	for o := first; o != nil; o = c.obstacle() {
		if isEnd = isEnd && o.isEnd; o.before == 0 {
			return nil, fmt.Errorf("the whole cluster cannot be restored at %s or earlier: %w. --partial restores what there is", timespec.Format(wanted), first.why)
		}
		c = cutCluster(m, cluster, o.before)
	}
	if req.At != 0 && !isEnd {
		return nil, fmt.Errorf("the whole cluster cannot be restored at %s: %w. The nearest earlier time that can is %s; --partial restores what there is",
			timespec.Format(wanted), first.why, timespec.Format(c.time))
	}
	plan := c.plan(c.time)
	if first != nil {
		plan.Notes = append(plan.Notes, fmt.Sprintf("every shard is restored to %s, as %v", timespec.Format(c.time), first.why))
	}
	if first != nil && end > c.time {
		plan.Notes = append(plan.Notes, fmt.Sprintf("other shards go on for up to %v, maybe without writes; --partial takes each as far as it goes",
			time.Duration(min(end, wanted)-c.time).Round(time.Millisecond)))
	}
	return plan, nil
}

// clusterAt returns the cluster that had the backup at a time, or with 0 at the end. It is "" for a single server.
func clusterAt(m *manifest.Manifest, t int64) (cluster string) {
	for i, r := range m.Runs {
		if i == 0 || r.Shard.Cluster != m.Runs[i-1].Shard.Cluster && (t == 0 || r.Since <= t) {
			cluster = r.Shard.Cluster
		}
	}
	return cluster
}

// liveHead returns a run that grows if the backup's present owner is alive: the shard's newest, unless
// that shard is gone.
func liveHead(m *manifest.Manifest, shard manifest.Shard) *manifest.Run {
	for _, s := range append([]manifest.Shard{shard}, m.Shards()...) {
		if m.IsLive(s) {
			return m.Head(s)
		}
	}
	return m.Head(shard)
}

// reachOf returns the last time in a run's lineage, or 0.
func reachOf(m *manifest.Manifest, r *manifest.Run) int64 {
	if spans := m.Lineage(r); len(spans) > 0 {
		return spans[len(spans)-1].To
	}
	return 0
}

// An obstacle keeps a time from being restored.
type obstacle struct {
	why    error
	before int64 // the latest earlier time that it does not affect, or 0
	isEnd  bool  // a shard's backup ends there
}

// A clusterCut is what a backup has of every shard at one time.
type clusterCut struct {
	cluster string
	time    int64
	shards  []*shardCut // by ID
}

type shardCut struct {
	id       int
	slots    slot.History
	owned    slot.Set       // the ranges that no other shard gained later
	point    manifest.Point // zero if the shard has nothing at or before the time
	obstacle *obstacle
}

func cutCluster(m *manifest.Manifest, cluster string, t int64) *clusterCut {
	c := &clusterCut{cluster: cluster, time: t}
	for _, shard := range m.Shards() {
		if shard.Cluster == cluster {
			c.shards = append(c.shards, cutShard(m, shard, t))
		}
	}
	slices.SortFunc(c.shards, func(a, b *shardCut) int { return a.id - b.id })
	for r := range slot.Ranges {
		var owner *shardCut
		for _, s := range c.shards {
			if s.slots.At(t).Owned.Has(r) && (owner == nil || s.slots.OwnedSince(r, t) > owner.slots.OwnedSince(r, t)) {
				owner = s
			}
		}
		if owner != nil {
			owner.owned = owner.owned.With(r)
		}
	}
	return c
}

func cutShard(m *manifest.Manifest, shard manifest.Shard, t int64) *shardCut {
	s := &shardCut{id: shard.ID, slots: m.Head(shard).Slots}
	p, err := m.At(shard, t)
	if err != nil {
		s.obstacle = &obstacle{why: fmt.Errorf("in shard %d, %w", s.id, err)}
		if gap, ok := errors.AsType[*manifest.GapError](err); ok && gap.Before != 0 {
			s.obstacle.before = gap.Before
			s.point, _ = m.At(shard, gap.Before) // zero if that fails too
		}
		return s
	}
	s.slots, s.point = p.Run.Slots, p
	if blanked, ok := p.Span.BlankedAt(p.Time); ok {
		s.obstacle = &obstacle{before: blanked.From, why: fmt.Errorf(
			"shard %d erased slots that had moved away before it could ship them, so its backup lacks their keys from %s to %s",
			s.id, timespec.Format(blanked.From), timespec.Format(blanked.Until))}
	} else if p.PastEnd {
		s.obstacle = &obstacle{before: p.Time, isEnd: true, why: fmt.Errorf("the backup of shard %d ends at %s", s.id, timespec.Format(p.Time))}
	}
	return s
}

// obstacle returns the one that goes furthest back, or nil if the cut can be restored.
func (c *clusterCut) obstacle() (worst *obstacle) {
	consider := func(o *obstacle) {
		if o != nil && (worst == nil || o.before < worst.before) {
			worst = o
		}
	}
	for _, s := range c.shards {
		if s.owned.Empty() {
			continue
		}
		consider(s.obstacle)
		if to := s.slots.At(c.time).MovingTo; to != 0 && c.time <= s.point.Time {
			consider(c.handOverObstacle(s, to))
		}
	}
	if unowned := c.unowned(); !unowned.Empty() {
		consider(&obstacle{why: fmt.Errorf("no shard's backup has slots %v", unowned), before: c.lastOwned(unowned)})
	}
	return worst
}

// handOverObstacle is for a time at which a source had paused slots. Only the target's backup can say
// whether the target was already taking writes to them.
func (c *clusterCut) handOverObstacle(source *shardCut, target int) *obstacle {
	paused := source.slots.At(c.time).After
	o := &obstacle{before: paused, isEnd: true, why: fmt.Errorf("the backup of shard %d, to which slots were moving, does not reach that far", target)}
	for _, s := range c.shards {
		if s.id == target && s.point.Time == c.time {
			return nil
		} else if s.id == target {
			o.before = max(paused, s.point.Time)
		}
	}
	return o
}

func (c *clusterCut) unowned() slot.Set {
	ranges := slot.Every()
	for _, s := range c.shards {
		ranges = ranges.Minus(s.owned)
	}
	return ranges
}

// lastOwned returns the latest time before the cut at which any of some ranges had an owner, or 0.
func (c *clusterCut) lastOwned(ranges slot.Set) (t int64) {
	for _, s := range c.shards {
		for _, p := range s.slots {
			if p.After < c.time && !s.slots.At(p.After).Owned.Intersect(ranges).Empty() {
				t = max(t, p.After)
			}
		}
	}
	return t
}

// plan lists the shards that own slots. common is the time that all are cut at, or 0 if there is none.
func (c *clusterCut) plan(common int64) *storage.ClusterPlan {
	plan := &storage.ClusterPlan{Time: c.time}
	for _, s := range c.shards {
		if s.owned.Empty() || s.point.Run == nil {
			continue
		}
		plan.Shards = append(plan.Shards, storage.ShardPlan{ID: s.id, Slots: s.owned, Request: storage.RestoreRequest{
			At: s.point.Time, Run: s.point.Run.ID, Shard: &replica.RestoredShard{Cluster: c.cluster, Owned: s.owned, At: common},
		}})
	}
	return plan
}

// partialPlan is plan for a cut that may have obstacles. It notes each of them.
func (c *clusterCut) partialPlan() (*storage.ClusterPlan, error) {
	if c.obstacle() == nil {
		return c.plan(c.time), nil
	}
	var notes []string
	missing := slot.Every()
	for _, s := range c.shards {
		if s.owned.Empty() {
			continue
		}
		if s.obstacle != nil {
			notes = append(notes, s.obstacle.why.Error())
		}
		s.owned = s.owned.Intersect(s.slots.At(s.point.Time).Owned)
		missing = missing.Minus(s.owned)
	}
	if !missing.Empty() {
		notes = append(notes, fmt.Sprintf("no folder has slots %v: give --assign-slots to yore cluster create", missing))
	}
	plan := c.plan(0)
	if len(plan.Shards) == 0 {
		return nil, c.obstacle().why
	}
	plan.Notes = append(plan.Notes, notes...)
	return plan, nil
}
