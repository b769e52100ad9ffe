package cluster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/yoredb/yore/internal/cluster/topology"
)

// One shard is the coordinator: its Raft log decides the cluster map, and its leader runs the
// map's job. Each step is idempotent and is recorded in the map when it ends, so a new leader
// simply continues. The job does not depend on the operator who ordered it staying connected.

const (
	saveRPC     leaderRPC[none, none] = "save"
	shareMapRPC leaderRPC[none, none] = "learn" // has no body: every envelope carries the map
)

// A coordinator is the state of a leader's job runner.
type coordinator struct {
	jobErr atomic.Pointer[string]

	mu        sync.Mutex
	interrupt context.CancelFunc // ends the step that is being taken
	stepMu    sync.Mutex         // held during a step
}

func (s *coordinator) jobError() string {
	if text := s.jobErr.Load(); text != nil {
		return *text
	}
	return ""
}

// runBackground does a leader's background work.
func (r *LeaderTerm) runBackground() {
	var jobs sync.WaitGroup
	defer jobs.Wait()
	jobs.Go(r.runJobs)
	jobs.Go(r.raiseFormatWhenReady)
	jobs.Go(r.settleWhenNeeded)
	for sleep(r.ctx, watchInterval) {
		r.extendIdleLog()
		// These fail only by ending the LeaderTerm, or for a reason that soon passes.
		_ = errors.Join(r.adoptMap(), r.updateMembers(), r.updateMap(), r.dropCancelledImport())
	}
}

// adoptMap has the shard agree on the newest map and storage format that its leader has seen.
func (r *LeaderTerm) adoptMap() error {
	m := r.node.currentMap()
	if err := r.raiseShard(r.node.clusterFormat()); err != nil {
		return err
	}
	if m.Version > r.meta.Load().Map.Version {
		return r.changeMeta(metaChange{Map: m})
	}
	return nil
}

// draftMap returns a copy of the map with the latest known members and storage format. The caller
// holds r.mapMu.
func (r *LeaderTerm) draftMap() *topology.Map {
	m, n := r.meta.Load().Map.Clone(), r.node
	n.mu.Lock()
	defer n.mu.Unlock()
	m.Format = n.knownFormat()
	for i := range m.Shards {
		if members := n.membersOf(m.Shards[i].ID); members != nil {
			m.Shards[i].Nodes = members
		}
	}
	return m
}

// publishMap makes a draft the next version of the map. The caller holds r.mapMu.
func (r *LeaderTerm) publishMap(m *topology.Map) error {
	if r.meta.Load().Unsettled { // another shard may have a newer map
		return errUnsettled
	}
	m.Version++
	return r.changeMeta(metaChange{Map: m})
}

// editMap changes the map during a job, if this shard is the coordinator.
func (r *LeaderTerm) editMap(change func(*topology.Map)) error {
	r.mapMu.Lock()
	defer r.mapMu.Unlock()
	m := r.draftMap()
	if m.Coordinator != r.placement.Shard {
		return errNotCoordinator
	}
	if m.Job == nil { // a newer map has come from another shard, as can happen after a recovery
		return errMapChanged
	}
	change(m)
	return r.publishMap(m)
}

// updateMap records the changes that shards have made to their members.
func (r *LeaderTerm) updateMap() error {
	if !r.mapMu.TryLock() {
		return nil
	}
	defer r.mapMu.Unlock()
	sameNodes := func(a, b topology.Shard) bool { return slices.Equal(a.Nodes, b.Nodes) }
	if m := r.draftMap(); m.Coordinator == r.placement.Shard && !slices.EqualFunc(m.Shards, r.meta.Load().Map.Shards, sameNodes) {
		return r.publishMap(m)
	}
	return nil
}

func (r *LeaderTerm) runJobs() {
	s := &r.coordinator
	for wait := checkInterval; sleep(r.ctx, wait); {
		ctx, cancel := context.WithCancel(r.ctx)
		s.mu.Lock()
		s.interrupt = cancel
		s.stepMu.Lock()
		s.mu.Unlock()
		m := r.meta.Load().Map
		var err error
		switch wait = 2 * checkInterval; {
		case m.Coordinator != r.placement.Shard || r.meta.Load().Unsettled:
		case m.Job != nil:
			wait, err = 0, r.step(ctx, m)
		case r.mapDisagrees(m):
			wait = watchInterval
			_, _ = r.correctMap(ctx, m) // it is tried again for as long as the map disagrees
		}
		s.stepMu.Unlock()

		if err == nil || ctx.Err() != nil {
			s.jobErr.Store(nil)
		} else if wait = 500 * time.Millisecond; err.Error() != s.jobError() {
			s.jobErr.Store(new(err.Error()))
			r.node.Log.Warn("a job is held up, and will be tried again", "job", m.Job.Title, "error", err)
		}
		cancel()
	}
}

