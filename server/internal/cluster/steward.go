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

// One shard is the steward: its Raft log decides the map, and its leader carries out the
// map's job. Each step may be taken again and is recorded when it is over, so a new leader
// simply goes on. Nothing depends on the operator who gave the order.

const (
	saveDuty  duty[none, none] = "save"
	learnDuty duty[none, none] = "learn" // every duty carries the map
)

type steward struct {
	trouble atomic.Pointer[string]

	mu        sync.Mutex
	interrupt context.CancelFunc // ends the step that is being taken
	stepping  sync.Mutex         // held during a step
}

func (s *steward) troubleText() string {
	if text := s.trouble.Load(); text != nil {
		return *text
	}
	return ""
}

// tend does a leader's background work.
func (r *LeaderTerm) tend() {
	var jobs sync.WaitGroup
	defer jobs.Wait()
	jobs.Go(r.runJobs)
	for pause(r.ctx, watchInterval) {
		// These fail only by ending the reign.
		_ = errors.Join(r.adoptMap(), r.updateMembers(), r.updateMap(), r.dropStrayCargo())
	}
}

// adoptMap has the shard agree on the newest map that its leader has seen.
func (r *LeaderTerm) adoptMap() error {
	if m := r.node.currentMap(); m.Version > r.charter.Load().Map.Version {
		return r.amend(amendment{Map: m})
	}
	return nil
}

// draft returns a copy of the map with the latest known members. It needs r.editing.
func (r *LeaderTerm) draft() *topology.Map {
	m, n := r.charter.Load().Map.Clone(), r.node
	n.mu.Lock()
	defer n.mu.Unlock()
	for i := range m.Shards {
		if members := n.membersOf(m.Shards[i].ID); members != nil {
			m.Shards[i].Nodes = members
		}
	}
	return m
}

// publish makes a draft the next version of the map. It needs r.editing.
func (r *LeaderTerm) publish(m *topology.Map) error {
	m.Version++
	return r.amend(amendment{Map: m})
}

// edit changes the map, if this shard is the steward.
func (r *LeaderTerm) edit(change func(*topology.Map)) error {
	r.editing.Lock()
	defer r.editing.Unlock()
	m := r.draft()
	if m.Coordinator != r.place.Shard {
		return errNotSteward
	}
	change(m)
	return r.publish(m)
}

// updateMap records the changes that shards have made to their members.
func (r *LeaderTerm) updateMap() error {
	if !r.editing.TryLock() {
		return nil
	}
	defer r.editing.Unlock()
	sameNodes := func(a, b topology.Shard) bool { return slices.Equal(a.Nodes, b.Nodes) }
	if m := r.draft(); m.Coordinator == r.place.Shard && !slices.EqualFunc(m.Shards, r.charter.Load().Map.Shards, sameNodes) {
		return r.publish(m)
	}
	return nil
}

func (r *LeaderTerm) runJobs() {
	s := &r.steward
	for wait := glance; pause(r.ctx, wait); {
		ctx, cancel := context.WithCancel(r.ctx)
		s.mu.Lock()
		s.interrupt = cancel
		s.stepping.Lock()
		s.mu.Unlock()
		m := r.charter.Load().Map
		var err error
		if wait = 2 * glance; m.Job != nil && m.Coordinator == r.place.Shard {
			wait, err = 0, r.step(ctx, m)
		}
		s.stepping.Unlock()

		if err == nil || ctx.Err() != nil {
			s.trouble.Store(nil)
		} else if wait = 500 * time.Millisecond; err.Error() != s.troubleText() {
			s.trouble.Store(new(err.Error()))
			r.node.Log.Warn("a job is held up, and will be tried again", "job", m.Job.Title, "error", err)
		}
		cancel()
	}
}

