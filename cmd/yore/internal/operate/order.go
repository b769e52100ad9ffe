package operate

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/yoredb/yore/internal/cluster/topology"
)

const (
	// nodeTimeout is how long a node that has an order may leave its reports unanswered.
	nodeTimeout = 10 * time.Second
	// propagationDelay is how long a change may take to reach every connected node.
	propagationDelay = 3 * time.Second
)

// A request is an order, with the means to follow its progress.
type request struct {
	topology.Order
	// done, if set, tells that the order has had its effect, and must not be sent again.
	done func(*topology.Report) bool
	// watch, if set, is the address of a node whose copying is shown meanwhile.
	watch string
}

type outcome struct {
	job *topology.Job // nil for an order that is over
	err error
}

// deliver sends an order to the entry node. If that stops answering, it tries the other nodes.
func (o *Operator) deliver(ctx context.Context, e request) (*topology.Job, error) {
	to := o.entry
	for {
		out := o.sendAndWait(ctx, to, e)
		if !isNoAnswer(out.err) {
			return out.job, out.err
		}
		if ctx.Err() != nil {
			return nil, errInterrupted
		}
		o.printLine("%v; trying again", out.err)
		// The order may have arrived, and its effect needs time to show.
		var s nodeReports
		for since := time.Now(); ; {
			var err error
			if s, err = o.pollAgain(ctx); err != nil {
				return nil, err
			}
			if e.done != nil && e.done(o.latest) {
				return nil, nil
			}
			if to = o.chooseNode(s, e.Verb); to != "" && time.Since(since) >= propagationDelay {
				break
			}
		}
	}
}

// chooseNode returns the address of a node that can take an order now, or "".
func (o *Operator) chooseNode(s nodeReports, verb topology.Verb) string {
	for _, addr := range append([]string{o.entry}, slices.Sorted(maps.Keys(s))...) {
		if r := s[addr]; r != nil && o.isOurs(r) && (verb != topology.Create || addr == o.entry) {
			return addr
		}
	}
	return ""
}

// sendAndWait sends an order to one node, and waits for as long as that node responds.
func (o *Operator) sendAndWait(ctx context.Context, addr string, e request) outcome {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	answered := make(chan outcome, 1)
	go func() { answered <- o.send(ctx, addr, e.Order) }()
	defer o.endProgress()
	for alive := time.Now(); ; {
		select {
		case out := <-answered:
			return out
		case <-time.After(2 * pollInterval):
		}
		if _, err := o.report(ctx, addr); !isNoAnswer(err) {
			alive = time.Now()
		} else if time.Since(alive) > nodeTimeout {
			return outcome{err: err}
		}
		if e.watch != "" {
			if r, err := o.report(ctx, e.watch); err == nil {
				o.showCopying(r.States[r.Self.ID])
			}
		}
	}
}

func (o *Operator) send(ctx context.Context, addr string, order topology.Order) (out outcome) {
	text, err := json.Marshal(order)
	if err != nil {
		return outcome{err: err}
	}
	reply, err := o.Call(ctx, addr, "manage", text)
	if err != nil || reply == "OK" {
		return outcome{err: err}
	}
	if err := json.Unmarshal([]byte(reply), &out.job); err != nil {
		return outcome{err: fmt.Errorf("the answer of %s cannot be read: %w", addr, err)}
	}
	return out
}

// start delivers an order that gives a job. Only a map of the version that it
// returns, or a later one, can tell that the job is over.
func (o *Operator) start(ctx context.Context, e request) (job *topology.Job, from int64, err error) {
	if _, err := o.pollNodes(ctx); err != nil {
		return nil, 0, err
	}
	from = version(o.latest)
	if job, err = o.deliver(ctx, e); err != nil {
		return nil, 0, err
	}
	if job == nil && o.latest.Map != nil {
		job = o.latest.Map.Job // the answer was lost
	}
	job = cmp.Or(job, new(topology.Job))
	if !job.IsEmpty() {
		from++
	}
	return job, from, nil
}

// follow returns when a job is over and every shard has a leader. It fails if the job was cancelled.
func (o *Operator) follow(ctx context.Context, job *topology.Job, from int64) error {
	isOver := func(r *topology.Report) bool {
		return r.Map != nil && r.Map.Version >= from && (r.Map.Job == nil || r.Map.Job.Title != job.Title)
	}
	err := o.await(ctx,
		func(r *topology.Report) bool { return isOver(r) && len(leaderless(r)) == 0 },
		func(s nodeReports) {
			if !isOver(o.latest) {
				o.showJob(job, s)
			} else if ids := leaderless(o.latest); len(ids) > 0 {
				o.progress(1, "waiting for a leader of "+shards(ids), "")
			}
		})
	if err != nil {
		return err
	}
	return o.verify(job)
}

// await returns when every node that answers has seen what it waits for. It does not
// wait long for a few that have not: they may be cut off from the rest.
func (o *Operator) await(ctx context.Context, seen func(*topology.Report) bool, show func(nodeReports)) error {
	defer o.endProgress()
	var since time.Time // when a node was first found to have seen it
	s, err := o.pollNodes(ctx)
	for ; err == nil; s, err = o.pollAgain(ctx) {
		some, all := false, true
		for _, r := range s {
			switch {
			case o.isOurs(r) && seen(r):
				some = some || version(r) == version(o.latest)
			case shardOf(o.latest, r.Self.ID) != nil:
				all = false
			}
		}
		switch {
		case !some:
			since = time.Time{}
			show(s)
		case since.IsZero():
			since = time.Now()
		}
		if some && (all && o.covers(s) || time.Since(since) >= propagationDelay) {
			return nil
		}
	}
	return err
}

// covers reports whether s has a report from every node that is up. A poll can miss nodes that it
// first learned of from its own answers.
func (o *Operator) covers(s nodeReports) bool {
	return !slices.ContainsFunc(nodesOf(o.latest.Map), func(n topology.Node) bool {
		return s[o.addr(n)] == nil && o.latest.States[n.ID].Role != topology.Down
	})
}

// verify tells a job that was finished from one that was cancelled.
func (o *Operator) verify(job *topology.Job) error {
	m := o.latest.Map
	undone := job.Retire != 0 && m.Shard(job.Retire) != nil || job.Snapshot && m.LastJob != job.Title
	for _, id := range job.NewShards {
		undone = undone || m.Shard(id) == nil
	}
	for _, move := range job.Moves {
		to := m.Shard(move.To)
		undone = undone || to == nil || !move.Ranges.Minus(to.Ranges).Empty()
	}
	if undone {
		return errors.New("the job ended before it was finished; it may have been cancelled: see yore cluster status")
	}
	return nil
}