// step takes the next step of a map's job.
func (r *LeaderTerm) step(ctx context.Context, m *topology.Map) error {
	n, job := r.node, m.Job
	switch move := currentMove(m); {
	case len(job.NewShards) > 0:
		if err := r.formShard(ctx, m, m.Shard(job.NewShards[0])); err != nil {
			return err
		}
		return r.editMap(func(m *topology.Map) { m.Job.NewShards = m.Job.NewShards[1:] })

	case len(job.Fixes) > 0:
		fix := job.Fixes[0]
		if _, err := fixSlotsRPC.call(ctx, n, fix.Shard, fix); err != nil {
			return err
		}
		return r.editMap(func(m *topology.Map) {
			shard := m.Shard(fix.Shard)
			shard.Ranges, m.Job.Fixes = shard.Ranges.Union(fix.Take), m.Job.Fixes[1:]
		})

	case job.Retire == m.Coordinator:
		next := m.Shards[slices.IndexFunc(m.Shards, func(s topology.Shard) bool { return s.ID != m.Coordinator })].ID
		return r.editMap(func(m *topology.Map) { m.Coordinator = next })

	case move != nil:
		if _, err := receiveRPC.call(ctx, n, move.To, *move); err != nil {
			if ended, _ := r.correctMap(ctx, m); ended {
				return nil
			}
			return err
		}
		return r.editMap(func(m *topology.Map) {
			from, to := m.Shard(move.From), m.Shard(move.To)
			from.Ranges, to.Ranges = from.Ranges.Minus(move.Ranges), to.Ranges.Union(move.Ranges)
			m.Job.Done++
		})

	case job.Retire != 0:
		if ended, err := r.correctMap(ctx, m); ended || err != nil {
			return err
		}

	case job.Snapshot:
		if err := r.callAllShards(ctx, m, saveRPC); err != nil {
			return err
		}
	}
	n.Log.Info("finished a job", "job", job.Title)
	return r.endJob(ctx, func(m *topology.Map) {
		m.Shards = slices.DeleteFunc(m.Shards, func(s topology.Shard) bool { return s.ID == job.Retire })
		m.LastJob = job.Title
	})
}

func (r *LeaderTerm) endJob(ctx context.Context, change func(*topology.Map)) error {
	err := r.editMap(func(m *topology.Map) {
		change(m)
		m.Job = nil
	})
	ctx, cancel := context.WithTimeout(ctx, watchInterval)
	defer cancel()
	_ = r.callAllShards(ctx, r.meta.Load().Map, shareMapRPC) // they would soon hear of it anyway
	return err
}

func (r *LeaderTerm) callAllShards(ctx context.Context, m *topology.Map, d leaderRPC[none, none]) error {
	errs := make([]error, len(m.Shards))
	var all sync.WaitGroup
	for i, shard := range m.Shards {
		all.Go(func() {
			if _, err := d.call(ctx, r.node, shard.ID, none{}); err != nil {
				errs[i] = fmt.Errorf("shard %d: %w", shard.ID, err)
			}
		})
	}
	all.Wait()
	return errors.Join(errs...)
}

// formShard has the first node of a shard bootstrap Raft, and adds the other nodes.
func (r *LeaderTerm) formShard(ctx context.Context, m *topology.Map, shard *topology.Shard) error {
	n, first := r.node, shard.Nodes[0]
	if n.epochs()[shard.ID] != 0 { // it has been recovered, without the other nodes
		return nil
	}
	if _, led := n.leader(shard.ID); !led {
		req := joinRequest{ID: first.ID, Shard: shard.ID, Map: m, Keep: slices.Contains(m.Job.Restored, shard.ID)}
		if _, err := joinMethod.Call(ctx, n.network, first.PeerAddr(), req); err != nil {
			return fmt.Errorf("%s cannot found shard %d: %w", first.Addr(), shard.ID, err)
		}
	}
	for _, node := range shard.Nodes {
		if _, err := addNodeRPC.call(ctx, n, shard.ID, node); err != nil {
			return err
		}
	}
	return nil
}

// cancel ends the job between two steps. Shards that have no ranges yet are dropped.
func (r *LeaderTerm) cancel() (*topology.Job, error) {
	s := &r.coordinator
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.interrupt != nil {
		s.interrupt()
	}
	s.stepMu.Lock()
	defer s.stepMu.Unlock()

	m := r.meta.Load().Map
	switch {
	case m.Coordinator != r.placement.Shard:
		return nil, errNotCoordinator
	case m.Job == nil:
		return nil, errors.New("no job is running")
	case len(m.Job.Fixes) > 0 || slices.ContainsFunc(m.Job.NewShards, func(id int) bool { return slices.Contains(m.Job.Restored, id) }):
		return nil, errors.New("restoring shards and assigning slots cannot be cancelled: see that every shard has a leader")
	case slices.ContainsFunc(m.Job.NewShards, func(id int) bool { return id == m.Coordinator || !m.Shard(id).Ranges.Empty() }):
		return nil, errors.New("a cluster that is being created cannot be cancelled: start its nodes again, or on empty folders")
	}
	if move := currentMove(m); move != nil {
		if _, err := withdrawRPC.call(r.ctx, r.node, move.From, *move); err != nil {
			return nil, err
		}
	}
	r.node.Log.Info("cancelled a job", "job", m.Job.Title)
	return &topology.Job{Title: string(topology.Cancel)}, r.endJob(r.ctx, func(m *topology.Map) {
		m.Shards = slices.DeleteFunc(m.Shards, func(s topology.Shard) bool { return s.Ranges.Empty() && s.ID != m.Coordinator })
		m.LastJob = ""
	})
}