// step takes the next step of a map's job.
func (r *LeaderTerm) step(ctx context.Context, m *topology.Map) error {
	n, job := r.node, m.Job
	switch move := currentMove(m); {
	case len(job.Found) > 0:
		if err := r.assemble(ctx, m, m.Shard(job.Found[0])); err != nil {
			return err
		}
		return r.edit(func(m *topology.Map) { m.Job.Found = m.Job.Found[1:] })

	case job.Retire == m.Coordinator:
		heir := m.Shards[slices.IndexFunc(m.Shards, func(s topology.Shard) bool { return s.ID != m.Coordinator })].ID
		return r.edit(func(m *topology.Map) { m.Coordinator = heir })

	case move != nil:
		if _, err := receiveDuty.ask(ctx, n, move.To, *move); err != nil {
			return err
		}
		return r.edit(func(m *topology.Map) {
			from, to := m.Shard(move.From), m.Shard(move.To)
			from.Ranges, to.Ranges = from.Ranges.Minus(move.Ranges), to.Ranges.Union(move.Ranges)
			m.Job.Done++
		})

	case job.Snapshot:
		if err := r.askAll(ctx, m, saveDuty); err != nil {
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
	err := r.edit(func(m *topology.Map) {
		change(m)
		m.Job = nil
	})
	ctx, cancel := context.WithTimeout(ctx, watchInterval)
	defer cancel()
	_ = r.askAll(ctx, r.charter.Load().Map, learnDuty) // they would soon hear of it anyway
	return err
}

func (r *LeaderTerm) askAll(ctx context.Context, m *topology.Map, d duty[none, none]) error {
	errs := make([]error, len(m.Shards))
	var all sync.WaitGroup
	for i, shard := range m.Shards {
		all.Go(func() {
			if _, err := d.ask(ctx, r.node, shard.ID, none{}); err != nil {
				errs[i] = fmt.Errorf("shard %d: %w", shard.ID, err)
			}
		})
	}
	all.Wait()
	return errors.Join(errs...)
}

// assemble has the first node of a shard found it, and adds the others.
func (r *LeaderTerm) assemble(ctx context.Context, m *topology.Map, shard *topology.Shard) error {
	n, first := r.node, shard.Nodes[0]
	if _, led := n.leader(shard.ID); !led {
		if _, err := enterMethod.Call(ctx, n.network, first.PeerAddr(), invitation{ID: first.ID, Shard: shard.ID, Map: m}); err != nil {
			return fmt.Errorf("%s cannot found shard %d: %w", first.Addr(), shard.ID, err)
		}
	}
	for _, node := range shard.Nodes {
		if _, err := addNodeDuty.ask(ctx, n, shard.ID, node); err != nil {
			return err
		}
	}
	return nil
}

// cancel ends the job between two steps. Shards that have no ranges yet are dropped.
func (r *LeaderTerm) cancel() (*topology.Job, error) {
	s := &r.steward
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.interrupt != nil {
		s.interrupt()
	}
	s.stepping.Lock()
	defer s.stepping.Unlock()

	m := r.charter.Load().Map
	switch {
	case m.Coordinator != r.place.Shard:
		return nil, errNotSteward
	case m.Job == nil:
		return nil, errors.New("no job is running")
	case slices.ContainsFunc(m.Job.Found, func(id int) bool { return id == m.Coordinator || !m.Shard(id).Ranges.Empty() }):
		return nil, errors.New("a cluster that is being created cannot be cancelled: start its nodes again, or on empty folders")
	}
	if move := currentMove(m); move != nil {
		if _, err := withdrawDuty.ask(r.ctx, r.node, move.From, *move); err != nil {
			return nil, err
		}
	}
	r.node.Log.Info("cancelled a job", "job", m.Job.Title)
	return &topology.Job{Title: string(topology.Cancel)}, r.endJob(r.ctx, func(m *topology.Map) {
		m.Shards = slices.DeleteFunc(m.Shards, func(s topology.Shard) bool { return s.Ranges.Empty() && s.ID != m.Coordinator })
		m.LastJob = ""
	})
}
